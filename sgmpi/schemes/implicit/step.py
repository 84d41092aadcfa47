"""The scheme of Kang, Feng, Cheng and Guo. With d = u⁺ - u:

    m (v⁺ - v)/dt + β d/dt - ½ div(α ∇(u⁺ + u)) - div(σ ∇d)/dt = φ q(u, d) + F + η
    v⁺ = 2 d/dt - v,        q(u, d) = -(V(u + d) - V(u))/d

The paper has m = 1, σ = 0, a constant α and V = 1 - cos u. β and F are those of t + dt/2, and φ is
the mean of its two ends.

Without v⁺ that is A d = b + φ q(u, d). kernels.py has these terms, matrix.py has A, and
iteration.py solves for d, or stiffness.py if A is extreme. Time order 4 is five such steps, of
which the third goes backward. Each keeps the energy, and so the whole does.
"""

from __future__ import annotations

from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import SolverError
from sgmpi.jit.sine import LARGEST_ANGLE
from sgmpi.jit.tasks import KernelError, Task, repeated
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.noise import adding_noise, bath_of
from sgmpi.model.phi_work import phi_work
from sgmpi.model.source import Moment, Source, timetable_of
from sgmpi.model.state import WORK, Snapshot, State
from sgmpi.model.timetable import refilling
from sgmpi.schemes.implicit import kernels
from sgmpi.schemes.implicit.cg_amg import conjugate_gradients
from sgmpi.schemes.implicit.chebyshev import chebyshev
from sgmpi.schemes.implicit.iteration import (
    COUNTS,
    NOT_FINITE,
    STATUS,
    TOO_STIFF,
    Correction,
    iteration,
)
from sgmpi.schemes.implicit.loads import add_to_diagonal, load_tasks
from sgmpi.schemes.implicit.matrix import SUBSTEPS, StepMatrix
from sgmpi.schemes.implicit.moving_walls import WallTasks, wall_tasks
from sgmpi.schemes.implicit.stiffness import (
    is_stiff,
    require_solvable,
    stiff_iteration,
    stiffness_of,
)
from sgmpi.schemes.implicit.tridiagonal import tridiagonal


class _System(NamedTuple):
    matrix: StepMatrix
    shift: Array
    """A's diagonal, but for the stencil."""
    steady: Array | None
    """The same without β, if that changes in time."""
    correction: Correction


