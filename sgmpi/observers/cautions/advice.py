"""The numbers that cautions suggest."""

from __future__ import annotations

import math


def rounded_down(value: float) -> float:
    """To 1, 2 or 5 times a power of 10, which divides most round times."""
    unit = 10.0 ** math.floor(math.log10(value))
    return unit * max((k for k in (2, 5) if k * unit <= value), default=1)
