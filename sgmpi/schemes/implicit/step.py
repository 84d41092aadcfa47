"""The scheme of Kang, Feng, Cheng and Guo. With d = u⁺ - u:

    m (v⁺ - v)/dt + β d/dt - ½ div(α ∇(u⁺ + u)) - div(σ ∇d)/dt = φ q(u, d) + F + η
    v⁺ = 2 d/dt - v,        q(u, d) = -(V(u + d) - V(u))/d

The paper has m = 1, σ = 0, a constant α and V = 1 - cos u. β and F are those of t + dt/2, and φ is
the mean of its two ends.

Without v⁺ that is A d = b + φ q(u, d). model/terms.py has these terms, matrix.py what is known of
A, and iteration.py solves for d. Time order 4 is five such steps, of which the third goes backward.
Each keeps the energy, and so the whole does.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu import implicit as loops
from sgmpi.backends.cpu.strength_work import strength_work
from sgmpi.case import Array
from sgmpi.case.formulas.potential import is_sine
from sgmpi.errors import SolverError
from sgmpi.jit.lookout import Lookout
from sgmpi.jit.sine import LARGEST_ANGLE
from sgmpi.jit.tasks import KernelError, Task, repeated
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.noise import adding_noise, bath_of
from sgmpi.model.source import Moment, Source, timetable_of
from sgmpi.model.state import WORK, Snapshot, State
from sgmpi.model.timetable import Fill, refilling
from sgmpi.schemes.implicit.cg_amg import conjugate_gradients
from sgmpi.schemes.implicit.chebyshev import chebyshev
from sgmpi.schemes.implicit.iteration import (
    NOT_FINITE,
    STATUS,
    TOO_STIFF,
    UNDERFLOW,
    Correction,
    iteration,
    usual_rule,
)
from sgmpi.schemes.implicit.loads import add_to_diagonal, load_tasks
from sgmpi.schemes.implicit.matrix import HISTORY, SUBSTEPS, StepMatrix
from sgmpi.schemes.implicit.modes import in_modes
from sgmpi.schemes.implicit.moving_walls import WallTasks, wall_tasks
from sgmpi.schemes.implicit.stiffness import (
    is_stiff,
    require_solvable,
    stiff_rule,
    stiffness_of,
)
from sgmpi.schemes.implicit.tridiagonal import tridiagonal
from sgmpi.schemes.stepping import Stepping


class _System(NamedTuple):
    matrix: StepMatrix
    shift: Array
    """The diagonal of A, without the stencil's part."""
    steady: Array | None
    """The same without β, if that changes in time."""
    correction: Correction


