"""The explicit step: kicks and drifts in turn, with a kick at either end.

    kick(b):   v += b dt (div(α ∇u) - φ V'(u) + F)/m,  at the present t
    drift(a):  the exact flow of u' = v, m v' = -β v over a dt, and then noise;  t += a dt

splitting.py has the a and b, and backends/ the loops. A stage is a kick and the drift after it.
"""

from __future__ import annotations

from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu.explicit import STAGE, Flow, Pass, Reach, take_pass
from sgmpi.case import Array, Case
from sgmpi.grid.blocks import AxisPart, Grid
from sgmpi.grid.halo import rounds_alike
from sgmpi.grid.layout import Indices, round_up
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.lookout import Lookout
from sgmpi.jit.tasks import Task, run
from sgmpi.machine.parallel import together
from sgmpi.model.equation import Model
from sgmpi.model.noise import bath_of, thermalising
from sgmpi.model.source import Moment, Source, timetable_of
from sgmpi.model.state import Snapshot
from sgmpi.model.timetable import now, refilling
from sgmpi.schemes.explicit.changing_strength import ChangingStrength
from sgmpi.schemes.explicit.drifts import Drifts
from sgmpi.schemes.explicit.moving_walls import MovingWalls
from sgmpi.schemes.explicit.splitting import DRIFTS, KICKS, check_stability, stages_for
from sgmpi.schemes.stepping import Stepping

_SHORT_BATCH = 6.5
"""In steps."""
_RECORDED_NODES = range(10_000, 1_200_000)
"""The blocks for which that is worth another variant of the loop, and up to 10 MB."""


def stages_per_pass(case: Case, grid: Grid) -> int:
    """Return how many stages share a pass and an exchange. Collective.

    More than one needs ghosts that can be stepped to the very values of their owners.
    """
    has_open_jump = case.y.jump or (case.x.jump and len(grid.x.sizes) > 1)
    # Only an F(t) can change between the stages of one pass.
    if case.is_eventful or has_open_jump or not rounds_alike(grid):
        return 1
    return stages_for(grid.x.sizes[-1], grid.y.sizes[-1], grid.reach, grid.is_alone, case.layers)


def _records_acceleration(case: Case, grid: Grid, pauses_every: float) -> bool:
    """Return whether a batch keeps its last acceleration, with which the next one begins.

    That spares a force for each batch. It costs a field, and slows long batches by up to a tenth.
    """
    # A user's function may read variables that the program changes between batches.
    is_fixed = not any(term.calls_python for term in case.changing_terms)
    nodes = max(grid.x.sizes) * max(grid.y.sizes) * case.layers
    return is_fixed and pauses_every <= _SHORT_BATCH * case.dt and nodes in _RECORDED_NODES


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
    last_exchange: Task
    """After the stage that closes the batch."""
    stages: Any
    taken: Indices
    """The number of stages in this pass."""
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
            stage.recalls, stage.records = planned.recalls, planned.records
            run(a.before[taken])
            a.clock[0] += taken >= joint
            run(a.during[taken])
            which = -1 if taken > joint else which % joint + 1
            count += 1
        a.taken[0] = count
        run(a.take_pass)
        run(a.after[taken])
        run(a.exchange if which >= 0 else a.last_exchange)
    a.plan[0].recalls = a.plan[joint + 1].records


