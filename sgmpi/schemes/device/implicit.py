"""The paper's step of schemes/implicit/step.py, on the device.

The rule for when the iteration stops is the CPU's own. For each round, the host reads the sums of
the residual, and nothing else.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.opencl.block import Block
from sgmpi.backends.opencl.changing import Changes, at_each
from sgmpi.backends.opencl.device import Device
from sgmpi.backends.opencl.launch import NOTHING, Launch, Spread, over_list, source_of
from sgmpi.backends.opencl.loops import OverNodes
from sgmpi.backends.opencl.physics import Physics
from sgmpi.backends.opencl.state import DeviceState
from sgmpi.errors import CaseError
from sgmpi.jit.lookout import Lookout
from sgmpi.jit.tasks import KernelError, Task
from sgmpi.model.equation import Model
from sgmpi.model.loads import LoadedSide, admittance
from sgmpi.model.source import Moment
from sgmpi.model.state import Snapshot
from sgmpi.schemes.device.coefficients import changing_beta, strengths_over
from sgmpi.schemes.device.source import DeviceBath, DeviceSource
from sgmpi.schemes.device.sweeps import Room, Sweeps
from sgmpi.schemes.device.walls import COUNT, LIFT, MOVE, REST, DeviceWalls
from sgmpi.schemes.implicit.chebyshev import Tuning, tuning_of
from sgmpi.schemes.implicit.iteration import (
    RESIDUAL_SUMS,
    STATUS,
    STIFF_SUMS,
    Correction,
    iteration,
    usual_rule,
)
from sgmpi.schemes.implicit.loads import add_to_diagonal
from sgmpi.schemes.implicit.matrix import HISTORY, SUBSTEPS, StepMatrix
from sgmpi.schemes.implicit.step import Implicit, failure_of
from sgmpi.schemes.implicit.stiffness import (
    STIFFEST_FOR_SWEEPS,
    is_stiff,
    least_tension,
    rule_of_corrections,
    stiffness_of,
)
from sgmpi.schemes.stepping import Stepping


class _System(NamedTuple):
    """A and its solver, for the substeps of one length."""

    dt: float
    residual: Launch
    sweeps: Sweeps
    iterate: Task
    loads: list[Launch]


class DeviceImplicit:
    """A Scheme. Its history is the CPU's, so that either resumes the other."""

    solver: str | None = "matrix-free"
    preconditioner: str | None = None
    is_slow = False
    has_stability_limit = False
    smallest_field = Implicit.smallest_field

    def __init__(self, model: Model, device: Device) -> None:
        case, grid = model.case, model.grid
        self._model, self._substeps = model, SUBSTEPS[case.scheme.time_order]
        matrices = {length: _matrix(model, length) for length in self._substeps}
        self._matrix = matrices[max(self._substeps, key=abs)]
        self.warnings = self._matrix.warnings(case.dt)
        self._block = block = Block(device, model)
        self.state: Any = DeviceState(block, HISTORY)
        self._status, self._until = np.zeros(1, STATUS), np.zeros(1, np.int64)
        self._changes = changes = Changes(block, len(self._substeps))
        times = [0.0, *accumulate(self._substeps[:-1]), 1.0]
        rates = [1 / (length * case.dt) for length in self._substeps]
        moments = [
            Moment((start + end) / 2, ((start, 0.5, -rate), (end, 0.5, rate)))
            for (start, end), rate in zip(pairwise(times), rates, strict=True)
        ]
        self._middles = [moment.forcing for moment in moments]
        disturbed = [side.offsets for side in model.loads]
        disturbed += [model.moving_walls.columns(0.5).other] if model.moving_walls else []
        self._source = DeviceSource(changes, moments, disturbed=disturbed)
        self._bath, self._beta = DeviceBath(changes), changing_beta(changes, self._middles)
        self._means, self._rises = strengths_over(changes, times)
        self._b, self._noise = block.field(), block.field() if case.is_noisy else device.zeros(0)
        self._before = block.field() if is_stiff(model, self._matrix) else None
        self._common = {**block.geometry, **self._source.arguments, **self.state.stored}
        self._common |= {"beta": self._beta["beta"].spread if self._beta else block.beta}

        tunings = {length: tuning_of(model, matrix) for length, matrix in matrices.items()}
        is_single = all(tuning.dtype == np.float32 for tuning in tunings.values())
        self._room = Room(changes, self.state.stored["d"], np.float32 if is_single else np.float64)
        self._systems = {k: self._system(matrices[k], tunings[k]) for k in matrices}
        self._finish = self._finishing()
        self._walls = None
        if walls := model.moving_walls:
            means = {key: c.spread for key, c in self._means.items()}
            beta = self._common["beta"]
            self._walls = DeviceWalls(changes, walls, self.state, times[1:], beta, means)
            self._lift = self._walls.lift(self._source.field)
        # Other ghosts of u take the same update as their owners.
        self._renews_ghosts = model.has_jump or bool(model.walls and grid.reach > 1)
        steps = Task.python(self._take_steps)
        self._stepping = Stepping(steps, self.state.clock, self._until, changes.timetable)

    def start(self, snapshot: Snapshot) -> float:
        model, state, d = self._model, self.state, self.state.fields["d"]
        state.load(snapshot)
        if "d" not in snapshot.history:
            np.multiply(state.v, self._substeps[0] * model.case.dt, out=d)
        change = model.settle(state, d)
        state.send()
        return change

    def advance(self, steps: int, lookout: Lookout | None = None) -> None:
        self._stepping.advance(steps, lookout)

    def _take_steps(self) -> None:
        state, has_failed = self.state, False
        self._changes.send()
        try:
            for step in range(state.step, self._until.item()):
                for substep in range(len(self._substeps)):
                    self._take_substep(substep, step)
                state.clock[0] += 1
        except KernelError:
            has_failed = True
        # A device that failed, or a coefficient that is not finite, also ends the iteration.
        state.catch_up()
        self._changes.check()
        if has_failed:
            state.fetch()
            raise failure_of(self._model, self._matrix, state, self._status)

    def _take_substep(self, k: int, step: int) -> None:
        system, walls = self._systems[self._substeps[k]], self._walls
        beta, means = at_each(self._beta, k, step), at_each(self._means, k, step, "strength_")
        drive = {"uniform": self._source.uniform_at(k, step), **self._source.renewed(k, step)}
        noise = self._bath.renewed(step)
        system.residual.set(**beta, **means, **drive, **noise)
        system.sweeps.renew(k, step)
        for load in system.loads:
            load.set(is_solved=False, **noise)
            load()
        if walls:
            self._lift.set(**beta, **means, **walls.motion(k, step), dt=system.dt)
            self._walls_part(LIFT)
        system.iterate()
        stretch = self._status["stretch"].item()
        for load in system.loads:
            load.set(is_solved=True, stretch=stretch)
            load()
        if walls:
            self._lift.set(scale=1 + stretch)
            self._walls_part(MOVE)
            self._walls_part(COUNT)
        next_dt = self._substeps[(k + 1) % len(self._substeps)] * self._model.case.dt
        self._finish.set(**beta, **drive, **at_each(self._rises, k, step, "change_strength_"))
        self._finish.set(dt=system.dt, next_dt=next_dt, stretch=stretch)
        self._finish()
        if walls:
            self._walls_part(REST)
        if self._renews_ghosts:
            self._room.ghosts.exchange(self.state.stored["u"], is_phase=True)

    def _walls_part(self, part: int) -> None:
        self._lift.set(part=part)
        self._lift()

    def _system(self, matrix: StepMatrix, tuning: Tuning) -> _System:
        model, block, layout, status = self._model, self._block, self._model.layout, self._status
        loads: Any = 0.0
        if model.case.loads:
            add_to_diagonal(model, diagonal := layout.field(), matrix.dt)
            loads = layout.nodes_of(
                model.halo.coefficient(layout.nodes_of(diagonal)), layout.margin
            )
        on_the_diagonal = block.spread(loads, layout.margin) if model.case.loads else NOTHING
        residual = self._residual(matrix, on_the_diagonal)
        sweeps = Sweeps(self._room, matrix, tuning, loads, self._middles)

        def form() -> None:
            residual.launch.set(is_first=status["count"].item() == 0)
            sums = residual.results()
            status.view(np.float64)[: sums.size] = sums

        solve = Task.python(lambda: sweeps.solve(status["norm"].item(), status["reduction"].item()))
        correction = Correction(solve, np.zeros(0), layout, tuning.best)
        choose = rule_of_corrections if self._before else partial(usual_rule, correction=correction)
        iterate = iteration(
            model, status, choose(model, matrix, status, Task.python(form)), correction
        )
        sides = [self._load(side, matrix.dt) for side in model.loads if side.offsets.size]
        return _System(matrix.dt, residual.launch, sweeps, iterate, sides)

    def _residual(self, matrix: StepMatrix, loads: Spread) -> OverNodes:
        block, physics = self._block, self._physics()
        arguments = {
            **self._common,
            **self._bath.arguments,
            **block.stencil(),
            **block.potential(physics, {key: c.spread for key, c in self._means.items()}),
            "b": self._b,
            "r": self._room.r,
            "noise": self._noise,
            "mass": block.mass,
            "loads": loads,
            "dt": matrix.dt,
            "uniform": 0.0,
            "is_first": True,
        }
        if self._before:
            arguments |= {
                "before": self._before,
                "least_tension": least_tension(self._model, matrix),
            }
        parts = [physics.source, *map(source_of, ("stencil", "source", "residual"))]
        defines = {**block.macros, "REAL": "double", "IS_STIFF": int(bool(self._before))}
        sums = len(RESIDUAL_SUMS) + len(STIFF_SUMS) * bool(self._before)
        return OverNodes(block.device, block.layout.owned, parts, arguments, defines, sums)

    def _finishing(self) -> Launch:
        block, model, physics = self._block, self._model, Physics()
        arguments = {**self._common, "dt": 1.0, "next_dt": 1.0, "stretch": 0.0, "uniform": 0.0}
        arguments["noise"] = block.whole(self._noise) if model.case.is_noisy else NOTHING
        if self._rises:
            rises = {key: c.spread for key, c in self._rises.items()}
            arguments |= block.potential(physics, rises, "change_")
        parts = [physics.source, source_of("source"), source_of("finish")]
        defines = {"STRENGTHS_CHANGE": int(bool(self._rises))}
        sums = 3 * (not model.is_conservative or bool(self._rises))
        window = block.layout.window(block.layout.margin)
        loop = OverNodes(block.device, window, parts, arguments, defines, sums, accumulates=True)
        if sums:
            self.state.add_tally(loop.partials)
        return loop.launch

    def _load(self, side: LoadedSide, dt: float) -> Launch:
        device, contact, count = self._block.device, side.contact, side.offsets.size
        lists = {
            "offsets": side.offsets,
            "weights": side.weights,
            "length": contact.length,
            "admittance": admittance(side.load, contact, dt),
            "resistance": np.zeros(count) if contact.resistance is None else contact.resistance,
        }
        arguments = {
            **dict.fromkeys(self._source.arguments, NOTHING),
            **self._bath.arguments,
            **self.state.stored,
            **{name: device.stored(values) for name, values in lists.items()},
            "source": self._source.field,
            "width": self._block.width,
            "stream": 1 + side.axis,
            "stiffness": float(side.load.stiffness),
            "dt": dt,
            "stretch": 0.0,
            "is_solved": False,
            "budget": self.state.add_tally(device.zeros(3 * count)),
        }
        parts = [self._physics().source, source_of("source"), source_of("load")]
        return over_list(device, parts, count, arguments)

    def _physics(self) -> Physics:
        physics = Physics()
        if self._model.case.is_noisy:
            physics.add_noise()
        return physics


def _matrix(model: Model, length: float) -> StepMatrix:
    """Return the matrix of a substep, if the sweeps can solve with it."""
    matrix = replace(StepMatrix.of(model.case, 1, model.bounds, length), is_line=False)
    if matrix.condition >= STIFFEST_FOR_SWEEPS:
        raise CaseError(f"the step is too stiff for a GPU: {stiffness_of(matrix)}, or --device cpu")
    return matrix
