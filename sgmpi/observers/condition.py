"""Ending the loop at the first row of the series for which a condition holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from sgmpi.case import Case
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.series import holds
from sgmpi.model.state import State
from sgmpi.output.schedule import Schedule, next_multiple


class Condition:
    """An Observer of the steps at which a run of the case has rows, and would have past its end."""

    def __init__(self, formula: Formula, case: Case, row: Callable[[], Mapping[str, Any]]) -> None:
        self._formula, self._case, self._row = formula, case, row
        self._schedule = Schedule.of(case)
        self.has_held = False

    def next_step(self, step: int) -> float:
        if step <= self._case.steps:
            return self._schedule.next_row(step)
        return next_multiple(step, self._case.output.series_every, self._case)

    def observe(self, state: State) -> bool:
        self.has_held = holds(self._formula, self._row())
        return self.has_held
