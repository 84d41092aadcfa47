"""Ending the loop at the first of the tested steps at which a condition holds.

A compiled test follows each of those steps, and leaves the scheme's loop where a condition holds or
a value is not finite. Python then takes a row of the series, and judges by that. So the last row of
a run always bears out its condition, and errors have one wording.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import Graph
from sgmpi.case.series import holds
from sgmpi.jit.lookout import Lookout
from sgmpi.jit.tasks import Task
from sgmpi.model.state import State
from sgmpi.observers.conditions.quantities import Quantities, can_compile
from sgmpi.observers.conditions.verdict import verdict
from sgmpi.observers.series import Series
from sgmpi.output.schedule import multiple_from, next_frame, spacing_of


class Conditions:
    """An Observer that tests at the steps which `time.check_every` gives, from step `first` on.

    The loop hands its `lookout` to the scheme. Making one is collective.
    """

    def __init__(self, formulas: Sequence[Formula], series: Series, first: int = 0) -> None:
        self._formulas, self._series, self._first = formulas, series, first
        self._case = case = series.model.case
        self._spacing = spacing_of(case.test_interval, case)
        self._wanted = np.full(1, -1, np.int64)
        self.lookout = Lookout(self._test(), self._wanted)
        self.held: list[Formula] = []
        """Those that hold at the step which it observed last."""

    def next_step(self, step: int) -> float:
        """It sees every step at which the loop observes, since another may change the state."""
        return step if step == self._series.state.step else self._next_certain(step)

    def observe(self, state: State) -> bool:
        step = state.step
        is_due = self._next_certain(step) == step
        if not is_due and step in (self._wanted.item(), self._next_regular(step)):
            self._wanted[0] = step
            self.lookout.task()
            is_due = self._wanted.item() == step
        self._wanted[0] = self._next_regular(step + 1)
        self.held = self._holding() if is_due else []
        return bool(self.held)

    def _next_regular(self, step: int) -> int:
        return multiple_from(max(step, self._first), self._spacing)

    def _next_certain(self, step: int) -> float:
        """Return the next step that Python tests itself: the first, the last, or a frame's row."""
        case, step = self._case, max(step, self._first)
        if step == 0 or step > case.steps:
            return float("inf") if step else 0
        return case.steps if case.time.check_every else next_frame(step, case)

    def _holding(self) -> list[Formula]:
        row = self._series.row()
        return [formula for formula in self._formulas if holds(formula, row)]

    def _test(self) -> Task:
        series, graph = self._series, Graph()
        names = frozenset().union(*(formula.uses for formula in self._formulas))
        if not can_compile(names, series.model):
            return Task.python(self._test_in_python)
        quantities = Quantities(names, series, graph)
        each = [graph.include(f.program, known=quantities.positions) for f in self._formulas]
        program = graph.program(reduce(lambda a, b: graph.apply("or", (a, b)), each))
        clock = series.state.clock
        judge = verdict(program, quantities.sources, clock, self._spacing, self._wanted)
        return Task.of_all([*quantities.tasks, judge])

    def _test_in_python(self) -> None:
        if not self._holding():
            self._wanted[0] = self._next_regular(self._series.state.step + 1)
