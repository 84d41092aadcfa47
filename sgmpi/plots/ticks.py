"""Ticks along x whose labels keep clear of each other, however long they are."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import AutoLocator, FixedLocator, Locator

_GAP = 0.5
"""The least space between two labels, as a share of the font's size."""


def space_ticks(axes: Any) -> None:
    """Keep the labels along x apart. matplotlib takes each to be three times as wide as high."""
    axis = axes.xaxis
    locator = axis.get_major_locator()
    if axes.name != "rectilinear" or type(locator) not in (AutoLocator, FixedLocator):
        return
    labels = axis.get_major_formatter().format_ticks(locator())
    if isinstance(locator, AutoLocator) or all(map(is_number, labels)):
        axis.set_major_locator(_Spaced(locator))
    elif not _fit(axis, locator(), gap=3 * _GAP):  # The layout may yet narrow the panel.
        # No reader could tell which word is missing, so they all stay.
        for label in axis.get_ticklabels():
            label.set(rotation=45 if len(labels) < 16 else 90, ha="right", rotation_mode="anchor")


class _Spaced(Locator):
    """Gives the most ticks of another locator that fit, at the size that the panel has now."""

    def __init__(self, locator: Any) -> None:
        self._locator = locator

    def __call__(self) -> Any:
        for ticks in self._choices():
            if _fit(self.axis, ticks):
                break
        return ticks

    def nonsingular(self, v0: float, v1: float) -> Any:
        scale = self.axis.get_scale()  # type: ignore[union-attr]
        return (v0, v1) if scale == "log" and v0 < v1 else self._locator.nonsingular(v0, v1)

    def _choices(self) -> Iterator[Any]:
        yield (ticks := self._locator())
        if isinstance(self._locator, FixedLocator):
            kept = list(ticks[:1])
            for tick in ticks[1:]:
                kept += [tick] * _fit(self.axis, [kept[-1], tick])
            yield kept
            return
        fewer = copy.copy(self._locator)
        for bins in range(len(ticks) - 2, 0, -1):
            fewer.set_params(nbins=bins)
            yield fewer()


def _fit(axis: Any, ticks: Any, gap: float = _GAP) -> bool:
    """Tell whether the labels of the ticks in view leave a gap between each other."""
    formatter, size = axis.get_major_formatter(), axis.majorTicks[0].label1.get_fontsize()
    low, high = sorted(axis.get_view_interval())
    ends = axis.get_transform().transform(np.array([low, high]))
    points = axis.axes.bbox.width * 72 / axis.axes.figure.dpi
    places = axis.get_transform().transform(np.array(ticks, float)) * points / np.ptp(ends)
    slack = 1e-9 * (high - low)
    labels = sorted(
        (place, _width(label, size))
        for tick, place, label in zip(ticks, places, formatter.format_ticks(ticks), strict=True)
        if low - slack <= tick <= high + slack
    )
    return all(b - a >= (wa + wb) / 2 + gap * size for (a, wa), (b, wb) in pairwise(labels))


@lru_cache(1024)
def _width(label: str, size: float) -> float:
    """Return the width of a label in points."""
    font = FontProperties(size=size)
    return float(text_to_path.get_text_width_height_descent(label, font, is_math_text(label))[0])


def is_number(label: str) -> bool:
    return label.strip("0123456789.e+-−") == ""
