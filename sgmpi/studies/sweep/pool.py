"""The runs of one Kind that are under way on a rank, and the Engine that steps them."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from sgmpi.backends.cpu.lanes.engine import Lanes
from sgmpi.batch.code import Code, Engine
from sgmpi.batch.opened import Known
from sgmpi.case import Array
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import without_open
from sgmpi.observers.cautions.pulses import short_pulse
from sgmpi.observers.cautions.sifting import Sieve
from sgmpi.running.batch import TRAIL, Kind
from sgmpi.studies.sweep.groups import Group
from sgmpi.studies.sweep.journal import packed, unpacked
from sgmpi.studies.sweep.plan import Plan, starting_at
from sgmpi.studies.sweep.walkers import Ending, Run, Walk, Walker

_IN_FLIGHT = 2.0
"""In seconds: the work that may be under way, unless the Engine needs more to be busy."""
_FIRST_STEPS = 16
_MOST_SPECTRA = 256


def engine_for(plan: Plan, code: Code) -> Engine:
    """Return the Engine that steps this plan's batches."""
    if plan.device:
        from sgmpi.backends.opencl.lanes.engine import DeviceLanes

        return DeviceLanes(code, plan.device)
    return Lanes(code)


class Pool:
    def __init__(self, plan: Plan, group: Group, kind: Kind) -> None:
        self._plan, self._group, self.kind, code = plan, group, kind, kind.code
        self._engine, self._slots = engine_for(plan, code), code.slots
        self._sieve = Sieve(kind.opened)
        self.walkers: list[Walker] = []
        self._records = np.zeros((0, code.record))
        self._seconds_per_step, self._steps_per_run = math.inf, 1.0
        state = [name for name in code.state if name != "trail"]
        self._state = np.concatenate([np.r_[code.slots[name].span] for name in state])
        self._layout = zlib.crc32(repr([(n, code.slots[n].rows) for n in state]).encode())

    @property
    def room(self) -> int:
        """How many runs should be under way. Those of a spectrum each keep megabytes."""
        engine = self._engine
        if self._plan.spectrum:
            return min(engine.width, _MOST_SPECTRA)
        runs = _IN_FLIGHT / (self._seconds_per_step * self._steps_per_run)
        return int(max(1, min(runs, engine.capacity) // engine.width) * engine.width)

    def admit(self, walkers: Sequence[Walker], known: Known) -> None:
        """Start the runs that these have ordered, or go on from where they were saved."""
        group, case, orders = self._group, self.kind.case, [walker.order for walker in walkers]
        points, count = np.array([order.point for order in orders]), len(orders)
        steps, first = group.windows(known, count)
        last, self._steps_per_run = steps.copy(), steps.mean()
        start = np.array([case.time.start if o.clock is None else o.clock for o in orders])
        for k, order in enumerate(orders):
            if order.window:
                first[k], last[k] = order.window
        seeds: list[Any] = [None] * count
        runs: dict[str, Any] = {"start": start, "steps": steps, "first": first, "last": last}
        if case.is_noisy:
            runs["seed"] = seeds = group.noise_seeds(points, [order.trial for order in orders])
        records = self.kind.records(known, runs, [order.fields for order in orders])
        self._engine.begin(records)
        pulses: list[Any] = [None] * count
        may_have_pulse = self._sieve.may_have_pulse(known, start, start + steps * case.dt)
        for k in np.flatnonzero(may_have_pulse).tolist():
            own = starting_at(self._plan.case_of(orders[k].point, orders[k].value), orders[k].clock)
            pulses[k] = short_pulse(own, 0, own.steps)
        numbers = (steps.astype(int).tolist(), first.astype(int).tolist(), start.tolist())
        each = zip(*numbers, seeds, pulses, self._currents(known, count), strict=True)
        for k, (walker, run) in enumerate(zip(walkers, each, strict=True)):
            walker.run = Run(case, *run)
            if (lane := orders[k].lane) and lane[0] == self._layout:
                records[k, self._state] = unpacked(lane[1])
            elif lane:
                walker.trail = None
        self.walkers += walkers
        self._records = np.concatenate([self._records, records])

    def advance(self) -> None:
        """Step all runs for a short while. None of them may have ended."""
        records, clock, grain = self._records, self._slots["clock"].first, self._engine.grain
        before, lanes = records[:, clock].copy(), max(grain, len(records))
        steps = int(max(1, self._engine.seconds_per_call / (self._seconds_per_step * lanes)))
        steps = _FIRST_STEPS if self._seconds_per_step == math.inf else steps
        began = perf_counter()
        self._engine.advance(records, min(steps, TRAIL) if self._plan.spectrum else steps)
        taken = records[:, clock] - before
        self._seconds_per_step = (perf_counter() - began) / max(taken.sum(), grain * taken.max())
        if self._plan.spectrum:
            self._fetch_samples(before)

    def collect(self) -> list[tuple[Walker, Ending | None]]:
        """Take out the runs that have ended. One that is not sound has no Ending."""
        is_done = ~(self._records[:, self._slots["done"].first] < 0.5)
        if not is_done.any():
            return []
        records, self._records = self._records[is_done], self._records[~is_done]
        walkers = [w for w, done in zip(self.walkers, is_done.tolist(), strict=True) if done]
        self.walkers = [
            w for w, done in zip(self.walkers, is_done.tolist(), strict=True) if not done
        ]
        is_sound = records[:, self._slots["is_sound"].first] == 1
        endings = iter(self._endings(records[is_sound]))
        sound = zip(walkers, is_sound.tolist(), strict=True)
        return [(walker, next(endings) if is_good else None) for walker, is_good in sound]

    def lanes(self) -> list[list[Any]]:
        """Return the state of each run that is under way, for a journal."""
        return [[self._layout, packed(state)] for state in self._records[:, self._state]]

    def _endings(self, records: Array) -> list[Ending]:
        kind, slots = self.kind, self._slots
        cautions = kind.looks.cautions({n: records[:, slots[n].first] for n in kind.looks.kept})
        values = records[:, [slots[name].first for name in kind.results]].tolist()
        fields = {name: records[:, slots[name].span] for name in kind.fields}
        return [
            Ending(dict(zip(kind.results, row, strict=False)), cautions.get(k, []), fields, k)
            for k, row in enumerate(values)
        ]

    def _fetch_samples(self, before: Array) -> None:
        """Hand each walker the samples of the steps since `before`, and make room for more."""
        names = ("noted", "first sample", "energy_scale")
        each = self._records[:, [self._slots[name].first for name in names]].tolist()
        trails = self._records[:, self._slots["trail"].span]
        for walker, step, trail, (count, first, scale) in zip(
            self.walkers, before.astype(int).tolist(), trails, each, strict=True
        ):
            assert isinstance(walker, Walk)
            walker.sample(step, trail[: int(count)], first, math.sqrt(max(scale, 0.0)))
        self._records[:, self._slots["noted"].first] = 0.0

    def _currents(self, known: Known, count: int) -> list[Any]:
        """Return the forcing of each run of a search, if that is constant."""
        forcing = getattr(field := self.kind.opened.case.equation.forcing, "formula", field)
        if not (self._plan.search and isinstance(forcing, Formula)) or without_open(forcing.uses):
            return [None] * count
        return np.broadcast_to(on_arrays(forcing.program, known), (count, 1)).ravel().tolist()
