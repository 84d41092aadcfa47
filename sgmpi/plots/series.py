"""The energy, its budget, the means, the probes and the errors against time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi.case import Array
from sgmpi.output.results import Results
from sgmpi.plots.style import new_figure

Panel = Callable[[Any, Results], None]


def series_figure(run: Results, title: str) -> Figure:
    panels = series_panels(run)
    columns = -(-len(panels) // 2)
    figure = new_figure(3.7 * columns, 5.4, title)
    for place, draw in enumerate(panels, start=1):
        draw(figure.add_subplot(2, columns, place), run)
    return figure


def series_panels(run: Results) -> list[Panel]:
    """Those that apply, the most telling first."""
    probes = [_probes_u] if run.case.output.probes else []
    errors = [_errors] if run.case.exact else []
    flows = [_flows] if run.series["work"].any() or run.series["dissipated"].any() else []
    rest = [_mean_v, *flows, _mean_u, *[_probes_v] * len(probes)]
    return [_energy, _budget, *probes, *errors, *rest]


def _energy(axes: Any, run: Results) -> None:
    curves = {name: run.series[name] for name in ("kinetic", "gradient", "potential")}
    curves |= {"loads": run.series["load_energy"]} if "load_energy" in run.series else {}
    _draw(axes, run, "energy", curves | {"total": run.series["energy"]})


def _flows(axes: Any, run: Results) -> None:
    curves = {name: run.series[name] for name in ("work", "dissipated")}
    _draw(axes, run, f"energy since $t$ = {run.case.time.start:g}", curves)


def _budget(axes: Any, run: Results) -> None:
    energy, work, dissipated = (run.series[name] for name in ("energy", "work", "dissipated"))
    label = "$E - E_0$" + " − work" * bool(work.any()) + " + dissipated" * bool(dissipated.any())
    _draw(axes, run, label, {"": energy - energy[0] - work + dissipated})


def _errors(axes: Any, run: Results) -> None:
    names = [name for name in "uv" if f"error_{name}" in run.series]
    _draw(axes, run, "$l^2$ error", {f"${name}$": run.series[f"error_{name}"] for name in names})


def _mean_u(axes: Any, run: Results) -> None:
    _draw(axes, run, "mean of $u$", {"": run.series["mean_u"]})


def _mean_v(axes: Any, run: Results) -> None:
    _draw(axes, run, "mean of $v$", {"": run.series["mean_v"]})


def _probes_u(axes: Any, run: Results) -> None:
    _draw(axes, run, "$u$ at the probes", _probes(run, "probe_u"))


def _probes_v(axes: Any, run: Results) -> None:
    _draw(axes, run, "$v$ at the probes", _probes(run, "probe_v"))


def _probes(run: Results, name: str) -> dict[str, Array]:
    points = np.array(run.case.output.probes)[:, : run.case.dimensions]
    labels = (f"({', '.join(f'{value:.8g}' for value in point)})" for point in points)
    return dict(zip(labels, run.series[name].T, strict=True))


def _draw(axes: Any, run: Results, label: str, curves: dict[str, Array]) -> None:
    time = run.series["time"]
    for name, values in curves.items():
        look = {"color": "black", "linewidth": 1.4} if name == "total" else {"linewidth": 1}
        axes.plot(time, values, label=name, marker="o" if time.size == 1 else "", **look)
    axes.set(xlabel="$t$", ylabel=label)
    axes.margins(x=0)
    if any(curves) and len(curves) <= 10:  # Beyond 10 the colours repeat.
        rows = -(-len(curves) // (2 if len(curves) == 4 else 3))
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + (0.06 + 0.11 * rows) * (high - low))
        tight = {"handlelength": 1.2, "columnspacing": 1, "borderpad": 0.1, "labelspacing": 0.3}
        axes.legend(loc="upper center", ncols=-(-len(curves) // rows), **tight)
