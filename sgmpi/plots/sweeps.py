"""The charts of `sweep` and `threshold`: which columns they show, and over what."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sgmpi.case.messages import listing
from sgmpi.errors import CaseError
from sgmpi.plots.branches import branches_figure, layer_columns
from sgmpi.plots.curves import DIRECTIONS, points_figure
from sgmpi.plots.options import Options
from sgmpi.plots.points import Quantity, StudyPoints
from sgmpi.plots.repeats import histogram_figure, summarised
from sgmpi.plots.style import literal
from sgmpi.plots.table import StudyTable, column_key

_LABELS = {
    "mean_v": "mean of $v$ (voltage)",
    "energy": "energy at the end",
    "mean_u": "mean of $u$ at the end",
    "load_power": "power into the load",
    "stop_time": "stop time",
}
_IN_EVERY_SWEEP = ("mean_v", "energy", "mean_u")
_NOT_QUANTITIES = ("repeat", "status", "averaged_from", "noise_seed", "message")


def sweep_figure(table: StudyTable, options: Options, kind: str = "overview") -> Figure:
    names = _varied_names(table, table.index("direction"))
    if table.index("mean_v") < table.index("direction") or not (names or table.has("repeat")):
        raise CaseError(
            "the varied names are not between the columns point and direction. "
            "Keep the columns in the order that sweep wrote"
        )
    is_repeated = _is_repeated(table)
    if is_repeated:
        names = [name for name in names if name != table.names[table.index("repeat")]]
    points = StudyPoints.of(table, names, table.words("direction", tuple(DIRECTIONS)))
    is_one_curve = len(points.varied) == 1 and not (is_repeated or options.of)
    if kind == "branches" or (kind == "overview" and is_one_curve and layer_columns(table)[1:]):
        return branches_figure(table, points, options)
    as_histogram = kind == "histogram"
    columns = _columns(table, options, is_repeated)
    quantities = [_quantity(table, name, "sweep") for name in columns]
    if not is_repeated:
        if as_histogram:
            return histogram_figure(None, quantities, options)
        return points_figure(points, quantities, options)
    if as_histogram or not names or points.varied[0].count == 1:
        return histogram_figure(points if names else None, quantities, options)
    return points_figure(*summarised(points, quantities), options)


def threshold_figure(table: StudyTable, options: Options) -> Figure:
    """The value that was found stands just before holds_at, and its bracket gives the bars."""
    names = _varied_names(table, table.index("holds_at"))
    if not names:
        raise CaseError(
            "the name that was found is not between the columns point and holds_at. "
            "Keep the columns in the order that threshold wrote"
        )
    found = names.pop()
    known = [found, "holds_at", "switches_at", "runs"]
    quantities = []
    for name in [table.column(name, known) for name in options.of] or [found]:
        quantity = _quantity(table, name, "threshold")
        if name == found:
            bracket = (np.where(_failed(table), np.nan, table.numbers(end)) for end in known[1:3])
            bars = next(bracket), next(bracket)
            quantity = replace(quantity, label=f"threshold of {literal(name)}", bars=bars)
        quantities.append(quantity)
    return points_figure(
        StudyPoints.of(table, names, ["up"] * len(table.rows)), quantities, options
    )


def _varied_names(table: StudyTable, stop: int) -> list[str]:
    return [name for name in table.names[table.index("point") + 1 : stop] if name]


def _is_repeated(table: StudyTable) -> bool:
    """A case may have a parameter called repeat, but only true repeats share their point."""
    points = table.texts("point")
    is_shared = len(set(points)) < len(points)
    return table.has("repeat") and (is_shared or set(table.texts("repeat")) == {"0"})


def _columns(table: StudyTable, options: Options, is_repeated: bool) -> list[str]:
    """Those that --of names. Otherwise the voltage, or the stop times of repeats."""
    results = table.names[table.index("direction") + 1 :]
    known = [name for name in results if name and column_key(name) not in _NOT_QUANTITIES]
    if options.of:
        return [table.column(name, known) for name in options.of]
    may_stop = is_repeated and "stop_time" in map(column_key, known)
    shown = "stop_time" if may_stop and np.isfinite(table.numbers("stop_time")).any() else "mean_v"
    further = [name for name in known if column_key(name) not in (*_IN_EVERY_SWEEP, shown)]
    layers = layer_columns(table)
    further = [name for name in further if name not in layers and table.is_numeric(name)]
    further += [f"{layers[0]} to {layers[-1]}"] if layers else []
    if further:
        logging.getLogger("sgmpi").info("drawing %s; --of also takes %s", shown, listing(further))
    return [shown]


def _failed(table: StudyTable) -> NDArray[np.bool_]:
    return np.array(table.words("status", ("complete", "failed"))) == "failed"


def _quantity(table: StudyTable, name: str, command: str) -> Quantity:
    failed, key = _failed(table), column_key(name)
    values = np.where(failed, np.nan, table.numbers(name))
    if np.isnan(values).all():
        raise CaseError(f"no point has a value of {name}. Mend the case, and run {command} again")
    marks = {"failed": failed}
    if key == "stop_time":
        marks["never stopped"] = np.isnan(values) & ~failed
    layer = key.removeprefix("mean_v:")
    label = f"voltage of layer {layer}" if layer.isdecimal() and layer != key else literal(name)
    return Quantity(key, _LABELS.get(key, label), values, marks=marks)
