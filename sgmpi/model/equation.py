"""The equation on one rank's block, in the form that every scheme and observer takes it.

u_tt + β u_t - α Δ_h u - σ Δ_h u_t = -φ V'(u) + F + η
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sgmpi.case import Array, ArrayFile, Case, Expression, Field
from sgmpi.case.combinations import check_damping
from sgmpi.grid.blocks import Grid
from sgmpi.grid.halo import Halo
from sgmpi.machine.parallel import together
from sgmpi.model.dirichlet import Walls
from sgmpi.model.neumann import inflows, neumann_data
from sgmpi.model.operator import Operator
from sgmpi.model.state import State


class Model:
    """Its fields have `margin` layers of ghosts. Making one is collective.

    `values` gives a field that does not change in time on this rank's nodes.
    """

    def __init__(
        self, case: Case, grid: Grid, margin: int, values: Callable[[Field], Array | float]
    ) -> None:
        self.case, self.grid = case, grid
        self.halo = Halo(grid, margin)
        self.layout = layout = self.halo.layout
        self.operator = Operator(grid, layout, 2 * grid.reach)
        equation, forcing = case.equation, case.equation.forcing
        self.drive: Expression | None = None
        """The forcing, if it changes in time."""
        if not isinstance(forcing, ArrayFile) and "t" in forcing.uses:
            self.drive = forcing
        with together(grid.comm):
            self.beta = layout.coefficient(values(equation.beta))
            self.phi = layout.coefficient(values(equation.phi))
            self.steady_forcing = 0.0 if self.drive else values(forcing)
            has_walls = any(side.kind == "dirichlet" for side in case.sides.values())
            self.walls = Walls(case, self.operator) if has_walls else None
            self.inflows = inflows(case, self.operator)
        self.beta_range = grid.extremes(layout.nodes_of(self.beta))
        self.phi_max = max(np.abs(grid.extremes(layout.nodes_of(self.phi))).tolist())
        check_damping(case, self.beta_range[1])
        self.has_jump = bool(case.x.jump or case.y.jump)
        self.moving_walls = self.walls if self.walls and self.walls.moving else None

    def settle(self, state: State, *changes: Array) -> float:
        """Fill the ghosts of a loaded state; at step 0, impose the Dirichlet data. Collective.

        `changes` are its further fields, which are 0 on the walls. Returns the largest change to u.
        """
        change = 0.0
        if self.walls and state.step == 0:
            with together(self.grid.comm):
                change = self.walls.impose(0.0, state.u, state.v)
            change = self.grid.extremes(np.array(change))[1]
            for field in changes:
                field.flat[self.walls.offsets] = 0.0
        self.halo.exchange("phase", state.u)()
        self.halo.exchange("change", state.v, *changes)()
        return change

    @property
    def is_driven(self) -> bool:
        """Whether there is a forcing or Neumann data."""
        forcing = self.case.equation.forcing
        return (
            isinstance(forcing, ArrayFile) or forcing.constant != 0 or bool(neumann_data(self.case))
        )

    @property
    def is_conservative(self) -> bool:
        """Whether nothing does work on the field, or takes energy from it."""
        is_lossy = self.beta_range[1] > 0 or self.case.equation.sigma > 0
        return not (self.is_driven or is_lossy or self.moving_walls)