class Implicit:
    """A Scheme. Its state also has d, which between steps is the guess for the next."""

    def __init__(self, model: Model) -> None:
        case, grid = model.case, model.grid
        self._model = model
        self._substeps = substeps = SUBSTEPS[case.scheme.time_order]
        self.state = state = model.new_state(history=["d"])
        self.matrix = StepMatrix.of(case, grid.comm.size, model.bounds)
        self.solver: str | None = self.matrix.resolve(case.solver.method)
        self.warnings = self.matrix.warnings(case.dt)
        self.is_slow = self.solver == "cg-amg" and self.matrix.favours_matrix_free
        self._status, self._until = np.zeros(1, STATUS), np.zeros(1, np.int64)
        self._timetable = timetable_of(model, len(substeps))
        self._b = model.layout.field()
        self._ghosts_of_u = _renewing_ghosts(model, state)
        disturbed = [side.offsets for side in model.loads]
        if model.moving_walls:
            disturbed.append(model.moving_walls.columns(*self.matrix.coupling).other)
        with together(grid.comm):
            self._source = Source(model, self._timetable, state.clock, disturbed, case.is_noisy)
        systems = {length: self._system(length) for length in dict.fromkeys(substeps)}
        times, tasks = [0.0, *accumulate(substeps[:-1]), 1.0], []
        for k, length in enumerate(substeps):
            next_dt = substeps[(k + 1) % len(substeps)] * case.dt
            tasks += self._step(systems[length], times[k : k + 2], next_dt)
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
            substeps = (state.step - first) * len(self._substeps)
            if self._model.grid.rounds_alike:
                costs.exchanges += exchanges + substeps * self._model.has_jump
            else:
                costs.exchanges += exchanges + outer + 2 * substeps
            costs.reductions += reductions

    def _system(self, length: float) -> _System:
        """For the substeps of this length."""
        model, layout = self._model, self._model.layout
        matrix = StepMatrix.of(model.case, model.grid.comm.size, model.bounds, length)
        require_solvable(model, matrix, self.solver)
        beta = 0 * model.beta if model.medium.beta.at else model.beta
        values = layout.nodes_of(matrix.shift(beta, 1.0 if model.mass is None else model.mass))
        # In a block of one row, the values cannot show that later ones will differ from row to row.
        shift = layout.coefficient(values, whole=bool(model.loads) or len(model.beta) > 1)
        add_to_diagonal(model, shift, matrix.dt)
        make = conjugate_gradients if self.solver == "cg-amg" else chebyshev
        make = tridiagonal if self.solver == "matrix-free" and matrix.is_line else make
        correction = make(model, matrix, shift, self.state.fields["d"], self._status)
        if not model.grid.rounds_alike:
            fetch = model.halo.exchange("change", self.state.fields["d"])
            correction = correction._replace(task=Task.of_all([correction.task, fetch]))
        return _System(matrix, shift, shift.copy() if model.medium.beta.at else None, correction)

    def _step(self, system: _System, times: list[float], next_dt: float) -> list[Task | None]:
        """The parts of one of the paper's steps, in order. Its start and end are `times`, in dt."""
        model, state, source, timetable = self._model, self.state, self._source, self._timetable
        matrix, correction, operator = system.matrix, system.correction, model.operator
        (start, end), rate = times, 1 / matrix.dt
        moment = Moment(forcing=(start + end) / 2, inflow=((start, 0.5, -rate), (end, 0.5, rate)))
        # That spares the residual one whole array, and memory is what bounds it.
        is_split = model.mass is not None and not (model.loads or model.medium.beta.at)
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
            alpha=operator.stencil(1.0),
            coupling=operator.stencil(*matrix.coupling),
            sigma=operator.stencil(0.0, 1.0),
            potential=model.potential,
            mass=model.mass,
            share=source.share,
            shift=model.beta / matrix.dt if is_split else system.shift,
            shift_per_mass=matrix.shift(0.0) * is_split,
            beta=model.beta,
            phi=model.phi,
            source=source.values,
            uniform_source=source.uniform(moment),
            has_budget=not model.is_conservative,
            budget=state.budget,
            clock=state.clock,
            status=self._status,
        )
        bath, warming = (
            bath_of(model, state.clock, timetable) if model.case.is_noisy else (None, None)
        )
        loads = [load_tasks(side, state, terms, bath) for side in model.loads]
        walls = WallTasks()
        if model.moving_walls:
            walls = wall_tasks(model, model.moving_walls, terms, timetable, matrix.coupling, end)
        surface_loss = [Task(kernels.surface_loss, terms)] if model.case.equation.sigma != 0 else []
        if surface_loss and model.moving_walls:
            fill = partial(model.halo.completion, field=terms.d)
            surface_loss = [fill("move"), *surface_loss, fill("change")]
        new_phi, half_of_its_work = self._changing_phi(start, end)
        return [
            *self._changing_beta(system, moment.forcing),
            new_phi,
            source.renewal(moment),
            warming,
            adding_noise(model, bath, source.values) if bath else None,
            *(task for before, _ in loads for task in before),
            walls.lift,
            self._iteration(system, terms),
            *(after for _, after in loads),
            walls.work,
            *surface_loss,
            half_of_its_work,
            Task(kernels.finish, terms),
            walls.impose,
            half_of_its_work,
            self._ghosts_of_u,
        ]

    def _iteration(self, system: _System, terms: kernels.Terms) -> Task:
        model, matrix, correction = self._model, system.matrix, system.correction
        if is_stiff(model, matrix):
            return stiff_iteration(model, matrix, terms, system.shift, correction)
        return iteration(model, matrix, self._status, Task(kernels.residual, terms), correction)

    def _changing_beta(self, system: _System, time: float) -> list[Task | None]:
        model, term, clock = self._model, self._model.medium.beta, self.state.clock
        if term.at is None:
            return []
        at, dt, table = model.at(term, time), system.matrix.dt, self._timetable.coefficient
        betas = table(model.layout, term.is_flat, at)
        shifts = table(model.layout, term.is_flat, lambda steps: at(steps) / dt)
        renewals = [
            refilling(model.beta, betas, clock),
            refilling(system.shift, shifts, clock, system.steady),
        ]
        return [*renewals, system.correction.renewal]

    def _changing_phi(self, start: float, end: float) -> tuple[Task | None, Task | None]:
        """Its work is Σ w (φ⁺ - φ)(V(u) + V(u⁺))/2."""
        model, term, state = self._model, self._model.medium.phi, self.state
        if term.at is None:
            return None, None
        before, after = model.at(term, start), model.at(term, end)
        table = partial(self._timetable.coefficient, model.layout, term.is_flat)
        means = table(lambda steps: (before(steps) + after(steps)) / 2)
        changes = table(lambda steps: after(steps) - before(steps))
        work = phi_work(model, state, changes, 0.5, state.budget[WORK:])
        return refilling(model.phi, means, state.clock), work

    def _failure(self) -> SolverError:
        """Collective."""
        case = self._model.case
        which = f"the step from t = {case.time_at(self.state.step):.10g}"
        if self._status["failure"][0] == TOO_STIFF:
            return SolverError(
                f"{which} is too stiff to solve in double precision: {stiffness_of(self.matrix)}"
            )
        size = self._model.grid.extremes(np.abs(self.state.nodes["u"]))[1]
        if size > LARGEST_ANGLE and not case.equation.potential:
            return SolverError(
                f"{which} failed, since u reaches {size:.3g}, where double precision has no sine. "
                "Scale u down, or take a multiple of 2*pi off it"
            )
        what = f"did not converge in {case.solver.max_iterations} iterations"
        if self._status["failure"][0] == NOT_FINITE:
            what = "gave a value that is not finite"
        return SolverError(
            f"{which} {what}. "
            f"Try time.dt = {min(case.dt, self.matrix.safe_dt(case.dt)) / 2:.2g} or less"
            + ", unless the potential has no lower bound and u runs away"
            * bool(case.equation.potential)
        )


def _renewing_ghosts(model: Model, state: State) -> Task | None:
    """For the ghosts of u that are no plain copies, and would drift from their rule by rounding."""
    if not model.grid.rounds_alike:  # Then so would all that a rank updates for itself.
        others = model.halo.exchange("change", state.v, state.fields["d"])
        return Task.of_all([model.halo.exchange("phase", state.u), others])
    if model.has_jump:
        return model.halo.exchange("phase", state.u)
    return model.halo.completion("phase", state.u) if model.walls and model.grid.reach > 1 else None
