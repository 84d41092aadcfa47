"""The potential energy Σ c V(u), and the restoring forces that come from it.

A V is None for the sine's own, 1 - cos u, or else a tree of potential_tree.py, whose arrays
have been loaded. All functions take and give Vectors.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from numba import types

from sgmpi.jit.compiling import by_type, inline
from sgmpi.jit.sine import sinc_of_half, sine, sine_and_rough_cosine
from sgmpi.jit.vectors import any_above, filled, magnitude, where_above
from sgmpi.model.divided_differences import jet
from sgmpi.model.potential_tree import ShiftedSine


class Term(NamedTuple):
    """One term c V(u), and through `others` the rest of the sum."""

    strength: Any
    """c: an array for a whole block, or a Vector for the nodes at hand."""
    potential: Any
    others: Any = None


@by_type
def potential_energy(terms: Any, u: Any) -> Any:
    """Return Σ c V(u)."""

    def of_sine(terms: Any, u: Any) -> Any:
        half = sine(0.5 * _angle(terms.potential, u))  # This form keeps the digits near a minimum.
        return weighed(terms.strength, 2.0 * half * half) + potential_energy(terms.others, u)

    def of_tree(terms: Any, u: Any) -> Any:
        value = jet(terms.potential, u, filled(0.0))[0]
        return weighed(terms.strength, value) + potential_energy(terms.others, u)

    return _variant(terms, _no_term, of_sine, of_tree)


@by_type
def restoring_force(terms: Any, u: Any) -> Any:
    """Return Σ c V'(u)."""

    def of_sine(terms: Any, u: Any) -> Any:
        return terms.strength * sine(_angle(terms.potential, u)) + restoring_force(terms.others, u)

    def of_tree(terms: Any, u: Any) -> Any:
        derivative = jet(terms.potential, u, filled(0.0))[2]
        return weighed(terms.strength, derivative) + restoring_force(terms.others, u)

    return _variant(terms, _no_term, of_sine, of_tree)


@by_type
def mean_restoring_force(terms: Any, u: Any, d: Any, with_change: Any) -> Any:
    """Return Q = Σ c (V(u + d) - V(u))/d, right to round-off at every d, and roughly d ∂Q/∂d.

    The second value means something only `with_change`. For the sine, the divided difference is
    the paper's -q, written as sin(u + d/2) · sin(d/2)/(d/2).
    """

    def of_sine(terms: Any, u: Any, d: Any, with_change: Any) -> Any:
        angle = _angle(terms.potential, u)
        middle, cosine = sine_and_rough_cosine(angle, 0.5 * d)
        mean, change = middle * sinc_of_half(d), d
        if with_change:
            change = (0.5 * d) * cosine - (d * d * (1 / 12)) * middle
            if any_above(d * d, 1.0):
                change = where_above(d * d, 1.0, sine(angle + d) - mean, change)
        more, its_change = mean_restoring_force(terms.others, u, d, with_change)
        return terms.strength * mean + more, terms.strength * change + its_change

    def of_tree(terms: Any, u: Any, d: Any, with_change: Any) -> Any:
        mean, change = filled(-0.0) + jet(terms.potential, u, d)[2], d
        if with_change:
            change = jet(terms.potential, u + d, filled(0.0))[2] - mean
        more, its_change = mean_restoring_force(terms.others, u, d, with_change)
        return weighed(terms.strength, mean) + more, weighed(terms.strength, change) + its_change

    return _variant(terms, lambda terms, u, d, with_change: (-0.0, -0.0), of_sine, of_tree)


def _variant(terms: Any, of_none: Any, of_sine: Any, of_tree: Any) -> Any:
    if terms == types.none:
        return of_none
    tree = terms[Term._fields.index("potential")]
    return of_sine if tree == types.none or tree.instance_class is ShiftedSine else of_tree


@by_type
def _angle(sine_tree: Any, u: Any) -> Any:
    """Return the argument of the sine: u, plus the phase if it has one."""
    if sine_tree == types.none:
        return lambda sine_tree, u: u
    return lambda sine_tree, u: u + sine_tree.phase


def _no_term(terms: Any, u: Any) -> Any:
    return -0.0  # Adding this compiles to nothing.


@inline
def weighed(weight: Any, value: Any) -> Any:
    """Return the product, which is 0 where the weight is: V need not be finite there."""
    return where_above(magnitude(weight), 0.0, weight * value, 0.0)