class Implicit:
    """A Scheme. Its history is d, which between steps is the guess for the next."""

    has_stability_limit = False
    smallest_field = 1e15 * UNDERFLOW

    def __init__(self, model: Model) -> None:
        case, grid = model.case, model.grid
        self._model = model
        self._substeps = substeps = SUBSTEPS[case.scheme.time_order]
        self.state = state = model.new_state(HISTORY)
        self.matrix = StepMatrix.of(case, grid.comm.size, model.bounds)
        self.solver: str | None = self.matrix.resolve(case.solver.method)
        self.warnings = self.matrix.warnings(case.dt)
        self.is_slow = self.solver == "cg-amg" and self.matrix.favours_matrix_free
        self._status, until = np.zeros(1, STATUS), np.zeros(1, np.int64)
        self._timetable = timetable_of(model, len(substeps))
        self._b = model.layout.field()
        self._ghosts_of_u = _renewing_ghosts(model, state)
        disturbed = [side.offsets for side in model.loads]
        if model.moving_walls:
            disturbed.append(model.moving_walls.columns(*self.matrix.coupling).other)
        with together(grid.comm):
            self._source = Source(model, self._timetable, state.clock, disturbed, case.is_noisy)
        systems = {length: self._system(length) for length in dict.fromkeys(substeps)}
        self.preconditioner = systems[max(substeps, key=abs)].correction.preconditioner
        times, tasks = [0.0, *accumulate(substeps[:-1]), 1.0], []
        for k, length in enumerate(substeps):
            next_dt = substeps[(k + 1) % len(substeps)] * case.dt
            tasks += self._step(systems[length], times[k : k + 2], next_dt)
        steps = repeated(tasks, state.clock, until)
        self._stepping = Stepping(steps, state.clock, until, self._timetable)

    def start(self, snapshot: Snapshot) -> float:
        model, state, d = self._model, self.state, self.state.fields["d"]
        state.load(snapshot)
        if "d" not in snapshot.history:
            np.multiply(state.v, self._substeps[0] * model.case.dt, out=d)
        return model.settle(state, d)

    def advance(self, steps: int, lookout: Lookout | None = None) -> None:
        try:
            self._stepping.advance(steps, lookout)
        except KernelError:
            if not self._status["failure"][0]:
                raise
            raise failure_of(self._model, self.matrix, self.state, self._status) from None

    def _system(self, length: float) -> _System:
        """Set up A and its solver for the substeps of this length."""
        model, layout = self._model, self._model.layout
        matrix = StepMatrix.of(model.case, model.grid.comm.size, model.bounds, length)
        require_solvable(model, matrix, self.solver)
        beta = 0 * model.beta if model.medium.beta.at else model.beta
        values = layout.nodes_of(matrix.shift(beta, 1.0 if model.mass is None else model.mass))
        # In a block of one row, the values cannot show that later ones will differ from row to row.
        shift = layout.coefficient(values, whole=bool(model.loads) or len(model.beta) > 1)
        add_to_diagonal(model, shift, matrix.dt)
        make: Callable[..., Correction]
        make = conjugate_gradients if self.solver == "cg-amg" else chebyshev
        make = tridiagonal if self.solver == "matrix-free" and matrix.is_line else make
        problem = model, matrix, shift, self.state.fields["d"], self._status
        correction = in_modes(*problem, self.solver) if model.case.stack else make(*problem)
        if not model.halo.rounds_alike:
            fetch = model.halo.exchange("change", self.state.fields["d"])
            correction = correction._replace(task=Task.of_all([correction.task, fetch]))
        return _System(matrix, shift, shift.copy() if model.medium.beta.at else None, correction)

    def _step(self, system: _System, times: list[float], next_dt: float) -> list[Task | None]:
        """List the parts of one of the paper's steps, which starts and ends at `times`, in dt."""
        model, state, source, timetable = self._model, self.state, self._source, self._timetable
        matrix, (start, end), rate = system.matrix, times, 1 / system.matrix.dt
        moment = Moment(forcing=(start + end) / 2, inflow=((start, 0.5, -rate), (end, 0.5, rate)))
        step = loops.Step(
            u=state.u,
            v=state.v,
            d=state.fields["d"],
            dt=matrix.dt,
            drive=source.drive,
            uniform=source.uniform(moment),
            clock=state.clock,
            budget=state.budget,
            status=self._status,
        )
        bath, warming = (
            bath_of(model, state.clock, timetable) if model.case.is_noisy else (None, None)
        )
        loads = [load_tasks(side, state, step, bath) for side in model.loads]
        walls = WallTasks()
        if model.moving_walls:
            walls = wall_tasks(model, model.moving_walls, step, timetable, matrix.coupling, end)
        new_strengths, half_of_their_work = self._changing_strengths(start, end)
        has_budget, weights = not model.is_conservative, model.operator.weights
        finish = loops.Finish(step, model.layout, weights, model.beta, next_dt, has_budget)
        return [
            *self._changing_beta(system, moment.forcing),
            *new_strengths,
            source.renewal(moment),
            warming,
            adding_noise(model, bath, source.values) if bath else None,
            *(task for before, _ in loads for task in before),
            walls.lift,
            self._iteration(system, step),
            *(after for _, after in loads),
            walls.work,
            *self._surface_loss(step),
            *half_of_their_work,
            Task(loops.finish, finish),
            walls.impose,
            *half_of_their_work,
            self._ghosts_of_u,
        ]

    def _iteration(self, system: _System, step: loops.Step) -> Task:
        model, matrix, correction = self._model, system.matrix, system.correction
        rows = loops.Rows(model.operator.coupled(*matrix.coupling, slab=1), system.shift)
        if model.mass is not None and not (model.loads or model.medium.beta.at):
            # This spares the residual one whole array, and memory is what bounds it.
            rows = loops.Rows(rows.coupling, model.beta / matrix.dt, matrix.shift(0.0))
        r, scratch = (correction.residual, correction.layout), model.layout.coefficient(0.0)
        residual = loops.Residual(step, model.coefficients(), rows, self._b, *r, scratch)
        if is_stiff(model, matrix):
            rule = stiff_rule(model, matrix, residual, system.shift)
        else:
            rule = usual_rule(
                model, matrix, step.status, Task(loops.residual, residual), correction
            )
        return iteration(model, step.status, rule, correction)

    def _surface_loss(self, step: loops.Step) -> list[Task]:
        model, operator = self._model, self._model.operator
        if model.case.equation.sigma == 0:
            return []
        sigma = operator.coupled(0.0, 1.0)
        loss = Task(loops.surface_loss, (step, model.layout, operator.weights, sigma))
        fill = partial(model.halo.completion, field=step.d)
        return [fill("move"), loss, fill("change")] if model.moving_walls else [loss]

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

    def _changing_strengths(self, start: float, end: float) -> tuple[list[Task], list[Task]]:
        """Return the Tasks that renew each changing c, and those that add half of its work.

        The work is Σ w (c⁺ - c)(V(u) + V(u⁺))/2.
        """
        model, state, renewals, work = self._model, self.state, [], []
        for key, strength in model.changing_strengths.items():
            ends = model.at(strength, start), model.at(strength, end)
            table = partial(self._timetable.coefficient, model.layout, strength.is_flat)
            means, changes = table(partial(_mean, *ends)), table(partial(_change, *ends))
            renewals.append(refilling(model.strengths[key], means, state.clock))
            work.append(strength_work(model, state, key, changes, 0.5, state.budget[WORK:]))
        return renewals, work


