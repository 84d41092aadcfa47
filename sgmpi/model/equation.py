"""The equation on one rank's block, in the form that every scheme and observer takes it.

    m u_tt + β u_t - div(α ∇u) - div(σ ∇u_t) = -φ V'(u) + F + η

Each row is multiplied by the share ρ of its node: see medium.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sgmpi.case import Array, Case, constant, uses
from sgmpi.case.combinations import check_damping
from sgmpi.grid.blocks import Grid
from sgmpi.grid.halo import Halo
from sgmpi.machine.parallel import together
from sgmpi.model.dirichlet import Walls
from sgmpi.model.loads import loaded_sides
from sgmpi.model.medium import Bounds, Medium, Varying, check_region
from sgmpi.model.neumann import inflows, neumann_data
from sgmpi.model.operator import Operator
from sgmpi.model.potential_tree import tree_of
from sgmpi.model.state import State


class Model:
    """Its fields have `margin` layers of ghosts. Making one is collective.

    A coefficient that changes in time starts at its first values, and the scheme renews it.
    """

    def __init__(self, case: Case, grid: Grid, margin: int, medium: Medium, drawn: int = 0) -> None:
        """`drawn` is the number of steps of the seed's noise that earlier runs have used."""
        self.case, self.grid, self.medium, self.drawn = case, grid, medium, drawn
        self.halo = Halo(grid, margin)
        self.layout = self.halo.layout
        self.operator = Operator(grid, self.layout, case.scheme.space_order, medium)
        self.potential = tree_of(case.equation.potential)
        self.beta, self.phi = self.coefficient(medium.beta), self.coefficient(medium.phi)
        self.mass = self.share = self.outside = None
        """The first two are None if both are 1, and the last without a region."""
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
        self.area = (case.x.stop - case.x.start) * (case.y.stop - case.y.start)
        if not isinstance(medium.share, float):
            self.area = self.integral(np.ones(grid.shape))

    def coefficient(self, term: Varying) -> Array:
        """A new array with its first values, which has room for its later ones."""
        margin = self.layout.margin
        return self.layout.coefficient(
            self.medium.cut(term.first, margin), not term.is_flat, margin
        )

    def at(self, term: Varying, time: float) -> Callable[[Array], Array]:
        """One that changes, on one layer of ghosts, `time` steps after each of the given steps."""
        at, cut, time_at = term.at, self.medium.cut, self.case.time_at
        assert at
        return lambda steps: cut(at(time_at(steps + time)), 1)

    def new_state(self, history: Iterable[str] = ()) -> State:
        return State(self.layout, [*self.case.charges, *history], self.outside)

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
                field.flat[self.walls.offsets] = 0.0
        self.halo.exchange("phase", state.u)()
        self.halo.exchange("change", state.v, *changes)()
        return change

    def integral(self, values: Any) -> float:
        """Σ w f, of values on the owned nodes. Collective."""
        if self.share is not None:
            values = values * self.layout.nodes_of(self.share)
        return self.grid.integral(values)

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
        """Whether nothing but a changing φ does work on the field, or takes energy from it."""
        is_lossy = self.is_damped or self.case.equation.sigma != 0 or bool(self.case.loads)
        return not (self.is_driven or is_lossy or self.moving_walls)
