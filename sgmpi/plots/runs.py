"""Which picture of a results file the options ask for."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.output.results import StoredRun
from sgmpi.plots.encoders import write_movie
from sgmpi.plots.fields import Field
from sgmpi.plots.frames import Times, frames_at, spread
from sgmpi.plots.maps import draw_space_time, maps_figure
from sgmpi.plots.movies import movie_pictures
from sgmpi.plots.overview import overview_figure
from sgmpi.plots.profiles import draw_profiles
from sgmpi.plots.series import series_figure
from sgmpi.plots.style import new_figure, save, styled
from sgmpi.plots.surfaces import space_time_surface, surfaces_figure

MOVIE_SUFFIXES = (".gif", ".mp4")
_MOST_PANELS = 24


def plot_run(path: Path, output: Path, kind: str = "overview", times: Times | None = None) -> None:
    is_movie = output.suffix.lower() in MOVIE_SUFFIXES
    if kind == "series" and (is_movie or times):
        raise CaseError("--kind series draws the whole run at once. Leave out --times and movies")
    with StoredRun(path) as run, styled():
        if run.time.size == 0 or run.series["time"].size == 0:
            raise CaseError(f"{path} has no frame yet. Wait for its run, or --resume it")
        frames = frames_at(run.time, times, run.case.dt) if times else None
        if is_movie:
            field = _field(run, path, run.case.output.fields[0] if kind == "overview" else kind)
            frames = frames or list(range(run.time.size))
            write_movie(movie_pictures(field, frames, _title(run)), len(frames), output)
        else:
            save(_figure(run, path, kind, frames), output)


def _figure(run: StoredRun, path: Path, kind: str, frames: list[int] | None) -> Figure:
    title = _title(run)
    if frames and len(frames) > _MOST_PANELS:
        raise CaseError(
            f"--times picks {len(frames)} frames, and a figure holds {_MOST_PANELS}. "
            "Pick fewer, or make a movie with -o NAME.gif"
        )
    if kind == "overview":
        return overview_figure(run, path, frames, title)
    if kind == "series":
        return series_figure(run, title)
    field, chosen = _field(run, path, kind), frames or spread(run.time.size, 4)
    if not field.is_1d:
        return (surfaces_figure if kind == "surface" else maps_figure)(field, chosen, title)
    is_history = frames is None and run.time.size > 1
    if is_history and kind == "surface":
        return space_time_surface(field, title)
    figure = new_figure(5.5, 3.8, title)
    if is_history:
        draw_space_time(figure.add_subplot(), field, field.label)
    else:
        draw_profiles(figure.add_subplot(), field, chosen)
    return figure


def _field(run: StoredRun, path: Path, kind: str) -> Field:
    return Field(run, path, "sine" if kind == "surface" else kind)


def _title(run: StoredRun) -> str:
    if run.complete:
        return run.case.title
    return f"{run.case.title} (incomplete: t = {run.time[-1]:.6g} of {run.case.end:.6g})".strip()