def failure_of(model: Model, matrix: StepMatrix, state: State, status: Any) -> SolverError:
    """Return the error that says why the step failed. Collective."""
    case = model.case
    which = f"the step from t = {case.time_at(state.step):.10g}"
    if status["failure"][0] == TOO_STIFF:
        return SolverError(
            f"{which} is too stiff to solve in double precision: {stiffness_of(matrix)}"
        )
    size = model.grid.extremes(np.abs(state.nodes["u"]))[1]
    if size > LARGEST_ANGLE and is_sine(case.equation.potential):
        return SolverError(
            f"{which} failed, since u reaches {size:.3g}, where double precision has no sine. "
            "Scale u down, or take a multiple of 2*pi off it"
        )
    what = f"did not converge in {case.solver.max_iterations} iterations"
    if status["failure"][0] == NOT_FINITE:
        what = "gave a value that is not finite"
    return SolverError(
        f"{which} {what}. "
        f"Try time.dt = {min(case.dt, matrix.safe_dt(case.dt)) / 2:.2g} or less"
        + ", unless the potential has no lower bound and u runs away"
        * (not is_sine(case.equation.potential))
    )


def _mean(before: Fill, after: Fill, steps: Array) -> Array:
    return (before(steps) + after(steps)) / 2


def _change(before: Fill, after: Fill, steps: Array) -> Array:
    return after(steps) - before(steps)


def _renewing_ghosts(model: Model, state: State) -> Task | None:
    """Return a Task for the ghosts of u that are no plain copies, and would drift by rounding."""
    if not model.halo.rounds_alike:  # Then so would all that a rank updates for itself.
        return model.halo.exchange("phase", state.u, changes=[state.v, state.fields["d"]])
    if model.has_jump:
        return model.halo.exchange("phase", state.u)
    return model.halo.completion("phase", state.u) if model.walls and model.grid.reach > 1 else None
