"""One point of `threshold`: trials that end as soon as they switch, and what they add up to."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import constant
from sgmpi.case.formulas.formula import Formula
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.layout import Block
from sgmpi.model.state import Snapshot
from sgmpi.observers.conditions.watch import Conditions
from sgmpi.observers.observer import Observer
from sgmpi.running.integrator import Integrator
from sgmpi.studies.sweep.chain import Chain
from sgmpi.studies.sweep.journal import Entry
from sgmpi.studies.sweep.plan import Plan, starting_at
from sgmpi.studies.sweep.search import Bracket
from sgmpi.studies.sweep.slips import SWITCH, ReleasedSlips, Slips
from sgmpi.studies.sweep.sudden_bias import Check, check_of, may_check
from sgmpi.studies.table import Row

_HELD = "held_"
"""A checkpoint stores the final fields of the last trial that held under this prefix."""


class Trial(NamedTuple):
    value: float
    switched: bool
    steps: int
    is_slipping: bool
    """Whether the phase was still slipping when the trial's time ran out."""
    current: float | None
    """The forcing, if that is constant."""
    cautions: list[str]


@dataclass
class TrialsSoFar:
    """What a paused point needs to go on, besides its checkpoint. It is stored as JSON."""

    outcomes: list[Any] = field(default_factory=list)
    clock: float | None = None
    """When the last trial that held ended."""
    watch: dict[str, Any] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    """`watch` and `cautions` belong to the trial that is under way."""

    def __post_init__(self) -> None:
        self.outcomes = [Trial(*outcome) for outcome in self.outcomes]


