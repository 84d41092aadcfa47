"""A picture as a region: inside is brighter than half way from its darkest to its brightest."""

from __future__ import annotations

from typing import Any

import numpy as np

_PIXELS_AT_ONCE = 1 << 20
_ROUND_OFF = 1e-6
"""Brightness that is half way but for round-off counts as not brighter."""
_GROUND = 0.2
"""The darkest flat area is the ground if it lies within this share of the range from the darkest
pixel. Resizing a picture leaves a darker fringe along its edges."""
_RAMP_STEP, _RAMP_RATIO = 0.02, 4
"""A wide blur has flat steps too. The next shade then lies within this share of the range, and has
at least one pixel for so many of the step's."""


def mask_of(picture: Any) -> tuple[Any, str | None]:
    """Return which pixels are inside, and a warning if a flat area of middling shade is not."""
    height, width = picture.shape
    shades, rows = np.empty((height, width), np.float32), max(1, _PIXELS_AT_ONCE // width)
    for j in range(0, height, rows):
        shades[j : j + rows] = picture[j : j + rows, :]
    darkest, brightest = (float(end.reduce(shades, None)) for end in (np.fmin, np.fmax))
    if not darkest < brightest:
        return shades > 0, None
    half_way = (darkest + brightest) / 2
    is_inside = shades > half_way + _ROUND_OFF
    dropped = _flat_shade(shades, (shades > darkest) & ~is_inside, darkest, brightest - darkest)
    if dropped is None:
        return is_inside, None
    return is_inside, (
        f"a flat area of brightness {dropped:.3g} counts as outside, since inside is what is "
        f"brighter than {half_way:.3g}, half way between the darkest pixel and the brightest. "
        "Paint all that is inside white, and all that is outside black"
    )


def _flat_shade(shades: Any, is_dropped: Any, darkest: float, contrast: float) -> float | None:
    """Return the brightest shade that fills 3 × 3 dropped pixels and is not the ground's."""
    if not is_dropped.any():
        return None
    middle, (height, width) = shades[1:-1, 1:-1], shades.shape
    is_flat = np.ones(middle.shape, bool)
    for j, i in np.ndindex(3, 3):
        is_flat &= middle == shades[j : height - 2 + j, i : width - 2 + i]
    flat = np.unique(middle[is_flat & is_dropped[1:-1, 1:-1]])
    if flat.size and flat[0] < darkest + _GROUND * contrast and darkest not in middle[is_flat]:
        flat = flat[1:]
    levels, counts = np.unique(shades[shades > darkest], return_counts=True)
    k = levels.searchsorted(flat)
    is_apart = levels[k + 1] - flat > _RAMP_STEP * contrast
    flat = flat[is_apart | (counts[k] > _RAMP_RATIO * counts[k + 1])]
    return float(flat[-1]) if flat.size else None
