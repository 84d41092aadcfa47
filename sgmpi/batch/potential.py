"""The potential energy Σ c V(u) of a batch. A back end takes its forces from model/potential.py."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sgmpi.batch.givens import Givens
from sgmpi.batch.opened import Known
from sgmpi.batch.tracing import Value, greater, is_finite, where
from sgmpi.case import Array, Case
from sgmpi.case.formulas.potential import Potential, is_sine
from sgmpi.case.formulas.program import part_of
from sgmpi.inputs.bounds import PROBE
from sgmpi.model.potential_terms import potentials_of
from sgmpi.model.potential_tree import tree_of, with_arrays

Strengths = Mapping[str, Any]
"""The c of each term, by its key. One that is left out is 0."""


class Potentials:
    """`case` is an open one, and x its nodes."""

    def __init__(self, case: Case, givens: Givens, x: Array) -> None:
        self.formulas, self._givens, self._x = potentials_of(case), givens, x
        self.are_sines = all(map(is_sine, self.formulas.values()))
        self._leaves: list[Value] = []
        self.trees = tuple(map(self._numbered_tree, self.formulas.values()))

    def operands(self, strengths: Strengths) -> tuple[Any, ...]:
        """Return the operands that batch/code.py calls `*potential`."""
        return *(strengths.get(key, 0.0) for key in self.formulas), *self._leaves

    def energy(self, u: Value, strengths: Strengths) -> Value:
        return u.trace.add("potential_energy", (u, *self.operands(strengths)), self._x.size)

    def force(self, u: Value, strengths: Strengths) -> Value:
        if not any(strengths.values()):
            return u.trace.value(0.0)
        return u.trace.add("restoring_force", (u, *self.operands(strengths)), self._x.size)

    def curvature(self, key: str, u: Value) -> Any:
        """Return the greatest |V''| of one term at these u, as inputs/bounds.py estimates it."""
        if is_sine(self.formulas[key]):
            return 1.0
        below, here, above = (self.energy(u + d, {key: 1.0}) for d in (-PROBE, 0.0, PROBE))
        found = abs(below + above - 2.0 * here).peak() / PROBE**2
        return where(is_finite(found), found, 1.0)

    def wavenumber(self, potential: Potential | None) -> Any:
        """Return the greatest k of any sin(k u) or cos(k u) in a potential."""
        found: Any = float(is_sine(potential))
        for step in potential.program if potential and not found else ():
            if step.op in ("sin", "cos") and "u" in step.uses:
                assert potential
                angle = part_of(potential.program, step.arguments[0])
                low, high = (self._givens.formula(angle, {"u": u}.get, self._x) for u in (0.5, 1.5))
                rise = abs(high - low)
                found = greater(where(is_finite(rise), rise, 0.0).peak(), found)
        return found

    def _numbered_tree(self, potential: Potential | None) -> Any:
        """Return the tree with the number of an input in place of each array."""
        parts = (
            [self._givens.evaluation(p.program, self._x) for p in potential.parts]
            if potential
            else []
        )
        first = len(self._leaves)

        def numbered(values: Array) -> Array:
            number = len(self._leaves)
            self._leaves.append(
                self._givens.input(partial(_leaf, potential, parts, number - first))
            )
            return np.array(number)

        return with_arrays(tree_of(potential, [part({}) for part in parts]), numbered)


def _leaf(
    potential: Potential | None, parts: list[Callable[[Known], Array]], number: int, known: Known
) -> Array:
    leaves: list[Array] = []
    with_arrays(tree_of(potential, [part(known) for part in parts]), leaves.append)
    return leaves[number]
