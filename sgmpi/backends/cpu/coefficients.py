"""Reading a node's coefficients. One that a case does not have is None, and costs nothing."""

from __future__ import annotations

from typing import Any

from numba import types

from sgmpi.jit.compiling import by_type, inline
from sgmpi.jit.vectors import filled, load, prefetch, where_above
from sgmpi.model.potential import Term


@inline
def row_start(coefficient: Any, j: int) -> int:
    """Return the offset of row j in a coefficient, which has one row if it does not vary in y."""
    return j * coefficient.shape[1] if coefficient.shape[0] > 1 else 0


@by_type
def value_at(coefficient: Any, j: Any, i: Any) -> Any:
    """Return the coefficient's Vector from [j, i] on. None gives 1, a factor that costs nothing."""
    if coefficient == types.none:
        return lambda coefficient, j, i: 1.0
    return lambda coefficient, j, i: load(coefficient, row_start(coefficient, j) + i)


@by_type
def part(value: Any, coefficient: Any, j: Any, i: Any) -> Any:
    """Return the value times the coefficient, where None counts as 0."""
    if coefficient == types.none:
        return lambda value, coefficient, j, i: -0.0
    return lambda value, coefficient, j, i: value * value_at(coefficient, j, i)


@by_type
def over(value: Any, coefficient: Any, j: Any, i: Any) -> Any:
    """Return the value over the coefficient, where both None and 0 count as 1."""

    def divided(value: Any, coefficient: Any, j: Any, i: Any) -> Any:
        divisor = value_at(coefficient, j, i)
        return value / where_above(divisor, 0.0, divisor, 1.0)

    return (lambda value, coefficient, j, i: value) if coefficient == types.none else divided


@by_type
def fetch(coefficient: Any, j: Any, i: Any) -> Any:
    """Ask memory for a coefficient ahead of its use."""
    if coefficient == types.none:
        return lambda coefficient, j, i: None
    return lambda coefficient, j, i: prefetch(coefficient, row_start(coefficient, j) + i)


@by_type
def terms_at(terms: Any, j: Any, i: Any) -> Any:
    """Return the potential's terms with the Vectors of their strengths and parts from [j, i] on."""

    def loaded(terms: Any, j: Any, i: Any) -> Any:
        tree = tree_at(terms.potential, (j, i))
        return Term(value_at(terms.strength, j, i), tree, terms_at(terms.others, j, i))

    return (lambda terms, j, i: None) if terms == types.none else loaded


@inline
def at_node(coefficient: Any, offset: int) -> float:
    """Return a coefficient's value at the node that has this offset in a field."""
    return coefficient.flat[offset % coefficient.size]


@by_type
def terms_at_node(terms: Any, offset: Any) -> Any:
    """Return the potential's terms with the values of this one node in every lane."""

    def loaded(terms: Any, offset: Any) -> Any:
        strength = filled(at_node(terms.strength, offset))
        return Term(strength, tree_at(terms.potential, offset), terms_at_node(terms.others, offset))

    return (lambda terms, offset: None) if terms == types.none else loaded


@by_type
def tree_at(node: Any, at: Any) -> Any:
    """Return a potential's tree with a Vector in place of each array.

    `at` is (j, i) for the values from there on, or an offset for that node's value in every lane.
    """
    if isinstance(node, types.Array):
        if isinstance(at, types.Integer):
            return lambda node, at: filled(at_node(node, at))
        return lambda node, at: value_at(node, at[0], at[1])
    if not _has_arrays(node):
        return lambda node, at: node
    kind = node.instance_class
    return (
        lambda node, at: kind(tree_at(node[0], at)),
        lambda node, at: kind(tree_at(node[0], at), tree_at(node[1], at)),
        lambda node, at: kind(tree_at(node[0], at), tree_at(node[1], at), tree_at(node[2], at)),
    )[len(node) - 1]


def _has_arrays(node: Any) -> bool:
    is_branch = isinstance(node, types.BaseTuple)
    return any(map(_has_arrays, node)) if is_branch else isinstance(node, types.Array)
