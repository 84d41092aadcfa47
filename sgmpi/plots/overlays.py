"""The curves of several files in one figure, with a colour for each file.

Each file is first drawn by itself. So whatever gives curves can be compared.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.colors import same_color, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from matplotlib.ticker import FixedLocator, NullLocator

from sgmpi.errors import CaseError
from sgmpi.plots.options import AXES_OPTIONS, COLOUR_OPTIONS, PLAIN, Options
from sgmpi.plots.style import IDEAL, literal, new_panels
from sgmpi.plots.ticks import is_number

MOST_FILES = 10
"""With more, the colours would repeat."""

_DASHES = ["-", "--", ":", "-.", (0, (7, 2)), (0, (4, 1, 1, 1, 1, 1))]
_KEPT = ("linestyle", "linewidth", "marker", "markersize", "fillstyle", "zorder")
_GREY = "0.3"


def options_for_one(options: Options) -> Options:
    """Return the options with which each file is drawn. The rest shape the joint figure."""
    options.refuse(COLOUR_OPTIONS, "several files, which each have a colour")
    later = {*AXES_OPTIONS, "size", "dpi"} - {"swap_axes"}
    return replace(options, **{name: getattr(PLAIN, name) for name in later})


def overlay(
    figures: Sequence[Figure], names: Sequence[str], title: str, options: Options
) -> Figure:
    """Return a figure of the panels that all these figures have."""
    found = [_panels(*named, options) for named in zip(figures, names, strict=True)]
    shared = [key for key in found[0] if all(key in panels for panels in found)]
    if not shared:
        other = next(k for k, panels in enumerate(found) if next(iter(found[0])) not in panels)
        first, second = (_describe(next(iter(found[k].values()))) for k in (0, other))
        raise CaseError(
            f"{names[0]} shows {first}, and {names[other]} shows {second}, "
            "so their curves cannot share a chart. Give files of one kind"
        )
    figure, places = new_panels(len(shared), title, options)
    for axes, key in zip(places, shared, strict=True):
        sources = [panels[key] for panels in found]
        _copy_axes(axes, sources)
        _copy_curves(axes, sources, names)
        _keep_floors(axes, sources)
    return figure


def _panels(figure: Figure, name: str, options: Options) -> dict[Any, Any]:
    """Return the panels of curves, by what they must have in common with those of another file."""
    panels: dict[Any, Any] = {}
    for place, axes in enumerate(figure.axes):
        has_bars = any(not isinstance(patch, StepPatch) for patch in axes.patches)
        if (axes.lines or axes.patches) and not (axes.images or has_bars):
            along, quantity = options.xy(axes.get_xlabel(), axes.get_ylabel())
            words = _words(options.xy(axes.xaxis, axes.yaxis)[0])
            key = _without_note(along), words, place if options.of else quantity
            panels.setdefault(key, axes)
    if not panels:
        raise CaseError(f"{name} gives a map, and only curves can be laid over each other")
    return panels


def _words(axis: Any) -> tuple[str, ...]:
    """Return the ticks of an axis whose values are text."""
    if not isinstance(axis.get_major_locator(), FixedLocator):
        return ()
    labels = tuple(label.get_text() for label in axis.get_ticklabels())
    return () if all("mathdefault" in label or is_number(label) for label in labels) else labels


def _without_note(label: str) -> str:
    """Drop a closing note in words, such as the one on how dt follows h."""
    return re.sub(r" \([a-z].*\)$", "", label)


def _describe(axes: Any) -> str:
    return f"{axes.get_ylabel()} against {axes.get_xlabel()}".replace("$", "").replace("\\", "")


def _copy_axes(axes: Any, sources: list[Any]) -> None:
    axes.margins(*sources[0].margins())
    for name in "xy":
        axis, own = getattr(axes, f"{name}axis"), [getattr(s, f"{name}axis") for s in sources]
        labels = dict.fromkeys(part.get_label_text() for part in own)
        if len(labels) > 1:
            labels = dict.fromkeys(map(_without_note, labels))
        axis.set_label_text(", ".join(labels))
        axes.set(**{f"{name}scale": own[0].get_scale()})
        if words := _words(own[0]):
            axis.set_ticks(own[0].get_ticklocs(), words)
        elif all(isinstance(part.get_major_locator(), FixedLocator) for part in own):
            ticks = np.unique(np.concatenate([part.get_ticklocs() for part in own]))
            axis.set_ticks(ticks, [f"{tick:.4g}" for tick in ticks])
            axis.set_minor_locator(NullLocator())


def _copy_curves(axes: Any, sources: list[Any], names: Sequence[str]) -> None:
    """Within a file, curves that only their colour told apart get different dashes."""
    curves = [[line for line in _lines(source) if _is_named_curve(line)] for source in sources]
    is_single = all(len(lines) <= 1 for lines in curves)
    kinds = {} if is_single else dict.fromkeys(line.get_label() for line in chain(*curves))
    dashes = dict(zip(kinds, _DASHES, strict=False)) if len(kinds) <= len(_DASHES) else {}
    has_dashes = any(line.get_linestyle() not in ("-", "None") for line in chain(*curves))
    if has_dashes and len(kinds) <= len(_DASHES):
        dashes = {line.get_label(): line.get_linestyle() for line in chain(*curves)}
    keys: dict[str, dict[str, Any]] = {}
    for number, (source, name) in enumerate(zip(sources, names, strict=True)):
        colour, label = f"C{number}", literal(name)
        if is_single and curves[number]:
            label += f", {curves[number][0].get_label()}"
        first = next(filter(_is_curve, _lines(source)), None)
        for line in _lines(source):
            look = {key: getattr(line, f"get_{key}")() for key in _KEPT}
            if line.get_label() in dashes and look["linestyle"] != "None":
                look["linestyle"] = dashes[line.get_label()]
            own = {"color": colour, "label": label if line is first else ""}
            own |= {"color": IDEAL["color"]} if _is_guide(line) else {}
            axes.plot(*line.get_data(), **look, **own, transform=_transform_like(line, axes))
            if (line.get_label() in dashes and not is_single) or (
                _has_name(line) and not _is_curve(line)
            ):
                keys.setdefault(line.get_label(), look)
        for steps in source.patches:
            look = {"facecolor": to_rgba(colour, 0.25), "edgecolor": colour, "linewidth": 1.3}
            note = f", {steps.get_label()}" * _has_name(steps)
            data = steps.get_data()[:2]
            axes.stairs(*data, orientation=steps.orientation, fill=True, label=label + note, **look)
    for label, look in keys.items():
        axes.plot([], [], **look, color=_GREY, label=label)


def _keep_floors(axes: Any, sources: list[Any]) -> None:
    """A logarithmic axis ends where those of the files did. A spectrum leaves out its round-off."""
    for name in "xy":
        floor = min(getattr(source, f"get_{name}bound")()[0] for source in sources)
        is_cut = getattr(axes.dataLim, f"minpos{name}") < floor
        if getattr(axes, f"get_{name}scale")() == "log" and is_cut:
            axes.set(**{f"{name}bound": (floor, getattr(axes, f"get_{name}bound")()[1])})


def _lines(axes: Any) -> list[Any]:
    """Return the boldest first, since the first gets the solid line."""
    return sorted(axes.lines, key=lambda line: -line.get_linewidth())


def _transform_like(line: Any, axes: Any) -> Any:
    """A mark at the foot of a chart has only one of its coordinates from the data.

    Until a chart is scaled, its transforms are all equal, so only their identity tells them apart.
    """
    if line.get_transform() is line.axes.transData:
        return axes.transData
    is_along_x = line.get_transform() is line.axes.get_xaxis_transform()
    return axes.get_xaxis_transform() if is_along_x else axes.get_yaxis_transform()


def _has_name(artist: Any) -> bool:
    return not (artist.get_label() or "_").startswith("_")


def _is_guide(line: Any) -> bool:
    return same_color(line.get_color(), IDEAL["color"])


def _is_curve(line: Any) -> bool:
    """Return whether the line is one of the data, and not a guide, a mark or a note."""
    has_points = line.get_transform() is line.axes.transData and len(line.get_xdata()) > 0
    return has_points and not _is_guide(line)


def _is_named_curve(line: Any) -> bool:
    return _has_name(line) and _is_curve(line)
