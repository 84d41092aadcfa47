"""What a sweep's column takes from the values of a measure at every step of its window.

The functions know no loop. So they take one run's numbers, or the arrays and Vectors of many.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.jit.compiling import pasted
from sgmpi.jit.vectors import where_above


class Window(NamedTuple):
    """The sums so far. The first value has half its weight, as the last will have in `column`."""

    total: Any
    origin: Any
    """The first value. Deviations from it keep their digits, however large the mean."""
    deviations: Any
    squares: Any
    greatest: Any
    least: Any


def opened(value: Any) -> Window:
    """Return the window of this first value alone. Compiled code may paste this function."""
    return Window(0.5 * value, value, 0.0 * value, 0.0 * value, value, value)


@pasted
def widened(window: Window, value: Any) -> Window:
    """Return the window with one more step. For compiled code, on Vectors."""
    deviation = value - window.origin
    return Window(
        window.total + value,
        window.origin,
        window.deviations + deviation,
        window.squares + deviation * deviation,
        where_above(value, window.greatest, value, window.greatest),
        where_above(value, window.least, window.least, value),
    )


def column(over: str, window: Window, last: Any, steps: Any) -> Any:
    """Return what `over` asks of a window of at least one step, whose latest value is `last`.

    The mean and the standard deviation are those over time, by the trapezoidal rule.
    """
    if over == "mean":
        return (window.total - 0.5 * last) / steps
    if over == "std":
        deviation = last - window.origin
        mean = (window.deviations - 0.5 * deviation) / steps
        mean_square = (window.squares - 0.5 * deviation * deviation) / steps
        return np.sqrt(np.maximum(mean_square - mean * mean, 0.0))
    return {"last": last, "max": window.greatest, "min": window.least}[over]
