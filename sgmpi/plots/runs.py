"""Which picture of a results file the options ask for."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from sgmpi.case.messages import located
from sgmpi.errors import CaseError
from sgmpi.output.results import StoredRun
from sgmpi.plots.encoders import MOVIES, write_movie
from sgmpi.plots.finishing import finish
from sgmpi.plots.frames import MOST_PANELS, frames_at, spread
from sgmpi.plots.maps import Shot, draw_space_time, maps_figure
from sgmpi.plots.movies import Movie
from sgmpi.plots.options import Options
from sgmpi.plots.overview import leading_field, overview_figure
from sgmpi.plots.point_junctions import node_figure, point_overview
from sgmpi.plots.profiles import draw_profiles
from sgmpi.plots.series import series_figure
from sgmpi.plots.stacks import FEW_LAYERS, layers_figure, movie_fields, stack_overview
from sgmpi.plots.states import checked_mode, state_figure
from sgmpi.plots.style import new_figure, save, styled
from sgmpi.plots.surfaces import space_time_surface, surfaces_figure
from sgmpi.plots.views import View
from sgmpi.plots.voltages import voltages_figure

_OF_SERIES = ("series", "voltages")


def plot_run(path: Path, output: Path | None, kind: str, options: Options, writes: bool) -> Figure:
    """Draw a results file and return the figure, which for a movie shows the last frame.

    Only a rank that `writes` saves the output.
    """
    is_movie = output is not None and output.suffix.lower() in MOVIES
    kind = _checked_kind(kind, options, is_movie)
    with StoredRun(path) as run, styled():
        view = View.of(run, options)
        _check_view(view, kind, options, is_movie)
        if not run.complete and options.title is not None:
            logging.getLogger("sgmpi").warning("%s is incomplete", path)
        frames = frames_at(run.time, options.times, run.case.dt) if options.times else None
        if not is_movie:
            figure = finish(_figure(view, kind, frames, options), options)
            if output and writes:
                save(figure, output)
            return figure
        movie = _movie(view, kind, frames or list(range(run.time.size)), options)
        if output and writes:
            write_movie(movie, output)
        else:
            movie.show(movie.frames[-1])
        return movie.figure


def curves_of_run(path: Path, kind: str, options: Options) -> Figure:
    """Return a run's series, or its profiles, to be laid over those of others.

    --cut and --layer pass over a run that has no use for them, so a 1D run can join a 2D one.
    """
    kind = "series" if kind == "overview" and options.mode is None else kind
    kind = _checked_kind(kind, options, is_movie=False)
    with StoredRun(path) as run:
        cut, layer = options.cut, options.layer
        options = replace(
            options,
            cut=cut if run.case.dimensions == 2 else None,
            layer=layer if run.case.stack else None,
        )
        view = View.of(run, options)
        _check_view(view, kind, options, is_movie=False)
        if kind in ("fluxons", "voltages"):
            raise CaseError(f"--kind {kind} takes one file. Draw the files one by one")
        if not run.complete:
            logging.getLogger("sgmpi").warning("%s is incomplete", path)
        with located(str(path)):
            if kind == "series" or not view.dimensions:
                return _figure(view, kind, None, options)
            if view.dimensions == 2 or view.is_layered:
                cure = "a line with --cut" if view.dimensions == 2 else "a layer with --layer"
                raise CaseError(f"only curves can be laid over each other. Pick {cure}")
            last = [run.time.size - 1]
            frames = frames_at(run.time, options.times, run.case.dt) if options.times else last
            return _figure(view, kind, frames, options)


def joint_title(paths: list[Path], options: Options) -> str:
    """Return what --layer and --cut pick in these runs. Refuse either if none has a use for it."""
    cases = []
    for path in paths:
        with StoredRun(path) as run:
            cases.append(run.case)
    if cases and not any(case.dimensions == 2 for case in cases):
        options.refuse(["cut"], "runs of which none is 2D")
    if cases and options.layer and not any(case.stack for case in cases):
        options.refuse(["layer"], "runs of which none is a stack")
    notes = [f"layer {options.layer}"] * (options.layer is not None)
    return ", ".join(notes + (["{} = {:.6g}".format(*options.cut)] if options.cut else []))


def _checked_kind(kind: str, options: Options, is_movie: bool) -> str:
    kind = "series" if options.of and kind == "overview" else kind
    if kind in ("histogram", "branches", "folds"):
        study = "branch" if kind == "folds" else "a sweep"
        raise CaseError(f"--kind {kind} is for the table of {study}. Choose another --kind")
    if options.mode is not None:
        if kind not in ("overview", "u") or is_movie or options.times:
            raise CaseError("--mode draws one mode. Leave out --kind, --of, --times and movies")
        return "mode"
    if kind != "series":
        options.refuse(["of"], f"--kind {kind}", "It picks a series: leave out one of the two")
    if kind in _OF_SERIES:
        if is_movie or options.times:
            raise CaseError(
                "a series is drawn for the whole run at once. Leave out --times and movies"
            )
        options.refuse(["cut"], "a series", "Pick a field with --kind, or leave it out")
    return kind


def _check_view(view: View, kind: str, options: Options, is_movie: bool) -> None:
    path = view.run.path
    if kind in ("fluxons", "voltages") and not view.is_layered:
        if view.is_one_of_many:
            options.refuse(["layer"], f"--kind {kind}, which shows all layers")
        other = "--kind gradient" if kind == "fluxons" else "--of mean_v"
        raise CaseError(f"--kind {kind} compares layers, and {path} has one. Use {other}")
    if not view.has_frames and (is_movie or options.times or (options.cut and kind == "overview")):
        has_fields = bool(view.run.case.output.fields)
        cause = "a single node in view" if has_fields else "only series, as output.fields is empty"
        raise CaseError(
            f"{path} has {cause}, so it is drawn against time. Leave out --times, --cut and movies"
        )


def _movie(view: View, kind: str, frames: list[int], options: Options) -> Movie:
    name = leading_field(view) if kind == "overview" else _field_name(kind)
    if not view.is_layered:
        return Movie([view.field(name)], frames, view.title, options)
    is_lattice = view.dimensions == 1 and view.run.case.layers > FEW_LAYERS and view.has_fluxons
    view, fields = movie_fields(view, "fluxons" if kind == "overview" and is_lattice else name)
    return Movie(fields, frames, view.title, options)


def _figure(view: View, kind: str, frames: list[int] | None, options: Options) -> Figure:
    if frames and len(frames) > MOST_PANELS:
        raise CaseError(
            f"--times picks {len(frames)} frames, and a figure holds {MOST_PANELS}. "
            "Pick fewer, or make a movie with -o NAME.gif"
        )
    if options.mode is not None:
        frames = [checked_mode(view, options.mode)]
    if kind == "overview":
        return _overview(view, frames, options)
    if kind in _OF_SERIES:
        return (series_figure if kind == "series" else voltages_figure)(view, options)
    if not view.dimensions:
        return node_figure(view, kind, options)
    is_history = frames is None and view.run.time.size > 1 and view.dimensions == 1
    has_time_axis = is_history and not (view.is_layered and view.run.case.layers > FEW_LAYERS)
    if has_time_axis and kind not in ("u", "fluxons") and view.skips_turns:
        logging.getLogger("sgmpi").warning(
            "the phase gains over half a turn between frames, so stripes in time are not real. "
            "Run with a smaller output.every, or draw profiles with --times"
        )
    if view.is_layered:
        return layers_figure(view, _field_name(kind), frames, options)
    field, chosen = view.field(_field_name(kind)), frames or spread(view.run.time.size, 4)
    if not field.is_1d:
        figure_of = surfaces_figure if kind == "surface" else maps_figure
        return figure_of([Shot(field, frame) for frame in chosen], view.title, options)
    if is_history and kind == "surface":
        return space_time_surface(field, view.title, options)
    figure = new_figure(5.5, 3.8, view.title, options)
    if is_history:
        draw_space_time(figure.add_subplot(), field, field.label, options)
    else:
        draw_profiles(figure.add_subplot(), field, chosen, options)
    return figure


def _overview(view: View, frames: list[int] | None, options: Options) -> Figure:
    if view.run.modes is not None and view.dimensions:
        return state_figure(view, options)
    if view.is_layered:
        return stack_overview(view, frames, options)
    if view.run.case.is_point:
        return point_overview(view, options)
    return (
        overview_figure(view, frames, options) if view.has_frames else series_figure(view, options)
    )


def _field_name(kind: str) -> str:
    return "sine" if kind == "surface" else kind
