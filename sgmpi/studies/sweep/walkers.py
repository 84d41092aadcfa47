"""A chain on its way through the batches: the run that it needs next, and what it makes of each.

`Walk` does for a batch what averages.py does for a single run, and `Seeking` what trials.py does.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.studies.sweep.averages import Span, concluded
from sgmpi.studies.sweep.inquiry import Asked, Inquiry, Trial, TrialsSoFar
from sgmpi.studies.sweep.journal import Entry, packed_fields, unpacked, unpacked_fields
from sgmpi.studies.sweep.ledger import Job
from sgmpi.studies.sweep.line import series_to_sample
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.record import Trail
from sgmpi.studies.sweep.slips import is_slipping
from sgmpi.studies.sweep.windows import sampled_measures

Fields = Mapping[str, Array]


class Order(NamedTuple):
    point: int
    fields: Fields | None = None
    """Those to start from, or None for the case's initial data."""
    clock: float | None = None
    """The time to start at, if it is not the case's."""
    window: tuple[int, int] | None = None
    """The first averaged step and the last step, if they are not the plan's."""
    lane: list[Any] | None = None
    """The state in which an earlier job left this run."""
    value: float | None = None
    trial: int = 0
    """The last two are those of `Plan.case_of`."""


class Run(NamedTuple):
    """What is known of a run when it starts. Only the kind of its `case` is the run's own."""

    case: Case
    steps: int
    first: int
    start: float
    seed: int | None
    pulse: str | None
    current: float | None

    def time_at(self, step: int) -> float:
        return self.start + step * self.case.time.dt

    def cautions(self, ending: Ending) -> list[str]:
        return [self.pulse, *ending.cautions] if self.pulse else list(ending.cautions)


class Ending(NamedTuple):
    values: dict[str, float]
    """By the names of `Kind.results`."""
    cautions: list[str]
    of_all: Fields
    number: int
    """This run's place in the fields `of_all` that ended with it."""

    def fields(self) -> Fields:
        return {name: values[self.number].copy() for name, values in self.of_all.items()}


class Walk:
    """The rest of one chain of `sweep`. `fields` are those of the last point that ended well."""

    run: Run

    def __init__(self, plan: Plan, job: Job, fields: Fields | None) -> None:
        self._plan, self.points, self.fields = plan, job.points, fields
        self.clock = job.carried.clock if job.carried else None
        self.trail: Trail | None = None
        self._stop: int | None = None
        self._early: Ending | None = None
        self.order = Order(job.points[0], fields, self.clock)
        if job.paused and (state := job.paused.state):
            self._stop = state.get("stop")
            window = None if self._stop is None else (self._stop // 2, self._stop)
            self.order = self.order._replace(window=window, lane=state.get("lane"))
            if saved := state.get("samples"):
                what, dt, values, stride = saved
                self.trail = Trail(what, dt, unpacked(values), stride)

    def take(self, ending: Ending) -> Entry | None:
        """Return the entry of the point, unless that needs a further run."""
        run, values = self.run, ending.values
        step = int(values["clock"])
        if self._stop is None and 0 < step <= run.first:
            # `time.stop_when` held before the window began, which then covers the second half.
            # Without samples, the second run is needed only up to there.
            is_sampled = bool(self._plan.spectrum or sampled_measures(run.case))
            self._stop, self._early, self.trail = step, None if is_sampled else ending, None
            window = step // 2, step if is_sampled else step // 2
            self.order = self.order._replace(window=window, lane=None)
            return None
        began = values
        if self._early:
            ending, values, step = self._early, self._early.values, self._stop or 0
        first, notes = min(run.first, step), run.cautions(ending)
        results = {
            "mean_v": values["mean_v"],
            "energy": values["energy"],
            "mean_u": values["mean_u"],
        }
        for name in run.case.measures:
            results[name] = values[f"column {name}"]
        if span := (step - first) * run.case.time.dt:
            results["mean_v"] = (values["mean_u"] - began["first mean_u"]) / span
            if "load_power" in self._plan.figures and run.case.loads:
                results["load_power"] = (values["heat"] - began["first heat"]) / span
            if self.trail:
                line, doubts = self.trail.columns(
                    run.time_at, first, step, math.sqrt(values["energy_scale"])
                )
                results, notes = results | line, notes + doubts
        stop_time = run.time_at(step) if values["held"] else None
        covered = Span(run.time_at(first), step - first, stop_time, self._stop is not None)
        row = concluded(self._plan, results, notes, covered)
        row["noise_seed"] = run.seed
        if len(self.points) == 1:
            return self.after(Entry(self.points[0], row), None)
        clock = run.time_at(step) if self._plan.keep_time else None
        return self.after(Entry(self.points[0], row, clock=clock), ending.fields())

    def after(self, entry: Entry, fields: Fields | None) -> Entry:
        """Go on to the next point. `fields` are None if this one has failed."""
        self.points = self.points[1:]
        if self.points:
            if fields is not None:
                self.fields, self.clock = fields, entry.clock
            self._stop = self._early = self.trail = None
            self.order = Order(self.points[0], self.fields, self.clock)
        return entry

    def sample(self, step: int, samples: Array, first_sample: float, field: float) -> None:
        """Take the samples of the steps after `step`."""
        if (passed := step - self.run.first) + samples.size > 0:
            if self.trail is None:
                what = series_to_sample(self._plan.spectrum or "", self.run.case)
                self.trail = Trail(what, self.run.case.dt, np.array([first_sample]), 1)
            self.trail.add(passed, samples, field)

    def paused(self, lane: list[Any] | None) -> Entry:
        samples = self.trail.saved() if self.trail and lane else None
        return Entry(self.points[0], state={"lane": lane, "stop": self._stop, "samples": samples})


class Seeking:
    """The search for one threshold."""

    run: Run
    trail = fields = clock = None

    def __init__(self, plan: Plan, job: Job, fields: None = None) -> None:
        self.points, state = job.points, (job.paused and job.paused.state) or {}
        self._inquiry = Inquiry(plan, job.points[0], TrialsSoFar(**state.get("trials", {})))
        self._held: Fields | None = unpacked_fields(state["held"]) if state.get("held") else None
        self._ask(state.get("lane"))

    def take(self, ending: Ending) -> Entry | None:
        run, values, asked = self.run, ending.values, self._asked
        step, switched = int(values["clock"]), bool(values["switched"])
        moved = values["mean_u"] - values["origin"]
        by_half = values["first mean_u"] - values["origin"] if step >= run.first else moved
        slips = self._inquiry.search.when is None and not switched and is_slipping(moved, by_half)
        trial = Trial(asked.value, switched, step, slips, run.current, run.cautions(ending))
        damping = values["damping"] / (run.steps * run.case.dt)
        if self._inquiry.take(trial, damping, run.time_at(step)):
            self._held = ending.fields()
        return self._ask(None)

    def after(self, entry: Entry, fields: Fields | None) -> Entry:
        self.points = self.points[1:]
        return entry

    def paused(self, lane: list[Any] | None) -> Entry:
        held = packed_fields(self._held) if self._held else None
        state = {"lane": lane, "trials": asdict(self._inquiry.progress), "held": held}
        return Entry(self.points[0], state=state)

    def _ask(self, lane: list[Any] | None) -> Entry | None:
        if not isinstance(asked := self._inquiry.next(), Asked):
            return self.after(Entry(self.points[0], asked), None)
        self._asked, fields = asked, self._held if asked.is_carried else None
        self.order = Order(
            self.points[0], fields, asked.clock, None, lane, asked.value, asked.trial
        )
        return None


Walker = Walk | Seeking
