"""Runs that differ only in their noise: their mean and spread, or their histogram."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sgmpi.case import Array
from sgmpi.plots.colours import value_range
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.points import Coordinate, Quantity, StudyPoints, families
from sgmpi.plots.style import label_axes, literal, new_panels

_BINS = (5, 60)


def summarised(
    points: StudyPoints, quantities: list[Quantity]
) -> tuple[StudyPoints, list[Quantity]]:
    """One row for all the repeats of a point: their mean, and bars of one standard deviation."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    keys = zip(points.directions, *(name.places for name in points.varied), strict=True)
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    members = list(groups.values())
    return points.at([rows[0] for rows in members]), [_summary(q, members) for q in quantities]


def _summary(quantity: Quantity, groups: list[list[int]]) -> Quantity:
    samples = [_known(quantity.values[rows]) for rows in groups]
    means = np.array([values.mean() if values.size else np.nan for values in samples])
    spreads = np.array([values.std(ddof=1) if values.size > 1 else np.nan for values in samples])
    marks = {
        f"some {label}": np.array([marked[rows].any() for rows in groups])
        for label, marked in quantity.marks.items()
    }
    counts = sorted({values.size for values in samples} - {0})
    note = f"mean ± s.d. of {f'{counts[0]} to ' * (len(counts) > 1)}{counts[-1]} runs"
    bars = means - spreads, means + spreads
    return replace(quantity, values=means, bars=bars, note=note, marks=marks)


def histogram_figure(
    points: StudyPoints | None, quantities: list[Quantity], options: Options
) -> Figure:
    """A histogram for each of the points, over the same bins. Without points, one of all rows."""
    options.refuse(COLOUR_OPTIONS, "a histogram")
    names = [name for name in points.varied if name.count > 1] if points else []
    if points and "down" in points.directions:
        names.append(Coordinate("direction", 1.0 * (points.directions == "down"), ["up", "down"]))
    groups = families(names, range(quantities[0].values.size))
    figure, panels = new_panels(len(quantities), "", options)
    for axes, quantity in zip(panels, quantities, strict=True):
        edges = _bin_edges(_known(quantity.values), len(groups))
        for number, (family, rows) in enumerate(groups.items()):
            left_out = [(marked[rows].sum(), label) for label, marked in quantity.marks.items()]
            notes = [f"{count} of {len(rows)} {label}" for count, label in left_out if count]
            axes.stairs(
                np.histogram(_known(quantity.values[rows]), edges)[0],
                edges,
                orientation=options.xy("vertical", "horizontal")[0],
                fill=True,
                facecolor=to_rgba(f"C{number}", 0.25),
                edgecolor=f"C{number}",
                linewidth=1.3,
                label=literal("; ".join(filter(None, [family, *notes]))),
            )
        label_axes(axes, quantity.label, "runs", options)
        counts = MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True)
        options.xy(axes.xaxis, axes.yaxis)[1].set_major_locator(counts)
    return figure


def _known(values: Array) -> Array:
    return values[~np.isnan(values)]


def _bin_edges(values: Array, histograms: int) -> Array:
    """The square root of the count, and more where several histograms share the range."""
    count = np.clip(round(np.sqrt(values.size * histograms**0.5)), *_BINS)
    return np.linspace(*value_range([values]), count + 1)
