"""The potential V(u) = 1 - cos u, in the three forms that the energy and the schemes need.

All take and give Vectors.
"""

from __future__ import annotations

from typing import Any

from sgmpi.jit.compiling import inline
from sgmpi.jit.sine import sine, sine_and_rough_cosine
from sgmpi.jit.vectors import any_above, where_above

# A Chebyshev fit in d² to (sin(d/2)/(d/2) - 1)/d², for |d| ≤ 1.
_SINC = (
    -0.04166666666666659,
    0.0005208333333295159,
    -3.100198382154695e-06,
    1.0764492275808386e-08,
    -2.436712235127391e-11,
)


@inline
def height(u: Any) -> Any:
    """V(u), with its digits kept near a minimum."""
    half = sine(0.5 * u)
    return 2.0 * half * half


@inline
def slope(u: Any) -> Any:
    """V'(u)"""
    return sine(u)


@inline
def quotient(u: Any, d: Any) -> Any:
    """Q = (V(u + d) - V(u))/d, right to round-off at every d; and roughly d ∂Q/∂d.

    Q is the paper's -q, written as sin(u + d/2) · sin(d/2)/(d/2).
    """
    z, half = d * d, 0.5 * d
    middle, cosine = sine_and_rough_cosine(u, half)
    series = _SINC[0] + z * (_SINC[1] + z * (_SINC[2] + z * (_SINC[3] + z * _SINC[4])))
    value = middle * (1.0 + z * series)
    change = half * cosine - (z * (1 / 12)) * middle
    if any_above(z, 1.0):
        value = where_above(z, 1.0, middle * (sine(half) / half), value)
        change = where_above(z, 1.0, slope(u + d) - value, change)
    return value, change
