"""The equation on one rank's block, in the form that every scheme and observer takes it.

terms.py has the equation itself. Each row is multiplied by the share ρ of its node: see medium.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case, constant, uses
from sgmpi.case.combinations import check_damping
from sgmpi.grid.blocks import Grid
from sgmpi.grid.halo import Halo
from sgmpi.grid.layout import Layout
from sgmpi.machine.parallel import together
from sgmpi.model.dirichlet import Walls
from sgmpi.model.loads import loaded_sides
from sgmpi.model.medium import Bounds, Medium, Varying, check_region
from sgmpi.model.neumann import inflows, neumann_data
from sgmpi.model.operator import AnyStencil, Operator, Weights
from sgmpi.model.potential import Term
from sgmpi.model.potential_terms import potentials_of
from sgmpi.model.potential_tree import tree_of, with_arrays
from sgmpi.model.state import State


class Coefficients(NamedTuple):
    """The part of a Model that every loop over the block reads."""

    layout: Layout
    weights: Weights
    alpha: AnyStencil
    potential: Term
    mass: Array | None
    """None if it is 1 everywhere."""


class Model:
    """The fields of a model have `margin` layers of ghosts. Making one is collective.

    A coefficient that changes in time starts at its first values, and the scheme renews it.
    """

    def __init__(self, case: Case, grid: Grid, margin: int, medium: Medium, drawn: int = 0) -> None:
        """`drawn` is the number of steps of the seed's noise that earlier runs have used."""
        self.case, self.grid, self.medium, self.drawn = case, grid, medium, drawn
        self.halo = Halo(grid, margin)
        self.layout = self.halo.layout
        self.operator = Operator(grid, self.layout, case.scheme.space_order, medium, case.stack)
        self.beta = self.coefficient(medium.beta)
        self.formulas = potentials_of(case)
        self.potentials = {
            key: with_arrays(tree_of(v, medium.parts[key]), lambda a: self.coefficient(Varying(a)))
            for key, v in self.formulas.items()
        }
        """The tree of each V in `formulas`, whose arrays are coefficients."""
        self.strengths = {key: self.coefficient(c) for key, c in medium.strengths.items()}
        self.changing_strengths = {key: c for key, c in medium.strengths.items() if c.at}
        self.mass = self.share = self.outside = None
        """The mass and the share are None if both are 1, and `outside` without a region."""
        if not (isinstance(medium.mass, float) and medium.mass == 1):
            self.mass, self.share = (
                self.coefficient(Varying(c)) for c in (medium.mass, medium.share)
            )
        if case.domain.region is not None:
            self.outside = medium.cut(medium.share) == 0
        with together(grid.comm):
            has_walls = any(side.kind == "dirichlet" for side in case.sides.values())
            self.walls = Walls(case, self.operator) if has_walls else None
            self.inflows = inflows(case, self.operator, medium)
        self.loads = loaded_sides(case, self.operator, medium)
        self.has_jump = bool(case.x.jump or case.y.jump)
        self.moving_walls = self.walls if self.walls and self.walls.moving else None

        self.bounds = Bounds.of_all(grid.comm.allgather(medium.bounds))
        check_region(case, self.bounds, medium.probes)
        check_damping(case, self.bounds.beta)
        self.area = (case.x.stop - case.x.start) * (case.y.stop - case.y.start) * case.layers
        """That of all layers together."""
        if not isinstance(medium.share, float):
            self.area = self.integral(np.ones(grid.shape))

    def coefficients(self, strengths: Mapping[str, Array] | None = None) -> Coefficients:
        """`strengths` take the place of the model's own, which the scheme changes as it steps."""
        terms: Any = None
        for key, strength in reversed({**self.strengths, **(strengths or {})}.items()):
            terms = Term(strength, self.potentials[key], terms)
        operator = self.operator
        return Coefficients(self.layout, operator.weights, operator.coupled(1.0), terms, self.mass)

    def one_layer(self, is_metered: bool = True) -> Model:
        """Return a model whose grid and operator are those of a single layer. Collective.

        It serves the linear solvers of a stack's modes, which use no other part of a model.
        """
        layer, order = copy(self), self.operator.order
        layer.grid = self.grid.one_layer(is_metered)
        layer.halo = Halo(layer.grid, self.layout.margin)
        layer.layout = layer.halo.layout
        layer.operator = Operator(layer.grid, layer.layout, order, self.medium)
        return layer

    def coefficient(self, term: Varying) -> Array:
        """Return a new array with the term's first values, and with room for its later ones."""
        margin = self.layout.margin
        return self.layout.coefficient(
            self.medium.cut(term.first, margin), not term.is_flat, margin
        )

    def at(self, term: Varying, time: float) -> Callable[[Array], Array]:
        """Return a function of steps that gives a changing term `time` steps after each of them.

        Its values have one layer of ghosts.
        """
        at, cut, time_at = term.at, self.medium.cut, self.case.time_at
        assert at
        return lambda steps: cut(at(time_at(steps + time)), 1)

    def new_state(self, history: Sequence[str] = ()) -> State:
        return State(self.layout, self.case.charges, history, self.outside)

    def settle(self, state: State, *changes: Array) -> float:
        """Fill the ghosts of a loaded state; at step 0, impose the Dirichlet data. Collective.

        `changes` are its further fields, which are 0 on the walls. Returns the largest change to u.
        """
        change = 0.0
        if self.walls and state.step == 0:
            with together(self.grid.comm):
                change = self.walls.impose(self.case.time.start, state.u, state.v, self.share)
            change = self.grid.extremes(np.array(change))[1]
        for field in changes:
            field.flat[self.walls.offsets if self.walls else []] = 0.0
        self.halo.exchange("phase", state.u, changes=[state.v, *changes])()
        return change

    def is_free(self) -> Any:
        """Return which owned nodes of a layer are unknowns: in the region, and not Dirichlet."""
        is_free = np.outer(self.grid.y.is_free, self.grid.x.is_free)
        return is_free if self.outside is None else is_free & ~self.outside

    def integral(self, values: Any) -> float:
        """Σ w f, of values on the owned nodes. Collective."""
        if self.share is not None:
            values = values * self.layout.nodes_of(self.share)
        return self.grid.integral(values)

    def layer_sums(self, values: Array) -> Array:
        """Return this rank's share of Σ w f in each layer of a stack."""
        if self.share is not None:
            values = values * self.layout.nodes_of(self.share)
        return values @ self.grid.x.weights @ self.grid.y.weights

    def norms(self, values: Array) -> tuple[float, float]:
        """√(Σ w f²) and the largest |f|, leaving out NaN. Collective."""
        size = np.abs(values)
        if self.outside is not None:
            size[np.isnan(size)] = 0.0
        largest = self.grid.extremes(size)[1]
        return math.sqrt(self.integral(np.square(size, out=size))), largest

    @property
    def is_driven(self) -> bool:
        """Whether there is a forcing or Neumann data."""
        return constant(self.case.equation.forcing) != 0 or bool(neumann_data(self.case))

    @property
    def is_damped(self) -> bool:
        return self.bounds.beta > 0 or "t" in uses(self.case.equation.beta)

    @property
    def is_conservative(self) -> bool:
        """Whether the energy can change only through a strength that changes in time."""
        is_lossy = self.is_damped or self.case.equation.sigma != 0 or bool(self.case.loads)
        return not (self.is_driven or is_lossy or self.moving_walls)
