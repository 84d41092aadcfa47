"""The explicit step: kicks and drifts in turn, with a kick at either end.

    kick(b):   v += b dt (α Δ_h u - φ V'(u) + F),  at the present t
    drift(a):  the exact flow of u' = v, v' = -β v over a dt, and then noise;  t += a dt

splitting.py has the a and b, and kernels.py the loops. A stage is a kick and the drift after it.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.blocks import AxisPart, Grid
from sgmpi.grid.layout import Indices, aligned_zeros, round_up
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task, run
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.noise import thermalising
from sgmpi.model.source import Moment, Source, timetable_of
from sgmpi.model.state import Snapshot, State
from sgmpi.model.timetable import now
from sgmpi.schemes.explicit.kernels import STAGE, Pass, take_pass
from sgmpi.schemes.explicit.moving_walls import MovingWalls
from sgmpi.schemes.explicit.splitting import DRIFTS, KICKS, check_stability, stages_for


def stages_per_pass(case: Case, grid: Grid) -> int:
    """The same on all ranks. Ghosts can be stepped only if that gives their owners' values."""
    terms = [side.value for side in case.sides.values()]
    forcing: frozenset[str] = getattr(case.equation.forcing, "uses", frozenset())
    is_eventful = any("t" in term.uses for term in terms) or forcing > {"t"}
    has_open_jump = case.y.jump or (case.x.jump and len(grid.x.sizes) > 1)
    if is_eventful or has_open_jump or case.equation.temperature > 0:
        return 1
    return stages_for(grid.x.sizes[-1], grid.y.sizes[-1], grid.reach, grid.is_alone)


class _March(NamedTuple):
    """With S drifts in a step, stage 0 opens a batch, stages 1 to S - 1 lie inside a step, stage S
    joins two steps, and stage S + 1 closes the batch.
    """

    plan: Any
    """The STAGE of each of those."""
    uniform: tuple[Array, ...]
    before: tuple[Task, ...]
    after: tuple[Task, ...]
    take_pass: Task
    exchange: Task
    stages: Any
    counts: Indices
    """The stages in this pass, and the exchanges so far."""
    clock: Indices
    until: Indices


@kernel
def _march(a: _March) -> None:
    joint, last = len(a.plan) - 2, a.until[0] - 1
    which = 0
    while which >= 0:
        count = taken = 0
        while count < len(a.stages) and which >= 0:
            taken = joint + 1 if which == joint and a.clock[0] == last else which
            stage, planned, table = a.stages[count], a.plan[taken], a.uniform[taken]
            stage.closing, stage.opening = planned.closing, planned.opening
            stage.drift, stage.uniform = planned.drift, table[now(table, a.clock)]
            run(a.before[taken])
            a.clock[0] += taken >= joint
            which = -1 if taken > joint else which % joint + 1
            count += 1
        a.counts[0] = count
        run(a.take_pass)
        run(a.after[taken])
        if which >= 0 or len(a.stages) > 1:
            run(a.exchange)
            a.counts[1] += 1


