"""Which picture of a results file the options ask for."""

from __future__ import annotations

import logging
from pathlib import Path

from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.output.results import StoredRun
from sgmpi.plots.encoders import MOVIES, write_movie
from sgmpi.plots.fields import Field
from sgmpi.plots.finishing import finish
from sgmpi.plots.frames import frames_at, skips_turns, spread
from sgmpi.plots.maps import draw_space_time, maps_figure
from sgmpi.plots.movies import Movie
from sgmpi.plots.options import Options
from sgmpi.plots.overview import leading_field, overview_figure
from sgmpi.plots.profiles import draw_profiles
from sgmpi.plots.series import series_figure
from sgmpi.plots.style import new_figure, save, styled
from sgmpi.plots.surfaces import space_time_surface, surfaces_figure

_MOST_PANELS = 24


def plot_run(path: Path, output: Path | None, kind: str, options: Options, writes: bool) -> Figure:
    """Draw a results file and return the figure, which for a movie shows the last frame.

    Only a rank that `writes` saves the output.
    """
    is_movie = output is not None and output.suffix.lower() in MOVIES
    kind = "series" if options.of and kind == "overview" else kind
    if kind in ("histogram", "branches"):
        raise CaseError(f"--kind {kind} is for the table of a sweep. Choose another --kind")
    if kind != "series":
        options.refuse(["of"], f"--kind {kind}", "It picks a series: leave out one of the two")
    elif is_movie or options.times:
        raise CaseError("a series is drawn for the whole run at once. Leave out --times and movies")
    with StoredRun(path) as run, styled():
        if run.time.size == 0 or run.series["time"].size == 0:
            raise CaseError(f"{path} has no frame yet. Wait for its run, or --resume it")
        if not run.complete and options.title is not None:
            logging.getLogger("sgmpi").warning("%s is incomplete", path)
        frames = frames_at(run.time, options.times, run.case.dt) if options.times else None
        if not is_movie:
            figure = finish(_figure(run, kind, frames, options), options)
            if output and writes:
                save(figure, output)
            return figure
        field = _field(run, leading_field(run) if kind == "overview" else kind)
        frames = frames or list(range(run.time.size))
        movie = Movie(field, frames, _title(run), options)
        if output and writes:
            write_movie(movie, output)
        else:
            movie.show(frames[-1])
        return movie.figure


def _figure(run: StoredRun, kind: str, frames: list[int] | None, options: Options) -> Figure:
    title = _title(run)
    if frames and len(frames) > _MOST_PANELS:
        raise CaseError(
            f"--times picks {len(frames)} frames, and a figure holds {_MOST_PANELS}. "
            "Pick fewer, or make a movie with -o NAME.gif"
        )
    if kind == "overview":
        return overview_figure(run, frames, title, options)
    if kind == "series":
        return series_figure(run, title, options)
    field, chosen = _field(run, kind), frames or spread(run.time.size, 4)
    if not field.is_1d:
        figure_of = surfaces_figure if kind == "surface" else maps_figure
        return figure_of(field, chosen, title, options)
    is_history = frames is None and run.time.size > 1
    if is_history and kind != "u" and skips_turns(run):
        logging.getLogger("sgmpi").warning(
            "the phase gains over half a turn between frames, so stripes in time are not real. "
            "Run with a smaller output.every, or draw profiles with --times"
        )
    if is_history and kind == "surface":
        return space_time_surface(field, title, options)
    figure = new_figure(5.5, 3.8, title, options)
    if is_history:
        draw_space_time(figure.add_subplot(), field, field.label, options)
    else:
        draw_profiles(figure.add_subplot(), field, chosen, options)
    return figure


def _field(run: StoredRun, kind: str) -> Field:
    return Field(run, "sine" if kind == "surface" else kind)


def _title(run: StoredRun) -> str:
    if run.complete:
        return run.case.title
    return f"{run.case.title} (incomplete: t = {run.time[-1]:.6g} of {run.case.end:.6g})".strip()