class Trials:
    """The search for one threshold. Every method is collective on the chain's ranks."""

    def __init__(self, chain: Chain, plan: Plan, point: int, paused: Entry | None) -> None:
        assert plan.search
        self._chain, self._plan, self._point, self._search = chain, plan, point, plan.search
        self._paused, self._name = paused, plan.search.varied.name
        self._progress = TrialsSoFar(**paused.progress or {}) if paused else TrialsSoFar()
        self._held: Snapshot | None = None
        self._least_current = 0.0
        self._may_check = may_check(plan, point)

    def run(self) -> Entry:
        outcomes = self._progress.outcomes
        while True:
            found = self._search.after([o.switched for o in outcomes], self._plan.carry)
            if isinstance(found, Bracket):
                return self._conclude(found)
            try:
                trial = self._run_trial(found)
            except (CaseError, SolverError) as error:
                message = f"at {self._name} = {found:.10g}: {error}"
                results = {"status": "failed", "runs": len(outcomes) + 1, "message": message}
                return Entry(self._point, results)
            if isinstance(trial, Entry):
                return trial
            outcomes.append(trial)

    def _conclude(self, found: Bracket) -> Entry:
        """Return the point's results, or a paused entry if the study stops in the last check."""
        notes = []
        with suppress(CaseError, SolverError):  # The result stands without the check.
            if self._may_check and (check := check_of(self._plan, self._point, found)):
                if isinstance(trial := self._run_trial(check.value, check), Entry):
                    return trial
                notes += [check.warning(self._name)] * (not trial.switched)
        results = self._results(found, notes) | {"runs": len(self._progress.outcomes)}
        return Entry(self._point, results)

    def _run_trial(self, value: float, check: Check | None = None) -> Trial | Entry:
        """Run one trial and return its outcome, or a paused entry if the study stops first."""
        plan, chain, progress = self._plan, self._chain, self._progress
        is_carried = plan.carry or check is not None
        planned = plan.case_of(self._point, value, len(progress.outcomes) if is_carried else 0)
        keeps_time = check.keeps_time if check else plan.keep_time
        timed = starting_at(planned, progress.clock if keeps_time else None)
        with chain.integrator(timed, partial(self._start, is_carried)) as run:
            when, slips = self._switch(run, self._search.condition(planned)[0])
            formulas = [formula for formula in (when, planned.time.stop_when) if formula]
            conditions = Conditions(formulas, run.series) if formulas else None
            observers: list[Observer] = [o for o in (slips, conditions) if o]
            if chain.is_overdue():
                self._hold(run)
                chain.commit()
            is_paused = chain.advance(run, planned.steps, observers)
            progress.cautions += run.cautions(has_rows=False)
            if is_paused:
                return self._hold(run)
            switched = bool(
                (slips and slips.has_switched) or (conditions and when in conditions.held)
            )
            if not (run.step or switched):
                raise CaseError("time.stop_when holds from the start, so the trial took no step")
            is_slipping = bool(slips and not switched and slips.is_slipping())
            current = constant(planned.equation.forcing)
            trial = Trial(value, switched, run.step, is_slipping, current, progress.cautions)
            progress.watch, progress.cautions = {}, []
            self._least_current = SWITCH * _mean_damping(run) / (planned.steps * planned.dt)
            if not switched and (plan.carry or self._may_check):
                self._held, progress.clock = run.state.snapshot().copy().as_start(), run.time
        return trial

    def _switch(self, run: Integrator, when: Formula | None) -> tuple[Formula | None, Slips | None]:
        """Return the condition for a switch, and the observer that goes with the default one."""
        if when:
            return when, None
        slips = (ReleasedSlips if self._plan.is_released else Slips)(run, self._progress.watch)
        return slips.condition(), slips

    def _start(self, is_carried: bool, block: Block) -> Snapshot | None:
        if self._paused is None:
            return self._held if is_carried else None
        saved, self._paused = self._chain.read(self._paused, block), None
        held = {n.removeprefix(_HELD): f for n, f in saved.fields.items() if n.startswith(_HELD)}
        self._held = Snapshot(held) if held else None
        return saved

    def _hold(self, run: Integrator) -> Entry:
        state, progress = run.state.snapshot(), self._progress
        held = {_HELD + name: f for name, f in self._held.fields.items()} if self._held else {}
        # It names the checkpoint, and so must differ from that of every earlier moment.
        moment = sum(outcome.steps + 1 for outcome in progress.outcomes) + run.step
        entry = Entry(self._point, None, moment, progress=asdict(progress))
        self._chain.hold(entry, run, replace(state, history={**state.history, **held}))
        return entry

    def _results(self, found: Bracket, notes: list[str]) -> Row:
        holds_at, switches_at = found
        if holds_at is None or switches_at is None:
            return {"status": "failed", "message": self._not_bracketed(found)}
        last = {outcome.value: outcome for outcome in self._progress.outcomes}
        holding, switching = last[holds_at], last[switches_at]
        notes += [
            *self._limit_of_time(holding, switching),
            *(holding.cautions or switching.cautions),
        ]
        return {
            "status": "complete",
            "found": (holds_at + switches_at) / 2,
            **found._asdict(),
            "message": "; ".join(notes) or None,
        }

    def _not_bracketed(self, found: Bracket) -> str:
        name, (a, b), outcomes = self._name, self._search.varied.values, self._progress.outcomes
        if found.holds_at is None:
            sooner, later = sorted(outcomes[:2], key=lambda outcome: outcome.steps)
            end = "lower" if later.value < sooner.value else "upper"
            cure = "Widen the range until one end holds"
            if later.steps > sooner.steps:
                way = "lower" if end == "lower" else "raise"
                cure = f"The {end} end switches later, so {way} that end until it holds"
            if not any(outcome.steps for outcome in outcomes):
                cure = "--when is true from the start: give one that comes true later"
            return f"no bracket: both ends switch, {name} = {a:.10g} and {name} = {b:.10g}. {cure}"
        slowly = " when it is approached in small steps" * (len(outcomes) > 2)
        cure = ", or check that --when can come true" if self._search.when else self._blind_spot()
        return (
            f"no bracket: neither end switches. {name} = {found.holds_at:.10g} holds{slowly}, as "
            f"{name} = {a if found.holds_at == b else b:.10g} does. "
            f"Move the end that should switch, or raise time.end{cure}"
        )

    def _limit_of_time(self, holding: Trial, switching: Trial) -> list[str]:
        """Return a warning if longer trials would move the result by more than about 5%."""
        if self._search.when:
            return []
        quiet = (o.value for o in self._progress.outcomes if not (o.switched or o.is_slipping))
        doubt = min((abs(value - holding.value) for value in quiet), default=math.inf)
        is_limited = doubt > max(2 * self._search.width, 0.05 * abs(holding.value))
        if holding.current is not None and switching.current not in (None, holding.current):
            is_limited = abs(holding.current) < 3 * self._least_current or is_limited
        return [f"time.end limits this result: raise it{self._blind_spot()}"] * is_limited

    def _blind_spot(self) -> str:
        if not self._least_current:
            return ""
        return (
            ". A trial of length T cannot see a current below about "
            f"4*pi*beta/T = {self._least_current:.2g}"
        )


def _mean_damping(run: Integrator) -> float:
    model = run.model
    if (beta := constant(run.case.equation.beta)) is not None:
        return beta
    values = np.broadcast_to(model.layout.nodes_of(model.beta), model.grid.shape)
    return model.grid.integral(values) / model.area  # The coefficient has the shares in it.
