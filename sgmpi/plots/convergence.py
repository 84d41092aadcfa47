"""The chart of `converge`: errors against the step that was refined."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.plots.frames import spread
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.style import IDEAL, at_time, new_figure
from sgmpi.plots.table import StudyTable

_LABELS = {
    "error_u": "$l^2$ error of $u$",
    "error_v": "$l^2$ error of $v$",
    "error_u_max": "largest error of $u$",
}
_ORDERS = [f"{n} order" for n in ("second", "fourth", "sixth", "eighth", "tenth", "twelfth")]


def convergence_figure(table: StudyTable, options: Options) -> Figure:
    options.refuse(["swap_axes", *COLOUR_OPTIONS], "the chart of converge")
    names = [table.column(name, list(_LABELS)) for name in options.of] or ["error_u", "error_v"]
    h, dt, time = (table.numbers(name, above=0) for name in ("hx", "dt", "time"))
    errors = {name: table.numbers(name) for name in names}
    errors = {name: values for name, values in errors.items() if (values > 0).any()}
    if not errors:
        raise CaseError("no error is above 0, so there is no slope to draw. Read the table itself")
    refines_h, refines_dt = bool(np.ptp(h)), bool(np.ptp(dt))
    steps, label = (dt, r"$\Delta t$") if refines_dt and not refines_h else (h, "$h$")
    if refines_h and refines_dt and np.allclose(dt / h, dt[0] / h[0]):
        label += rf" (with $\Delta t$ = {dt[0] / h[0]:.3g} $h$)"
    order = _order(table, refines_h, refines_dt)
    figure = new_figure(3.8 * len(errors), 3.4, "", options)
    for place, (name, values) in enumerate(errors.items(), start=1):
        axes, known = figure.add_subplot(1, len(errors), place), values > 0
        _draw(axes, steps[known], time[known], values[known], order)
        axes.set(xlabel=label, ylabel=_LABELS[name])
    return figure


def _order(table: StudyTable, refines_h: bool, refines_dt: bool) -> int:
    """That of the scheme, for what was refined. A table that names none is of the paper's."""
    match = re.fullmatch(r"\w+-(2|4|6|8|10|12)-(2|4)", table.texts("scheme")[0].lower())
    space, time = map(int, match.groups()) if match else (2, 2)
    return min(space if refines_h else time, time if refines_dt else space)


def _draw(axes: Any, steps: Array, time: Array, errors: Array, order: int) -> None:
    times, levels = np.unique(time), np.unique(steps)
    shown = times[spread(times.size, 5)]
    for moment, marker in zip(shown, "os^vD", strict=False):
        rows = np.flatnonzero(time == moment)
        rows = rows[steps[rows].argsort()]
        axes.loglog(steps[rows], errors[rows], marker=marker, label=at_time(moment))
    if levels.size > 1:
        # Just below the curves, where it hides none of them.
        constant = 0.6 * (errors / steps**order)[np.isin(time, shown)].min()
        axes.loglog(levels, constant * levels**order, label=_ORDERS[order // 2 - 1], **IDEAL)
    axes.set_xticks(levels, [f"{level:.4g}" for level in levels])
    axes.xaxis.set_minor_locator(NullLocator())
