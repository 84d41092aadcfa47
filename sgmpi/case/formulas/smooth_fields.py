"""`smooth(n, length)`: a Gaussian random field that is a function of position, not of the grid.

White noise sits on a lattice of knots, at most length/2 apart, and is blurred by exp(-r²/length²).
The result has the correlation exp(-r²/(2 length²)) and the variance 1, both to within 1e-8. The
blur separates, so it is one sparse product along each axis, and a point needs only knots near it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.basics import Array
from sgmpi.case.formulas.random_fields import normal

_KNOTS_PER_LENGTH = 2
"""With so many, the variance ripples by 2 exp(-2π²), which is 5e-9."""
_REACH = 6
"""In lengths. Beyond it the blur is below round-off, so cutting it off leaves the field smooth."""
_FLAT = 2
"""A field whose length is so many periods is constant along that axis, to round-off."""
_TILE = 1024
"""At most about so many knots and points, together, are worked on at once along each axis."""


class _Blur(NamedTuple):
    """The weights with which some neighbouring points along one axis take their knots' noise."""

    points: slice
    knots: Array
    weights: Any
    """A sparse matrix [point, knot]."""


def smooth(key: Any, x: Any, y: Any, length: float, period_x: float, period_y: float) -> Any:
    """Return the fields of these keys at the points (x, y). All three broadcast.

    An axis between walls has an infinite period, and one that the case lacks has the period 0.
    """
    (keys, k), (xs, i), (ys, j) = map(_distinct, (key, x, y))
    values = np.empty((keys.size, ys.size, xs.size))
    along_y = list(_blurs(ys, length, period_y))
    for across in _blurs(xs, length, period_x):
        for up in along_y:
            for field, own_key in zip(values, keys, strict=True):
                noise = normal(own_key, across.knots[:, None], up.knots)
                field[up.points, across.points] = up.weights @ (across.weights @ noise).T
    return values[k, j, i]


def _distinct(numbers: Any) -> tuple[Array, Any]:
    """Return the distinct numbers, rising, and each given one's index among them."""
    rising, index = np.unique(numbers, return_inverse=True)
    return rising, index.reshape(np.shape(numbers))


def _blurs(points: Array, length: float, period: float) -> Iterator[_Blur]:
    """Yield the blur of rising points, piece by piece. A point's weights depend on it alone."""
    from scipy.sparse import csr_array

    if _FLAT * period <= length:
        yield _Blur(slice(None), np.zeros(1), csr_array(np.ones((points.size, 1))))
        return
    spacing, count, variance = length / _KNOTS_PER_LENGTH, math.inf, 1.0
    if period < math.inf:
        count = math.ceil(period / spacing)
        spacing = period / count
        images = np.arange(-2 * _REACH * _FLAT, 2 * _REACH * _FLAT + 1) * (period / length)
        variance = np.exp(-(images**2) / 2).sum()  # Each point also correlates with its own images.
    width = length / spacing
    height = (variance * width * math.sqrt(math.pi / 2)) ** -0.5
    taps = np.arange(2 * math.ceil(_REACH * width))
    places = points / spacing
    first = np.floor(places) - (taps.size // 2 - 1)
    # Knots that lie between the reach of two neighbouring points are left out.
    columns = np.diff(first, prepend=first[:1]).clip(max=taps.size).cumsum().astype(np.int64)
    tiles = (columns + np.arange(points.size)) // _TILE
    for start, stop in pairwise([*np.flatnonzero(np.diff(tiles, prepend=-1)), points.size]):
        near = first[start:stop, None] + taps
        index = columns[start:stop, None] - columns[start] + taps
        knots = np.empty(index[-1, -1] + 1)
        knots[index] = near % count if count < math.inf else near
        weights = height * np.exp(-np.square((places[start:stop, None] - near) / width))
        rows = np.arange(len(near) + 1) * taps.size
        yield _Blur(slice(start, stop), knots, csr_array((weights.ravel(), index.ravel(), rows)))
