"""Reading coefficients in kernels. One that a case does not have is None, and costs nothing."""

from __future__ import annotations

from typing import Any

from numba import types

from sgmpi.jit.compiling import by_type, inline
from sgmpi.jit.vectors import load, magnitude, prefetch, where_above


@inline
def row_start(coefficient: Any, j: int) -> int:
    """The offset of row j in a coefficient, which has a single row if it does not vary in y."""
    return j * coefficient.shape[1] if coefficient.shape[0] > 1 else 0


@by_type
def times(value: Any, coefficient: Any, j: Any, i: Any) -> Any:
    """A Vector times the coefficient from [j, i] on, where None counts as 1."""
    if coefficient == types.none:
        return lambda value, coefficient, j, i: value
    return lambda value, coefficient, j, i: value * load(coefficient, row_start(coefficient, j) + i)


@by_type
def part(value: Any, coefficient: Any, j: Any, i: Any) -> Any:
    """The same, where None counts as 0."""
    if coefficient == types.none:
        return lambda value, coefficient, j, i: 0.0
    return lambda value, coefficient, j, i: times(value, coefficient, j, i)


@by_type
def over(value: Any, coefficient: Any, j: Any, i: Any) -> Any:
    """The quotient, where both None and 0 count as 1."""

    def divided(value: Any, coefficient: Any, j: Any, i: Any) -> Any:
        divisor = load(coefficient, row_start(coefficient, j) + i)
        return value / where_above(divisor, 0.0, divisor, 1.0)

    return (lambda value, coefficient, j, i: value) if coefficient == types.none else divided


@inline
def at_node(coefficient: Any, offset: int) -> float:
    """Its value at the node that has this offset in a field."""
    return coefficient.flat[offset % coefficient.size]


@inline
def weighed(weight: Any, value: Any) -> Any:
    """Their product, which is 0 with the weight: a potential need not be finite in the padding."""
    return where_above(magnitude(weight), 0.0, weight * value, 0.0)


@by_type
def fetch(coefficient: Any, j: Any, i: Any) -> Any:
    """Ask memory for it ahead of its use."""
    if coefficient == types.none:
        return lambda coefficient, j, i: None
    return lambda coefficient, j, i: prefetch(coefficient, row_start(coefficient, j) + i)
