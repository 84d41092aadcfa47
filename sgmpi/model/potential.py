"""The potential V(u), in the three forms that the energy and the schemes need.

A potential is None for the sine's own, V = 1 - cos u, or else a tree of potential_tree.py. All
functions take and give Vectors.
"""

from __future__ import annotations

from typing import Any

from numba import types

from sgmpi.jit.compiling import by_type
from sgmpi.jit.sine import sinc_of_half, sine, sine_and_rough_cosine
from sgmpi.jit.vectors import any_above, filled, where_above
from sgmpi.model.coefficients import weighed
from sgmpi.model.divided_differences import jet


@by_type
def height(potential: Any, u: Any) -> Any:
    """V(u)"""

    def of_sine(potential: Any, u: Any) -> Any:
        half = sine(0.5 * u)  # This form keeps the digits near a minimum.
        return 2.0 * half * half

    def of_tree(potential: Any, u: Any) -> Any:
        return jet(potential, u, filled(0.0))[0]

    return of_sine if potential == types.none else of_tree


@by_type
def pull(potential: Any, phi: Any, value: Any) -> Any:
    """φ times a value of the potential, which is 0 where φ is, finite or not."""
    if potential == types.none:
        return lambda potential, phi, value: phi * value
    return lambda potential, phi, value: weighed(phi, value)


@by_type
def slope(potential: Any, u: Any) -> Any:
    """V'(u)"""

    def of_sine(potential: Any, u: Any) -> Any:
        return sine(u)

    def of_tree(potential: Any, u: Any) -> Any:
        return filled(-0.0) + jet(potential, u, filled(0.0))[2]

    return of_sine if potential == types.none else of_tree


@by_type
def quotient(potential: Any, u: Any, d: Any, with_change: Any) -> Any:
    """Q = (V(u + d) - V(u))/d, right to round-off at every d; and if asked, roughly d ∂Q/∂d.

    For the sine, Q is the paper's -q, written as sin(u + d/2) · sin(d/2)/(d/2).
    """

    def of_sine(potential: Any, u: Any, d: Any, with_change: Any) -> Any:
        middle, cosine = sine_and_rough_cosine(u, 0.5 * d)
        value, change = middle * sinc_of_half(d), d
        if with_change:
            change = (0.5 * d) * cosine - (d * d * (1 / 12)) * middle
            if any_above(d * d, 1.0):
                change = where_above(d * d, 1.0, sine(u + d) - value, change)
        return value, change

    def of_tree(potential: Any, u: Any, d: Any, with_change: Any) -> Any:
        value = filled(-0.0) + jet(potential, u, d)[2]
        return value, slope(potential, u + d) - value if with_change else d

    return of_sine if potential == types.none else of_tree
