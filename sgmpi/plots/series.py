"""The energy, its budget, the measures, the means, the probes and the errors against time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sgmpi.case import Array
from sgmpi.case.messages import show, suggest
from sgmpi.errors import CaseError
from sgmpi.output.results import StoredRun
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.style import label_axes, literal, new_panels

_LABELS = {
    "mean_u": "mean of $u$",
    "mean_v": "mean of $v$",
    "probe_u": "$u$ at the probes",
    "probe_v": "$v$ at the probes",
    "error_u": "$l^2$ error of $u$",
    "error_v": "$l^2$ error of $v$",
    **{name: f"{name} energy" for name in ("kinetic", "gradient", "potential")},
}
_MOST_NAMED = 10
"""Beyond this many curves the colours repeat, and a legend would mislead."""
_MOST_PROBES, _VALUES_AT_ONCE = 50, 1 << 18
_AT_PROBES = ("probe_u", "probe_v")
_BOLD = ("total", "least", "greatest")


class Panel(NamedTuple):
    """The label of the vertical axis, and the curves by their names in the legend."""

    label: str
    curves: dict[str, Array]


def series_figure(run: StoredRun, title: str, options: Options) -> Figure:
    options.refuse(COLOUR_OPTIONS, "series, which are curves")
    panels = [_named(run, name) for name in options.of] or series_panels(run)
    figure, places = new_panels(len(panels), title, options)
    for axes, panel in zip(places, panels, strict=True):
        draw_panel(axes, run, panel, options)
    return figure


def series_panels(run: StoredRun, is_running: bool = False) -> list[Panel]:
    """Those that apply, the most telling first. For a running junction that is its voltage."""
    series, has_probes = run.series, bool(run.case.output.probes)
    measures = [_named(run, name) for name in run.case.measures]
    probes_u, probes_v = (
        [_named(run, name)] if has_probes else [] for name in ("probe_u", "probe_v")
    )
    errors = [_errors(run)] if run.case.exact else []
    flows = [_flows(run)] if series["work"].any() or series["dissipated"].any() else []
    energy, budget, mean_u = _energy(run), _budget(run), _named(run, "mean_u")
    if is_running:
        voltage = Panel("voltage (mean of $v$)", {"": series["mean_v"]})
        return [voltage, *measures[:1], *probes_v, *flows, budget, *measures[1:], energy]
    rest = [_named(run, "mean_v"), *flows, mean_u, *probes_v]
    return [energy, budget, *measures, *probes_u, *errors, *rest]


def _named(run: StoredRun, name: str) -> Panel:
    """Return the panel of a series by its name in the file, or of one probe, such as probe_v:0."""
    count = len(run.case.output.probes)
    probes = {f"{kind}:{k}": (kind, k) for kind in _AT_PROBES for k in range(count)}
    if name in probes or (name in _AT_PROBES and count == 1):
        kind, number = probes.get(name, (name, 0))
        return Panel(f"${kind[-1]}$ at {_place(run, number)}", {"": run.column(kind, number)})
    names = run.series.keys() - {"time"}
    if name not in names:
        fields = f"For the field, use --kind {name}." if name in ("u", "v") else ""
        cure = fields or suggest(name, sorted([*names, *probes]))
        raise CaseError(f"--of: the run has no series {show(name)}. {cure}")
    if name in _AT_PROBES:
        return _probes(run, name)
    return Panel(_LABELS.get(name, literal(name)), {"": run.series[name]})


def _place(run: StoredRun, probe: int) -> str:
    point = run.case.output.probes[probe][: run.case.dimensions]
    return f"({', '.join(f'{value:.8g}' for value in point)})"


def _probes(run: StoredRun, name: str) -> Panel:
    """Return a curve for each probe. Of very many, return a sample and the range of them all."""
    count, rows = len(run.case.output.probes), len(run.saved.rows)
    chosen = np.linspace(0, count - 1, min(count, _MOST_PROBES)).round().astype(int)
    step, parts = max(1, _VALUES_AT_ONCE // count), []
    for first in range(0, rows, step):
        values = run.dataset(f"series/{name}")[first : min(first + step, rows)]
        parts.append(np.column_stack([values[:, chosen], values.min(1), values.max(1)]))
    *sample, least, greatest = np.concatenate(parts).T
    curves = {_place(run, probe): curve for probe, curve in zip(chosen, sample, strict=True)}
    if count <= _MOST_PROBES:
        return Panel(_LABELS[name], curves)
    label = f"${name[-1]}$ at {_MOST_PROBES} of {count} probes\n(black: the range of all)"
    return Panel(label, curves | {"least": least, "greatest": greatest})


def _energy(run: StoredRun) -> Panel:
    curves = {name: run.series[name] for name in ("kinetic", "gradient", "potential")}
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


def draw_panel(axes: Any, run: StoredRun, panel: Panel, options: Options) -> None:
    time = run.series["time"]
    for name, values in panel.curves.items():
        look = {"color": "black", "linewidth": 1.4} if name in _BOLD else {"linewidth": 1}
        label = name if len(panel.curves) <= _MOST_NAMED else ""
        axes.plot(*options.xy(time, values), label=label, marker="o" * (time.size == 1), **look)
    label_axes(axes, "$t$", panel.label, options)
    axes.margins(*options.xy(0, 0.05))
