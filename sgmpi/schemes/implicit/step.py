"""The scheme of Kang, Feng, Cheng and Guo. With d = u⁺ - u:

    (v⁺ - v)/dt + β d/dt - (α/2) Δ_h(u⁺ + u) - (σ/dt) Δ_h d = φ q(u, d) + F(t + dt/2) + η
    v⁺ = 2 d/dt - v,        q(u, d) = (cos(u + d) - cos u)/d

Without v⁺ that is A d = b + φ q(u, d). kernels.py has these terms, matrix.py has A, and
iteration.py solves for d. Time order 4 is five such steps, of which the third goes backward. Each
keeps the energy, and so the whole does.
"""

from __future__ import annotations

from functools import partial
from itertools import accumulate

import numpy as np

from sgmpi.errors import SolverError
from sgmpi.jit.tasks import KernelError, Task, repeated
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.noise import adding_noise
from sgmpi.model.source import Moment, Source, timetable_of
from sgmpi.model.state import Snapshot, State
from sgmpi.schemes.implicit import kernels
from sgmpi.schemes.implicit.cg_amg import conjugate_gradients
from sgmpi.schemes.implicit.chebyshev import chebyshev
from sgmpi.schemes.implicit.iteration import COUNTS, NOT_FINITE, STATUS, Correction, iteration
from sgmpi.schemes.implicit.matrix import SUBSTEPS, StepMatrix
from sgmpi.schemes.implicit.moving_walls import WallTasks, wall_tasks
from sgmpi.schemes.implicit.tridiagonal import tridiagonal


class Implicit:
    """A Scheme. Its state also has d, which between steps is the guess for the next."""

    def __init__(self, model: Model) -> None:
        case, grid = model.case, model.grid
        self._model = model
        self._substeps = substeps = SUBSTEPS[case.scheme.time_order]
        self.state = state = State(model.layout, history=["d"])
        self.matrix = StepMatrix.of(case, grid.comm.size, model.beta_range, model.phi_max)
        self.solver: str | None = self.matrix.resolve(case.solver.method)
        self.warnings = self.matrix.warnings(case.dt)
        self.is_slow = self.solver == "cg-amg" and self.matrix.favours_matrix_free
        self._status, self._until = np.zeros(1, STATUS), np.zeros(1, np.int64)
        self._timetable = timetable_of(model, len(substeps))
        self._b = model.layout.field()
        self._ghosts_of_u = _renewing_ghosts(model, state)
        walls = model.moving_walls
        with together(grid.comm):
            lifted = walls.columns().other if walls else None
            is_noisy = case.equation.temperature > 0
            self._source = Source(model, self._timetable, state.clock, lifted, is_noisy)
        bounds = (grid.comm.size, model.beta_range, model.phi_max)
        matrices = {length: StepMatrix.of(case, *bounds, length) for length in substeps}
        corrections = {length: self._correction(matrix) for length, matrix in matrices.items()}
        times, tasks = [0.0, *accumulate(substeps[:-1]), 1.0], []
        for k, length in enumerate(substeps):
            next_dt = substeps[(k + 1) % len(substeps)] * case.dt
            tasks += self._step(matrices[length], corrections[length], times[k : k + 2], next_dt)
        self._steps = repeated(tasks, state.clock, self._until)

    def start(self, snapshot: Snapshot) -> float:
        model, state, d = self._model, self.state, self.state.fields["d"]
        state.load(snapshot)
        if "d" not in snapshot.fields:
            np.multiply(state.v, self._substeps[0] * model.case.dt, out=d)
        return model.settle(state, d)

    def advance(self, steps: int) -> None:
        state, costs = self.state, self._model.grid.costs
        first = state.step
        try:
            while state.step < first + steps:
                self._until[0] = self._timetable.prepare(state.step, first + steps)
                self._steps()
        except KernelError:
            if not self._status["failure"][0]:
                raise
            raise self._failure() from None
        finally:
            *_, outer, inner, exchanges, reductions = self._status.item()
            self._status.view(np.int64)[-len(COUNTS) - 1 :] = 0
            costs.outer += outer
            costs.inner += inner
            costs.exchanges += (
                exchanges + (state.step - first) * len(self._substeps) * self._model.has_jump
            )
            costs.reductions += reductions

    def _correction(self, matrix: StepMatrix) -> Correction:
        is_direct = self.solver == "matrix-free" and matrix.is_line
        make = conjugate_gradients if self.solver == "cg-amg" else chebyshev
        arguments = (self._model, matrix, self.state.fields["d"], self._status)
        return tridiagonal(*arguments) if is_direct else make(*arguments)

    def _step(
        self, matrix: StepMatrix, correction: Correction, times: list[float], next_dt: float
    ) -> list[Task | None]:
        """The parts of one of the paper's steps, in order. Its start and end are `times`, in dt."""
        model, state, source = self._model, self.state, self._source
        case, equation, operator = model.case, model.case.equation, model.operator
        start, end = times
        mean, rate = equation.alpha / 2, equation.sigma / matrix.dt
        moment = Moment(
            forcing=(start + end) / 2, inflow=((start, mean - rate), (end, mean + rate))
        )
        terms = kernels.Terms(
            u=state.u,
            v=state.v,
            d=state.fields["d"],
            b=self._b,
            r=correction.residual,
            r_layout=correction.layout,
            scratch=model.layout.coefficient(0.0),
            layout=model.layout,
            weights=operator.weights,
            dt=matrix.dt,
            next_dt=next_dt,
            alpha=operator.stencil(equation.alpha),
            coupling=operator.stencil(matrix.coupling),
            sigma=operator.stencil(equation.sigma),
            shift=matrix.shift(model.beta),
            beta=model.beta,
            phi=model.phi,
            source=source.values,
            uniform_source=source.uniform(moment),
            has_budget=not model.is_conservative,
            budget=state.budget,
            clock=state.clock,
            status=self._status,
        )
        noise, walls = None, WallTasks()
        if equation.temperature > 0:
            noise = adding_noise(case, operator, model.beta, state.clock, source.values)
        if model.moving_walls:
            walls = wall_tasks(
                model, model.moving_walls, terms, self._timetable, matrix.coupling, end
            )
        surface_loss = [Task(kernels.surface_loss, terms)] if equation.sigma > 0 else []
        if surface_loss and model.moving_walls:
            fill = partial(model.halo.completion, field=terms.d)
            surface_loss = [fill("move"), *surface_loss, fill("change")]
        residual = Task(kernels.residual, terms)
        return [
            source.renewal(moment),
            noise,
            walls.lift,
            iteration(model.grid, matrix, case.solver, self._status, residual, correction),
            walls.work,
            *surface_loss,
            Task(kernels.finish, terms),
            walls.impose,
            self._ghosts_of_u,
        ]

    def _failure(self) -> SolverError:
        case = self._model.case
        what = f"did not converge in {case.solver.max_iterations} iterations"
        if self._status["failure"][0] == NOT_FINITE:
            what = "gave a value that is not finite"
        return SolverError(
            f"the step from t = {self.state.step * case.dt:.10g} {what}. "
            f"Try time.dt = {min(case.dt, self.matrix.safe_dt(case.dt)) / 2:.2g} or less"
        )


def _renewing_ghosts(model: Model, state: State) -> Task | None:
    """For the ghosts of u that are no plain copies, and would drift from their rule by rounding."""
    if model.has_jump:
        return model.halo.exchange("phase", state.u)
    return model.halo.completion("phase", state.u) if model.walls and model.grid.reach > 1 else None
