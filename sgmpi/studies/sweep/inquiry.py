"""One point of `threshold`: which trial to run next, and what the trials add up to."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sgmpi.errors import CaseError
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.search import Bracket
from sgmpi.studies.sweep.slips import SWITCH
from sgmpi.studies.sweep.sudden_bias import Check, check_of, may_check
from sgmpi.studies.table import Row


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


class Asked(NamedTuple):
    value: float
    trial: int
    """It renews the noise."""
    is_carried: bool
    """Whether it starts from the fields of the last trial that held."""
    clock: float | None
    """The time at which it starts, if that is not the case's."""


class Inquiry:
    """Whoever runs the trials calls `next`, and answers each Asked with `take` or `fail`."""

    def __init__(self, plan: Plan, point: int, progress: TrialsSoFar) -> None:
        assert plan.search
        self._plan, self._point, self.search, self.progress = plan, point, plan.search, progress
        self._name, self._may_check = plan.search.varied.name, may_check(plan, point)
        self._least_current, self._value = 0.0, math.nan
        self._check: Check | None = None
        self._notes: list[str] | None = None
        """Those of the last check, once that is over."""
        self._failure: Row | None = None

    def next(self) -> Asked | Row:
        """Return the next trial, or the point's results."""
        plan, outcomes, clock = self._plan, self.progress.outcomes, self.progress.clock
        if self._failure:
            return self._failure
        found = self.search.after([outcome.switched for outcome in outcomes], plan.carry)
        if not isinstance(found, Bracket):
            self._value, trial = found, len(outcomes) * plan.carry
            return Asked(found, trial, plan.carry, clock if plan.keep_time else None)
        with suppress(CaseError):  # The result stands without the check.
            is_due = self._may_check and self._notes is None
            if is_due and (check := check_of(plan, self._point, found)):
                self._check = check
                return Asked(check.value, len(outcomes), True, clock if check.keeps_time else None)
        return self._results(found, self._notes or []) | {"runs": len(outcomes)}

    def take(self, trial: Trial, damping: float, time: float) -> bool:
        """Note a trial that ended at this time, and return whether its fields are to be kept.

        `damping` is its mean β over the time that it may take.
        """
        if not (trial.steps or trial.switched):
            self.fail("time.stop_when holds from the start, so the trial took no step")
            return False
        self._least_current = SWITCH * damping
        if self._check:
            self._notes = [self._check.warning(self._name)] * (not trial.switched)
            return False
        self.progress.outcomes.append(trial)
        if is_kept := not trial.switched and (self._plan.carry or self._may_check):
            self.progress.clock = time
        return is_kept

    def fail(self, cause: str) -> None:
        if self._check:
            self._notes = []
            return
        message, runs = (
            f"at {self._name} = {self._value:.10g}: {cause}",
            len(self.progress.outcomes),
        )
        self._failure = {"status": "failed", "runs": runs + 1, "message": message}

    def _results(self, found: Bracket, notes: list[str]) -> Row:
        holds_at, switches_at = found
        if holds_at is None or switches_at is None:
            return {"status": "failed", "message": self._not_bracketed(found)}
        last = {outcome.value: outcome for outcome in self.progress.outcomes}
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
        name, (a, b), outcomes = self._name, self.search.varied.values, self.progress.outcomes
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
        cure = ", or check that --when can come true" if self.search.when else self._blind_spot()
        return (
            f"no bracket: neither end switches. {name} = {found.holds_at:.10g} holds{slowly}, as "
            f"{name} = {a if found.holds_at == b else b:.10g} does. "
            f"Move the end that should switch, or raise time.end{cure}"
        )

    def _limit_of_time(self, holding: Trial, switching: Trial) -> list[str]:
        """Return a warning if longer trials would move the result by more than about 5%."""
        if self.search.when:
            return []
        quiet = (o.value for o in self.progress.outcomes if not (o.switched or o.is_slipping))
        doubt = min((abs(value - holding.value) for value in quiet), default=math.inf)
        is_limited = doubt > max(2 * self.search.width, 0.05 * abs(holding.value))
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
