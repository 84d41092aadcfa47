"""`output.window`: the part of the domain that frames hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sgmpi.case.basics import Axis
from sgmpi.case.messages import show
from sgmpi.case.values import LARGEST, Values, items
from sgmpi.errors import CaseError

_SLACK = 1e-6
"""In cells. Round-off may put a node this far outside an end that was meant to lie on it."""


def read_window(
    given: Any, axes: Mapping[str, Axis], values: Values
) -> dict[str, tuple[float, float]] | None:
    """Return the ends along each axis that the window limits, or None if it limits none."""
    if not isinstance(given, Mapping):
        raise CaseError(f"output.window: {show(given)} is not a table. Write {{x = [2, 5]}}.")
    window = {}
    for name in sorted(given):
        key = f"output.window.{name}"
        if name not in axes:
            raise CaseError(f"{key}: the domain has no {name}. Leave it out.")
        ends = items(key, given[name], "[2, 5], or [0, 0] for one line of nodes", length=2)
        low, high = window[name] = (
            values.number(key, ends[0], -LARGEST, LARGEST),
            values.number(key, ends[1], -LARGEST, LARGEST),
        )
        if low > high:
            raise CaseError(f"{key}: {show([low, high])} is empty. Give [lowest, highest].")
        if not nodes_within(axis := axes[name], (low, high)):
            raise CaseError(
                f"{key}: {show([low, high])} holds no node. The nodes lie {axis.h:.6g} apart "
                f"within {show(axis.ends)}; equal ends in there take the nearest."
            )
    return window or None


def nodes_within(axis: Axis, ends: tuple[float, float] | None) -> range:
    """Return the nodes between these ends, or the nearest one if they are equal."""
    if ends is None:
        return range(axis.nodes)
    low, high = ((end - axis.start) / axis.h for end in ends)
    if high < -_SLACK or low > axis.cells + _SLACK:
        return range(0)
    if ends[0] == ends[1]:
        nearest = math.floor(low + 0.5) % axis.nodes
        return range(nearest, nearest + 1)
    return range(
        math.ceil(max(low - _SLACK, 0)), math.floor(min(high + _SLACK, axis.nodes - 1)) + 1
    )
