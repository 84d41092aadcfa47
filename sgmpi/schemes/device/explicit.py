"""The explicit step of schemes/explicit/step.py, on the device.

A pass takes as many stages as the halo is deep. It reads u and v and writes a second pair, and the
two pairs then trade places. Stages are numbered as on the CPU: with S drifts in a step, stage 0
opens a batch, stage S joins two steps, and stage S + 1 closes the batch.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, islice
from typing import Any

import numpy as np

from sgmpi.backends.opencl.block import Block
from sgmpi.backends.opencl.changing import Changes, Changing, at_each
from sgmpi.backends.opencl.device import Device
from sgmpi.backends.opencl.ghosts import Ghosts
from sgmpi.backends.opencl.launch import NOTHING, source_of
from sgmpi.backends.opencl.loops import March
from sgmpi.backends.opencl.physics import Physics
from sgmpi.backends.opencl.state import DeviceState
from sgmpi.case import Array
from sgmpi.jit.lookout import Lookout
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.source import Moment
from sgmpi.model.state import Snapshot
from sgmpi.schemes.device.coefficients import changing_beta, changing_flow, changing_strengths
from sgmpi.schemes.device.source import DeviceBath, DeviceSource
from sgmpi.schemes.device.walls import DeviceWalls
from sgmpi.schemes.explicit.drifts import Drifts
from sgmpi.schemes.explicit.splitting import DRIFTS, KICKS, check_stability
from sgmpi.schemes.explicit.step import springs_of
from sgmpi.schemes.stepping import Stepping

_UNIFORM = 2
"""The column of the plan that has F(t). kick_and_drift.cl names them all."""


class DeviceExplicit:
    """A Scheme."""

    solver: str | None = None
    preconditioner: str | None = None
    is_slow = False
    has_stability_limit = True
    smallest_field = 0.0

    def __init__(self, model: Model, device: Device) -> None:
        case, order = model.case, model.case.scheme.time_order
        check_stability(case, model.bounds)
        self._model, self._block = model, Block(device, model)
        self.warnings: list[str] = []
        self.state: Any = DeviceState(self._block)
        self._depth = model.layout.margin // model.grid.reach
        self._stepped = model.layout.margin - model.grid.reach
        """The layers of ghosts that take stages."""
        kicks = [b * case.dt for b in KICKS[order]]
        self._joint, times = len(kicks) - 1, [0.0, *accumulate(DRIFTS[order][:-1]), 1.0]
        self._changes = changes = Changes(self._block, len(times))
        moments = [Moment(time, ((time, 1.0, 0.0),)) for time in times]
        self._source = DeviceSource(changes, moments, self._stepped)
        self._bath = DeviceBath(changes)
        self._strengths, *self._rates = changing_strengths(changes, times)
        self._ghosts = Ghosts(self._block)
        self._spare = self._block.field(), self._block.field()

        self._plan = np.zeros((len(kicks) + 1, 6))
        self._plan[-2:, 0], self._plan[:-1, 1] = kicks[-1], [*kicks[:-1], kicks[0]]
        self._plan[:-1, 3] = 1.0
        self._march = self._pass(times)
        self._plan_of = lru_cache(64)(self._rows)
        self._walls, self._beta = None, dict[str, Changing]()
        if walls := model.moving_walls:
            self._beta = changing_beta(changes, times)
            beta = self._beta["beta"].spread if self._beta else self._block.beta
            strengths = {key: c.spread for key, c in self._strengths.items()}
            self._walls = DeviceWalls(changes, walls, self.state, times[1:], beta, strengths)
            self._power = self._walls.power()
        self._is_eventful = case.is_eventful
        self._until = np.zeros(1, np.int64)
        steps = Task.python(self._take_steps)
        self._stepping = Stepping(steps, self.state.clock, self._until, changes.timetable)

    def start(self, snapshot: Snapshot) -> float:
        self.state.load(snapshot)
        change = self._model.settle(self.state)
        self.state.send()
        return change

    def advance(self, steps: int, lookout: Lookout | None = None) -> None:
        self._stepping.advance(steps, lookout)

    def _take_steps(self) -> None:
        self._changes.send()
        stages = self._stages(self.state.step, self._until.item())
        while taken := list(islice(stages, self._depth)):
            self._take_pass(taken)
        self.state.clock[:] = self._until
        self.state.catch_up()
        self._changes.check()

    def _stages(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yield the number of each stage of a batch, and the step to which its force belongs."""
        yield 0, first
        for step in range(first, stop):
            for stage in range(1, self._joint):
                yield stage, step
            yield self._joint + (step == stop - 1), step

    def _take_pass(self, taken: Sequence[tuple[int, int]]) -> None:
        launch, ghosts, rim = self._march.launch, self._ghosts, self._march.rim
        plan = self._plan_of(*[stage for stage, _ in taken])
        if self._source.is_timed:
            plan = plan.copy()
            uniform = [self._source.uniform_at(min(k, self._joint), step) for k, step in taken]
            plan[: len(taken), _UNIFORM] = uniform
        launch.set(plan=plan, count=len(taken))
        drift = self._prepare(*taken[0]) if self._is_eventful else None
        fields = self.state.stored["u"], self.state.stored["v"]
        exchanged = 2 if self._stepped else 1
        launch(0, rim)
        ghosts.send(*self._spare[:exchanged])
        launch(rim)
        for field, spare in zip(fields, self._spare, strict=True):
            field.swap(spare)
        ghosts.receive(*fields[:exchanged], is_phase=True)
        if self._walls and drift:
            self._walls.impose(*drift)
        ghosts.fill(*fields[:exchanged], is_phase=True)

    def _prepare(self, stage: int, step: int) -> tuple[int, int] | None:
        """Bring all that changes up to a stage. Return its drift and the step of that, if any."""
        launch, joint, kick = self._march.launch, self._joint, min(stage, self._joint)
        drift = (stage % joint, step + stage // joint) if stage <= joint else None
        strengths = at_each(self._strengths, kick, step, "strength_")
        launch.set(**self._source.renewed(kick, step), **strengths)
        if stage >= joint:
            launch.set(**at_each(self._rates[0], 0, step, "closing_strength_"))
        if drift:
            launch.set(**at_each(self._rates[1], *drift, "opening_strength_"))
            launch.set(**at_each(self._flow, *drift), **self._bath.renewed(drift[1]))
        if self._walls:
            closing, opening = self._plan[stage, :2]
            self._power.set(closing=closing, opening=opening, drifts=bool(drift), **strengths)
            self._power.set(
                **at_each(self._beta, kick, step), **self._walls.motion(*drift or (0, 0))
            )
            self._power()
        return drift

    def _rows(self, *stages: int) -> Array:
        """Return the plan of a pass that takes these stages."""
        return self._plan[[*stages, *[0] * (self._depth - len(stages))]]

    def _deep(self, coefficient: Array) -> Array:
        """Return the coefficient with its ghosts filled, if those are stepped too. Collective."""
        model = self._model
        nodes = model.layout.nodes_of(coefficient)
        return model.halo.coefficient(nodes) if self._stepped else coefficient

    def _pass(self, times: Sequence[float]) -> March:
        block, model, physics, stepped = self._block, self._model, Physics(), self._stepped
        drifts, springs = Drifts(model, times, self._deep), springs_of(model)
        arguments = {
            **block.geometry,
            **block.stencil(),
            **self._source.arguments,
            **self._bath.arguments,
            **self._flow_arguments(drifts),
            **self.state.stored,
            "new_u": self._spare[0],
            "new_v": self._spare[1],
            "mass": block.mass,
            "per_mass": block.of_host(drifts.per_mass, stepped),
            "spring": NOTHING if springs is None else block.of_host(self._deep(springs), stepped),
            "tally": block.of_host(drifts.tally, 0),
            "plan": self._rows(),
            "dt": model.case.dt,
            "budget": block.device.zeros(0),
        }
        changing = {"": self._strengths, "closing_": self._rates[0], "opening_": self._rates[1]}
        for prefix, strengths in changing.items():
            if strengths or not prefix:
                spreads = {key: c.spread for key, c in strengths.items()}
                arguments |= block.potential(physics, spreads, prefix)
        if model.case.is_noisy:
            physics.add_noise()
        kinds = {
            "IS_DRIVEN": int(model.is_driven),
            "IS_DAMPED": int(drifts.is_damped),
            "STRENGTHS_CHANGE": int(bool(self._strengths)),
        }
        parts = [physics.source, *map(source_of, ("stencil", "source", "kick_and_drift"))]
        march = March(block, parts, arguments, {"REAL": "double", **kinds}, self._ghosts.sent)
        if any(kinds.values()):
            march.launch.set(budget=self.state.add_tally(block.device.zeros(3 * march.items)))
        return march

    def _flow_arguments(self, drifts: Drifts) -> dict[str, Any]:
        """Return the arguments for the drifts, and put their numbers or places into the plan."""
        block, stepped = self._block, self._stepped
        self._flow = changing_flow(self._changes, drifts)
        arguments = {"load_share": block.of_host(drifts.load_share, 0, NOTHING)}
        if self._flow:
            return arguments | {name: c.spread for name, c in self._flow.items()}
        arrays = {id(c): c for c in (*drifts.travel, *drifts.decay)}
        spread, places = block.stacked(
            [block.layout.nodes_of(c, stepped) for c in arrays.values()], stepped
        )
        place = dict(zip(arrays, places, strict=True))
        flows = [
            [place[id(c)] for c in pair] for pair in zip(drifts.travel, drifts.decay, strict=True)
        ]
        self._plan[:, 4:] = [*flows, flows[0], [0.0, 1.0]]
        return arguments | {"travel": spread, "decay": spread}
