"""The sine of a Vector, right to a few units in the last place. libm's does not vectorise."""

from __future__ import annotations

import math
from typing import Any

from sgmpi.jit.compiling import inline
from sgmpi.jit.vectors import any_above, negated_if_odd, where_above

# π in two parts. The first is short, so its product with a whole number is exact.
_PI = (3.1415926218032837, 3.178650954705639e-08)
# Adding this rounds to a whole number, and leaves that number's parity in the last bit.
_ROUND = 1.5 * 2.0**52
LARGEST_ANGLE = 2.0**52
"""Beyond it the reduction fails, and the value is not even bounded."""
# A Chebyshev fit in x² to (sin(x)/x - 1)/x², for |x| ≤ π/2.
_SIN = (
    -0.16666666666666666,
    0.008333333333333316,
    -0.00019841269841254795,
    2.7557319219115013e-06,
    -2.505210761086116e-08,
    1.6058976915095007e-10,
    -7.643957622560617e-13,
    2.7312868913092307e-15,
)
# A Chebyshev fit in d² to (sin(d/2)/(d/2) - 1)/d², for |d| ≤ 1.
_SINC = (
    -0.04166666666666659,
    0.0005208333333295159,
    -3.100198382154695e-06,
    1.0764492275808386e-08,
    -2.436712235127391e-11,
)


@inline
def sine_and_rough_cosine(u: Any, offset: Any) -> Any:
    """Of u + offset, keeping the offset's digits when u is large. The cosine is right to 1e-3."""
    shifted = (u + offset) * (1 / math.pi) + _ROUND
    k = shifted - _ROUND
    x = negated_if_odd(((u - k * _PI[0]) - k * _PI[1]) + offset, shifted)
    z = x * x
    # In pairs, so that few operations wait for each other.
    zz = z * z
    high = (_SIN[4] + z * _SIN[5]) + zz * (_SIN[6] + z * _SIN[7])
    series = (_SIN[0] + z * _SIN[1]) + zz * ((_SIN[2] + z * _SIN[3]) + zz * high)
    return x + (x * z) * series, negated_if_odd(1.0 + z * (0.03705 * z - 0.4967), shifted)


@inline
def sine(u: Any) -> Any:
    return sine_and_rough_cosine(u, -0.0)[0]  # Adding -0.0 compiles to nothing.


@inline
def sinc_of_half(d: Any) -> Any:
    """sin(d/2)/(d/2)"""
    z = d * d
    value = 1.0 + z * (_SINC[0] + z * (_SINC[1] + z * (_SINC[2] + z * (_SINC[3] + z * _SINC[4]))))
    if any_above(z, 1.0):
        value = where_above(z, 1.0, sine(0.5 * d) / (0.5 * d), value)
    return value