class Explicit:
    """A Scheme."""

    solver: str | None = None
    is_slow = False

    def __init__(self, model: Model) -> None:
        case, grid = model.case, model.grid
        check_stability(case, model.phi_max)
        self._model, self.state = model, State(model.layout)
        self.warnings: list[str] = []
        state, order = self.state, case.scheme.time_order
        kicks, drifts = ([c * case.dt for c in table[order]] for table in (KICKS, DRIFTS))
        times = [0.0, *accumulate(DRIFTS[order][:-1]), 1.0]
        self._timetable = timetable = timetable_of(model, len(times))
        with together(grid.comm):
            source = Source(model, timetable, state.clock)
        moments = [Moment(time, ((time, case.equation.alpha),)) for time in times]
        uniform = [source.uniform(moment) for moment in moments]
        renewals = [source.renewal(moment) for moment in moments]

        plan = np.zeros(len(kicks) + 1, STAGE)
        plan["opening"] = [*kicks[:-1], kicks[0], 0.0]
        plan["closing"][-2:] = kicks[-1]
        plan["drift"] = [*range(len(drifts)), 0, -1]
        self._until, self._counts = np.zeros(1, np.int64), np.zeros(2, np.int64)
        arguments = self._pass(source.values, drifts)

        noise, self._walls = None, None
        if case.equation.temperature > 0:
            noise = thermalising(case, model.operator, state, arguments.decay[0])
        if model.moving_walls:
            self._walls = MovingWalls(model, model.moving_walls, state, timetable, times[1:])
        walls, before, after = self._walls, [], []
        for renewal, stage in zip([*renewals, renewals[-1]], plan, strict=True):
            before.append(Task.of_all([renewal, walls.work(arguments.stages) if walls else None]))
            drift = int(stage["drift"])
            moves = [noise, walls.move(drift) if walls else None] if drift >= 0 else []
            after.append(Task.of_all(moves))

        exchange = [model.halo.exchange("phase", state.u)]
        if len(arguments.stages) > 1:
            exchange.append(model.halo.exchange("change", state.v))
        march = _March(
            plan=plan,
            uniform=(*uniform, uniform[-1]),
            before=tuple(before),
            after=tuple(after),
            take_pass=Task(take_pass, arguments),
            exchange=Task.of_all(exchange),
            stages=arguments.stages,
            counts=self._counts,
            clock=state.clock,
            until=self._until,
        )
        self._steps = Task(_march, march)

    def start(self, snapshot: Snapshot) -> float:
        self.state.load(snapshot)
        change = self._model.settle(self.state)
        if self._walls:
            self._walls.start()
        return change

    def advance(self, steps: int) -> None:
        last = self.state.step + steps
        while self.state.step < last:
            self._until[0] = self._timetable.prepare(self.state.step, last)
            self._steps()
            self._model.grid.costs.exchanges += self._counts.item(1)
            self._counts[1] = 0

    def _pass(self, source: Array, drifts: list[float]) -> Pass:
        model, state = self._model, self.state
        grid, layout, halo = model.grid, model.layout, model.halo
        stages = layout.margin // grid.reach

        def deep(coefficient: Array) -> Array:
            return halo.coefficient(layout.nodes_of(coefficient)) if stages > 1 else coefficient

        is_alone_in_x = len(grid.x.sizes) == 1
        moves_x = _moving(
            grid.x, layout.left, layout.pitch, 0 if is_alone_in_x else layout.margin - grid.reach
        )
        moves_y = _moving(grid.y, layout.top, layout.height, max(0, layout.top - grid.reach))
        reached = np.flatnonzero(moves_x)
        start = int(reached.min(initial=layout.left)) // 8 * 8
        beta = deep(model.beta)
        flows = {length: _flow(beta, length) for length in drifts}
        ghost_columns, ghost_rows = halo.rules("phase", grid.reach)
        return Pass(
            u=state.u,
            v=state.v,
            layout=layout,
            weights=model.operator.weights,
            alpha=model.operator.stencil(model.case.equation.alpha),
            phi=deep(model.phi),
            source=deep(source),
            scratch=layout.coefficient(0.0),
            moves_x=moves_x,
            moves_y=moves_y,
            columns=(start, start + round_up(int(reached.max(initial=0)) + 1 - start, LANES)),
            is_open=(int(not grid.y.at_wall[0]), int(not grid.y.at_wall[1])),
            ghost_columns=ghost_columns,
            ghost_rows=ghost_rows[:0] if grid.y.axis.periodic else ghost_rows,
            travel=tuple(flows[length][0] for length in drifts),
            decay=tuple(flows[length][1] for length in drifts),
            is_driven=model.is_driven,
            is_damped=model.beta_range[1] > 0,
            stages=np.zeros(stages, STAGE),
            counts=self._counts,
            budget=state.budget,
        )


def _moving(part: AxisPart, first: int, size: int, ghosts: int) -> Array:
    """1 at the free nodes, and at so many layers of ghosts that are no mirrors."""
    moves = np.zeros(size)
    is_node = part.axis.periodic | (part.positions(ghosts) == part.indices(ghosts))
    moves[first - ghosts : first + part.size + ghosts] = is_node & ~part.is_fixed(ghosts)
    return moves


def _flow(beta: Array, time: float) -> tuple[Array, Array]:
    """How far a unit of v carries u in this time, and what is left of it."""
    exponent = beta * time
    travel, decay = aligned_zeros(beta.shape), aligned_zeros(beta.shape)
    travel[...] = time
    np.divide(-np.expm1(-exponent), beta, out=travel, where=np.abs(exponent) > 1e-100)
    return travel, np.exp(-exponent, out=decay)
