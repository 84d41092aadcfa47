"""The explicit step: kicks and drifts in turn, with a kick at either end.

    kick(b):   v += b dt (div(α ∇u) - φ V'(u) + F)/m,  at the present t
    drift(a):  the exact flow of u' = v, m v' = -β v over a dt, and then noise;  t += a dt

splitting.py has the a and b, and kernels.py the loops. A stage is a kick and the drift after it.
"""

from __future__ import annotations

from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.blocks import AxisPart, Grid
from sgmpi.grid.layout import Indices, round_up
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task, run
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.noise import bath_of, thermalising
from sgmpi.model.source import Moment, Source, timetable_of
from sgmpi.model.state import Snapshot
from sgmpi.model.timetable import now, refilling
from sgmpi.schemes.explicit.changing_phi import ChangingPhi
from sgmpi.schemes.explicit.drifts import Drifts
from sgmpi.schemes.explicit.kernels import STAGE, Pass, take_pass
from sgmpi.schemes.explicit.moving_walls import MovingWalls
from sgmpi.schemes.explicit.splitting import DRIFTS, KICKS, check_stability, stages_for


def stages_per_pass(case: Case, grid: Grid) -> int:
    """The same on all ranks. Ghosts can be stepped only if that gives their owners' values."""
    forcing = case.equation.forcing
    # Only an F(t) can change between the stages of one pass.
    is_eventful = any(term is not forcing or term.uses != {"t"} for term in case.changing_terms)
    has_open_jump = case.y.jump or (case.x.jump and len(grid.x.sizes) > 1)
    if is_eventful or case.is_noisy or has_open_jump or not grid.rounds_alike:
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
    during: tuple[Task, ...]
    """Also before the pass, but with the clock at the step of the stage's drift."""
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
            run(a.during[taken])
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
        check_stability(case, model.bounds)
        self._model, self.state = model, model.new_state()
        self.warnings: list[str] = []
        state, order = self.state, case.scheme.time_order
        kicks, times = (
            [b * case.dt for b in KICKS[order]],
            [0.0, *accumulate(DRIFTS[order][:-1]), 1.0],
        )
        self._timetable = timetable = timetable_of(model, len(times))
        with together(grid.comm):
            source = Source(model, timetable, state.clock)
        moments = [Moment(time, ((time, 1.0, 0.0),)) for time in times]
        uniform = [source.uniform(moment) for moment in moments]

        plan = np.zeros(len(kicks) + 1, STAGE)
        plan["opening"] = [*kicks[:-1], kicks[0], 0.0]
        plan["closing"][-2:] = kicks[-1]
        plan["drift"] = [*range(len(kicks) - 1), 0, -1]
        self._until, self._counts = np.zeros(1, np.int64), np.zeros(2, np.int64)
        drifts = Drifts(model, times, self._deep)
        arguments = self._pass(source, drifts)
        self._walls = None
        if model.moving_walls:
            self._walls = MovingWalls(model, model.moving_walls, state, timetable, times[1:])
        phi = None
        if model.medium.phi.at:
            phi = ChangingPhi(model, state, timetable, times, arguments.stages)
        before = [
            Task.of_all([source.renewal(moment), *self._kick_tasks(k, moment, phi, arguments)])
            for k, moment in enumerate(moments)
        ]
        preparing, after = map(
            list, zip(*map(partial(self._drift_tasks, drifts), range(len(kicks) - 1)), strict=True)
        )
        nothing = Task.of_all([])
        joining = Task.of_all([phi.work(0) if phi else None, preparing[0]])

        exchange = [model.halo.exchange("phase", state.u)]
        if len(arguments.stages) > 1:
            exchange.append(model.halo.exchange("change", state.v))
        march = _March(
            plan=plan,
            uniform=(*uniform, uniform[-1]),
            before=(*before, before[-1]),
            during=(*preparing, joining, nothing),
            after=(*after, after[0], nothing),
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

    def _kick_tasks(
        self, kick: int, moment: Moment, phi: ChangingPhi | None, arguments: Pass
    ) -> list[Task | None]:
        """What comes before a kick, besides its source."""
        model, beta = self._model, self._model.medium.beta
        tasks: list[Task | None] = [phi.renewal(kick) if phi else None]
        if self._walls and beta.at:
            table = self._timetable.coefficient(
                model.layout, beta.is_flat, model.at(beta, moment.forcing)
            )
            tasks.append(refilling(model.beta, table, self.state.clock))
        tasks.append(self._walls.work(arguments.stages) if self._walls else None)
        return [*tasks, phi.work(kick) if phi else None]

    def _drift_tasks(self, drifts: Drifts, drift: int) -> tuple[Task, Task]:
        """What comes before a drift, and what after it."""
        model, state = self._model, self.state
        before, after = [drifts.renewal(drift, self._timetable, state.clock)], []
        if model.case.is_noisy:
            bath, warming = bath_of(model, state.clock, self._timetable)
            before.append(warming)
            after.append(
                thermalising(
                    model, bath, state, (drifts.travel[drift], drifts.decay[drift]), drifts.tally
                )
            )
        return Task.of_all(before), Task.of_all(
            [*after, self._walls.move(drift) if self._walls else None]
        )

    def _deep(self, coefficient: Array) -> Array:
        """With its ghosts, if those are stepped too. Collective."""
        model = self._model
        is_deep = model.layout.margin > model.grid.reach
        return (
            model.halo.coefficient(model.layout.nodes_of(coefficient)) if is_deep else coefficient
        )

    def _pass(self, source: Source, drifts: Drifts) -> Pass:
        model, state = self._model, self.state
        grid, layout, halo = model.grid, model.layout, model.halo
        spring = None
        if any(load.stiffness for load in model.case.loads.values()):
            spring = layout.field()
            for side in model.loads:
                spring.flat[side.offsets] += side.contact.length * side.load.stiffness
        is_alone_in_x = len(grid.x.sizes) == 1
        moves_x = _moving(
            grid.x, layout.left, layout.pitch, 0 if is_alone_in_x else layout.margin - grid.reach
        )
        moves_y = _moving(grid.y, layout.top, layout.height, max(0, layout.top - grid.reach))
        reached = np.flatnonzero(moves_x)
        start = int(reached.min(initial=layout.left)) // 8 * 8
        ghost_columns, ghost_rows = halo.rules("phase", grid.reach)
        return Pass(
            u=state.u,
            v=state.v,
            layout=layout,
            weights=model.operator.weights,
            alpha=model.operator.stencil(1.0),
            potential=model.potential,
            mass=model.mass,
            per_mass=drifts.per_mass,
            share=source.share,
            spring=None if spring is None else self._deep(spring),
            load_share=drifts.load_share,
            tally=drifts.tally,
            phi=model.phi,
            source=self._deep(source.values),
            scratch=layout.coefficient(0.0),
            moves_x=moves_x,
            moves_y=moves_y,
            columns=(start, start + round_up(int(reached.max(initial=0)) + 1 - start, LANES)),
            is_open=(int(not grid.y.at_wall[0]), int(not grid.y.at_wall[1])),
            ghost_columns=ghost_columns,
            ghost_rows=ghost_rows[:0] if grid.y.axis.periodic else ghost_rows,
            travel=drifts.travel,
            decay=drifts.decay,
            is_driven=model.is_driven,
            is_damped=drifts.is_damped,
            stages=np.zeros(layout.margin // grid.reach, STAGE),
            counts=self._counts,
            budget=state.budget,
        )


def _moving(part: AxisPart, first: int, size: int, ghosts: int) -> Array:
    """1 at the free nodes, and at so many layers of ghosts that are no mirrors."""
    moves = np.zeros(size)
    is_node = part.axis.periodic | (part.positions(ghosts) == part.indices(ghosts))
    moves[first - ghosts : first + part.size + ghosts] = is_node & ~part.is_fixed(ghosts)
    return moves
