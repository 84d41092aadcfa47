"""The energy, its budget, the measures, the means, the probes and the errors against time."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sgmpi.case import Array
from sgmpi.case.messages import show, suggest
from sgmpi.errors import CaseError
from sgmpi.output.layout import AT_PROBES
from sgmpi.output.results import StoredRun
from sgmpi.plots.frames import spread
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.style import LAYER_DASHES, label_axes, literal, new_panels
from sgmpi.plots.views import View

_LABELS = {
    "mean_u": "mean of $u$",
    "mean_v": "mean of $v$",
    "probe_u": "$u$ at the probes",
    "probe_v": "$v$ at the probes",
    "error_u": "$l^2$ error of $u$",
    "error_v": "$l^2$ error of $v$",
    **{name: f"{name} energy" for name in ("kinetic", "gradient", "potential")},
}
MOST_NAMED = 10
"""Beyond this many curves the colours repeat, and a legend would mislead."""
_MOST_PROBES, _VALUES_AT_ONCE = 50, 1 << 18
_BOLD = ("total", "least", "greatest")


class Panel(NamedTuple):
    """The label of the vertical axis, and the curves by their names in the legend."""

    label: str
    curves: dict[str, Array]


def series_figure(view: View, options: Options) -> Figure:
    options.refuse(COLOUR_OPTIONS, "series, which are curves")
    panels = [named_panel(view, name) for name in options.of] or series_panels(view)
    figure, places = new_panels(len(panels), view.title, options)
    for axes, panel in zip(places, panels, strict=True):
        draw_panel(axes, view.run.series["time"], panel, options)
    return figure


def series_panels(view: View, is_running: bool = False, with_means: bool = True) -> list[Panel]:
    """Those that apply, the most telling first. For a running junction that is its voltage."""
    run = view.run

    def named(*names: str) -> list[Panel]:
        return [named_panel(view, name) for name in names if name in run.series]

    def of_all(*panels: Panel) -> list[Panel]:
        return [_of_all_layers(view, panel) for panel in panels]

    measures, probes_u, probes_v = named(*run.case.measures), named("probe_u"), named("probe_v")
    errors = of_all(_errors(run)) if run.case.exact else []
    has_flows = run.series["work"].any() or run.series["dissipated"].any()
    flows = of_all(_flows(run)) if has_flows else []
    energy, budget = of_all(_energy(run), _budget(run))
    if is_running:
        voltage = Panel("voltage (mean of $v$)", {"": view.mean("v")})
        return [voltage, *measures[:1], *probes_v, *flows, budget, *measures[1:], energy]
    mean_u, mean_v = (named(f"mean_{name}") if with_means else [] for name in "uv")
    by_layer = named("layer_mean_v") if view.is_layered else []
    rest = [*mean_v, *by_layer, *flows, *mean_u, *probes_v]
    return [energy, budget, *measures, *probes_u, *errors, *rest]


def named_panel(view: View, text: str) -> Panel:
    """Return the panel of a series by its name in the file, or of a part, such as probe_v:0.

    The numbers after the name pick a probe, and then a layer. --layer picks the layer too.
    """
    run, (name, *numbers) = view.run, text.split(":")
    if name in ("mean_u", "mean_v") and run.case.stack and (numbers or view.is_one_of_many):
        name = f"layer_{name}"
    if name not in run.series.keys() - {"time"}:
        fields = f"For the field, use --kind {name}." if name in ("u", "v") else ""
        cure = fields or suggest(name, sorted(run.series.keys() - {"time"}))
        raise CaseError(f"--of: the run has no series {show(text)}. {cure}")
    shape = run.dataset(f"series/{name}").shape[1:]
    if len(numbers) > len(shape) or not all(
        re.fullmatch("[0-9]{1,9}", number) and int(number) < count
        for number, count in zip(numbers, shape, strict=False)
    ):
        last = ":".join([name, *(str(count - 1) for count in shape)])
        cure = f"The last is {last}." if shape else f"Write {name} alone."
        raise CaseError(f"--of: the run has no series {show(text)}. {cure}")
    if not shape:
        panel = Panel(_LABELS.get(name, literal(name)), {"": run.series[name]})
        return panel if name in run.case.measures else _of_all_layers(view, panel)
    index: list[int | None] = [*map(int, numbers), *[None] * (len(shape) - len(numbers))]
    has_layer = bool(run.case.stack) and index[-1] is not None
    if run.case.stack and not has_layer:
        index[-1] = view.layer
    if name in AT_PROBES and shape[0] == 1:
        index[0] = 0
    label = _LABELS[name.removeprefix("layer_")]
    if name in AT_PROBES and index[0] is not None:
        label = f"${name[-1]}$ at {_place(run, index[0])}"
    return _curves(run, name, index, label + f" in layer {index[-1]}" * has_layer)


def _of_all_layers(view: View, panel: Panel) -> Panel:
    """Say so, if a panel covers all layers in a picture of one."""
    return panel._replace(label=panel.label + "\n(all layers)" * view.is_one_of_many)


def _place(run: StoredRun, probe: int) -> str:
    point = run.case.output.probes[probe][: run.case.dimensions]
    return f"({', '.join(f'{value:.8g}' for value in point)})"


def rows_of(run: StoredRun, name: str) -> Iterator[Array]:
    """Yield the saved rows of a series that has many numbers in each, some rows at a time."""
    dataset, rows = run.dataset(f"series/{name}"), len(run.saved.rows)
    step = max(1, _VALUES_AT_ONCE // math.prod(dataset.shape[1:]))
    return (dataset[first : min(first + step, rows)] for first in range(0, rows, step))


def _curves(run: StoredRun, name: str, index: list[int | None], label: str) -> Panel:
    """Return a curve for each probe and layer that `index` leaves open.

    Of very many, return a sample and the range of them all.
    """
    if None not in index:
        return Panel(label, {"": run.column(name, *index)})
    picked = (slice(None), *(slice(None) if number is None else number for number in index))
    sizes = zip(run.dataset(f"series/{name}").shape[1:], index, strict=True)
    shape = [size for size, number in sizes if number is None]
    count, parts = math.prod(shape), []
    chosen = spread(count, _MOST_PROBES)
    for block in rows_of(run, name):
        values = block[picked].reshape(len(block), count)
        parts.append(np.column_stack([values[:, chosen], values.min(1), values.max(1)]))
    *sample, least, greatest = np.concatenate(parts).T
    has_probes = name in AT_PROBES and index[0] is None
    has_layers = bool(run.case.stack) and index[-1] is None
    curves = {}
    for number, curve in zip(chosen, sample, strict=True):
        place = [int(k) for k in np.unravel_index(number, shape)]
        words = [_place(run, place[0])] if has_probes else []
        curves[", ".join(words + [f"layer {place[-1]}"] * has_layers)] = curve
    if count <= _MOST_PROBES:
        return Panel(label, curves)
    what = "curves" if has_probes and has_layers else "probes" if has_probes else "layers"
    some = f"{_MOST_PROBES} of {count} {what}\n(black: the range of all)"
    label = f"${name[-1]}$ at {some}" if what == "probes" else f"{label}, {some}"
    return Panel(label, curves | {"least": least, "greatest": greatest})


def _energy(run: StoredRun) -> Panel:
    parts = ("kinetic", *["gradient"] * (not run.case.is_point), "potential")
    curves = {name: run.series[name] for name in parts}
    curves |= {"loads": run.series["load_energy"]} if "load_energy" in run.series else {}
    return Panel("energy", curves | {"total": run.series["energy"]})


def _flows(run: StoredRun) -> Panel:
    curves = {name: run.series[name] for name in ("work", "dissipated")}
    return Panel(f"energy since $t$ = {run.case.time.start:g}", curves)


def _budget(run: StoredRun) -> Panel:
    energy, work, dissipated = (run.series[name] for name in ("energy", "work", "dissipated"))
    label = "$E - E_0$" + " − work" * bool(work.any()) + " + dissipated" * bool(dissipated.any())
    return Panel(label, {"": energy - energy[0] - work + dissipated})


def _errors(run: StoredRun) -> Panel:
    names = [name for name in "uv" if f"error_{name}" in run.series]
    return Panel("$l^2$ error", {f"${name}$": run.series[f"error_{name}"] for name in names})


def draw_panel(axes: Any, time: Array, panel: Panel, options: Options) -> None:
    for number, (name, values) in enumerate(panel.curves.items()):
        look: dict[str, Any] = {"linewidth": 1}
        if name in _BOLD:
            look = {"color": "black", "linewidth": 1.4}
        if name == f"layer {number}" and len(panel.curves) <= len(LAYER_DASHES):
            look["linestyle"] = LAYER_DASHES[number]
        label = name if len(panel.curves) <= MOST_NAMED else ""
        axes.plot(*options.xy(time, values), label=label, marker="o" * (time.size == 1), **look)
    label_axes(axes, "$t$", panel.label, options)
    axes.margins(*options.xy(0, 0.05))