class Explicit:
    """A Scheme."""

    solver: str | None = None
    preconditioner: str | None = None
    is_slow = False
    has_stability_limit = True
    smallest_field = 0.0

    def __init__(self, model: Model, pauses_every: float) -> None:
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
        plan["records"][-1] = records = _records_acceleration(case, grid, pauses_every)
        self._plan = plan
        drifts = Drifts(model, times, self._deep)
        arguments = self._pass(source, drifts, records)
        self._walls = None
        if model.moving_walls:
            self._walls = MovingWalls(model, model.moving_walls, state, timetable, times[1:])
        self._strengths = [
            ChangingStrength(model, key, state, timetable, times, arguments.stages)
            for key in model.changing_strengths
        ]
        before = [
            Task.of_all([source.renewal(moment), *self._kick_tasks(k, moment, arguments)])
            for k, moment in enumerate(moments)
        ]
        around_drifts = [self._drift_tasks(drifts, k) for k in range(len(kicks) - 1)]
        preparing, after = zip(*around_drifts, strict=True)
        nothing = Task.of_all([])
        joining = Task.of_all([*(strength.work(0) for strength in self._strengths), preparing[0]])
        # Ghosts that take kicks need their v too.
        speeds = [state.v] if len(arguments.stages) > 1 else []
        exchange = partial(model.halo.exchange, "phase", state.u)
        recorded = [] if arguments.recorded is None else [arguments.recorded]
        march = _March(
            plan=plan,
            uniform=(*uniform, uniform[-1]),
            before=(*before, before[-1]),
            during=(*preparing, joining, nothing),
            after=(*after, after[0], nothing),
            take_pass=Task(take_pass, arguments),
            exchange=exchange(changes=speeds),
            last_exchange=exchange(changes=[*speeds, *recorded]) if speeds else nothing,
            stages=arguments.stages,
            taken=arguments.taken,
            clock=state.clock,
            until=np.zeros(1, np.int64),
        )
        self._stepping = Stepping(Task(_march, march), state.clock, march.until, timetable)

    def start(self, snapshot: Snapshot) -> float:
        self.state.load(snapshot)
        self._plan["recalls"] = False
        change = self._model.settle(self.state)
        if self._walls:
            self._walls.start()
        return change

    def advance(self, steps: int, lookout: Lookout | None = None) -> None:
        self._stepping.advance(steps, lookout)

    def _kick_tasks(self, kick: int, moment: Moment, arguments: Pass) -> list[Task | None]:
        """List what comes before a kick, besides its source."""
        model, beta = self._model, self._model.medium.beta
        tasks: list[Task | None] = [strength.renewal(kick) for strength in self._strengths]
        if self._walls and beta.at:
            table = self._timetable.coefficient(
                model.layout, beta.is_flat, model.at(beta, moment.forcing)
            )
            tasks.append(refilling(model.beta, table, self.state.clock))
        tasks.append(self._walls.work(arguments.stages) if self._walls else None)
        return [*tasks, *(strength.work(kick) for strength in self._strengths)]

    def _drift_tasks(self, drifts: Drifts, drift: int) -> tuple[Task, Task]:
        """Return the Task that comes before a drift, and the one that comes after it."""
        model, state = self._model, self.state
        before, after = [drifts.renewal(drift, self._timetable, state.clock)], []
        if model.case.is_noisy:
            bath, warming = bath_of(model, state.clock, self._timetable)
            before.append(warming)
            flow = drifts.travel[drift], drifts.decay[drift]
            after.append(thermalising(model, bath, state, flow, drifts.tally))
        if self._walls:
            after.append(self._walls.move(drift))
        return Task.of_all(before), Task.of_all(after)

    def _deep(self, coefficient: Array) -> Array:
        """Return the coefficient with its ghosts filled, if those are stepped too. Collective."""
        model = self._model
        is_deep = model.layout.margin > model.grid.reach
        return (
            model.halo.coefficient(model.layout.nodes_of(coefficient)) if is_deep else coefficient
        )

    def _pass(self, source: Source, drifts: Drifts, records: bool) -> Pass:
        model, state = self._model, self.state
        layout, spring = model.layout, springs_of(model)
        flow = Flow(drifts.travel, drifts.decay, drifts.is_damped, drifts.load_share, drifts.tally)
        return Pass(
            u=state.u,
            v=state.v,
            coefficients=model.coefficients(),
            per_mass=drifts.per_mass,
            spring=None if spring is None else self._deep(spring),
            drive=source.drive._replace(values=self._deep(source.values)),
            is_driven=model.is_driven,
            flow=flow,
            reach=self._reach(),
            recorded=layout.field() if records else None,
            scratch=layout.coefficient(0.0),
            stages=np.zeros(layout.margin // model.grid.reach, STAGE),
            taken=np.zeros(1, np.int64),
            budget=state.budget,
        )

    def _reach(self) -> Reach:
        model, grid, layout = self._model, self._model.grid, self._model.layout
        ghosts_x = 0 if len(grid.x.sizes) == 1 else layout.margin - grid.reach
        ghosts_y = max(0, layout.margin_y - grid.reach)
        moves_x = layout.along(0, _moving(grid.x, ghosts_x), ghosts_x)
        moves_y = layout.along(1, _moving(grid.y, ghosts_y), ghosts_y)
        reached = np.flatnonzero(moves_x)
        start = int(reached.min(initial=layout.left)) // 8 * 8
        ghost_columns, ghost_rows = model.halo.rules("phase", grid.reach)
        return Reach(
            moves_x=moves_x,
            moves_y=moves_y,
            start=start,
            stop=start + round_up(int(reached.max(initial=0)) + 1 - start, LANES),
            is_open_below=not grid.y.at_wall[0],
            is_open_above=not grid.y.at_wall[1],
            ghost_columns=ghost_columns,
            ghost_rows=ghost_rows[:0] if grid.y.axis.periodic else ghost_rows,
        )


def springs_of(model: Model) -> Array | None:
    """Return the stiffness that the loads give each node, or None if the case has no spring."""
    if not any(load.stiffness for load in model.case.loads.values()):
        return None
    springs = model.layout.field()
    for side in model.loads:
        springs.flat[side.offsets] += side.contact.length * side.load.stiffness
    return springs


def _moving(part: AxisPart, ghosts: int) -> Array:
    """Return 1 at the free nodes, and at so many layers of ghosts unless those are mirrors."""
    is_node = part.axis.periodic | (part.positions(ghosts) == part.indices(ghosts))
    return 1.0 * (is_node & ~part.is_fixed(ghosts))
