"""Telling coordinates from the numbers that only count rows and columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from sgmpi.case.arrays.data import Request
from sgmpi.case.basics import Array, Axis
from sgmpi.errors import CaseError

_ROUNDING = 1e-4
"""How far short of an end a printed coordinate may fall, as a share of the domain's length."""
_FAR_BEYOND = 3
"""Unnamed numbers whose range is so many times the domain's are hardly its coordinates."""


def slack(axis: Axis) -> float:
    return _ROUNDING * (axis.stop - axis.start)


def counts(labels: Array) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    return labels[0] in (0, 1) and bool((labels[1:] == labels[:-1] + 1).all())


def is_monotonic(labels: Array) -> bool:
    return bool((labels[1:] > labels[:-1]).all() or (labels[1:] < labels[:-1]).all())


def spans(labels: Array, axis: Axis) -> bool:
    """Whether they reach from end to end, or on a periodic axis to one spacing before the end."""
    low, high, length = float(labels.min()), float(labels.max()), axis.stop - axis.start
    stops = [axis.stop, axis.stop - length / labels.size][: 1 + axis.periodic]
    near = 10 * slack(axis)
    return abs(low - axis.start) <= near and any(abs(high - stop) <= near for stop in stops)


def covers(labels: Array, axis: Axis) -> bool:
    return bool(max(labels.min() - axis.start, axis.stop - labels.max()) <= slack(axis))


def is_comparable(numbers: Array, axis: Axis) -> bool:
    return bool(np.ptp(numbers) <= _FAR_BEYOND * (axis.stop - axis.start))


def meant(labels: Any, axis: Axis, request: Request, is_named: bool = True) -> Array | None:
    """The labels along an axis as its coordinates, or None if they are only an index.

    An index is made of integers that count. `is_named` says that the file calls them x or y.
    """
    if labels is None:
        return None
    array, coordinates = request.array, labels.astype(np.float64)
    if labels.dtype.kind not in "iu" or not counts(coordinates) or array.coordinates is not None:
        return coordinates
    if labels.size == 1 or (not array.resample and labels.size == axis.nodes):
        return None
    if spans(coordinates, axis):
        return coordinates
    if not covers(coordinates, axis):
        return coordinates if is_named else None
    # Either the file reaches beyond the domain, or it is meant to be squeezed into it.
    length = axis.stop - axis.start
    if is_named and length > 1:
        return coordinates
    if not is_named and labels[0] == 0 and 2 * length <= labels[-1]:
        return None
    raise may_only_count(labels)


def may_only_count(labels: Array) -> CaseError:
    return CaseError(
        f"the labels {labels[0]:g} to {labels[-1]:g} may be coordinates, or may only count. "
        "Add coordinates = true, or coordinates = false to fit all the values into the domain."
    )
