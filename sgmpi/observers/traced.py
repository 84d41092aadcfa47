"""What watches the runs of a batch: conditions, and the window over which a sweep averages.

A step only notes that a run is due. Whatever is rare is left to the event, which also takes a row.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from sgmpi.batch.assembling import Changes
from sgmpi.batch.line import Line
from sgmpi.batch.series import Row
from sgmpi.batch.tracing import Value, greater, is_finite, is_true, lesser, where
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.timing import DEFAULT_INTERVALS, MAX_STEPS
from sgmpi.errors import CaseError
from sgmpi.observers.window import Window, column, opened
from sgmpi.output.schedule import next_frame, spacing_of

_MOST_LISTED = 100
"""The frames of `output.times` that a batch can test a condition at."""


class TracedConditions:
    """It tests at the steps that conditions/watch.py does. `steps` are those of a whole run."""

    def __init__(self, line: Line, formulas: Sequence[Formula], extra: Any, steps: Value) -> None:
        """`extra` is None, or gives one more condition from a Row."""
        self._line, self._formulas, self._extra, self._steps = line, formulas, extra, steps
        self._is_spaced = line.case.test_interval > line.case.dt

    def is_due(self, row: Row, clock: Value) -> Value:
        """Return what is not 0 where the event must judge this row."""
        due = reduce(Value.__add__, map(is_true, self._values(row)))
        for source in self._sources(row):
            due += self._line.trace.apply("-", source, source)
        is_heard = clock >= self._line.trace.state("next test") if self._is_spaced else 1.0
        return where(is_heard, due, 0.0)

    def judge(self, row: Row) -> tuple[list[Value], Value, Changes]:
        """Return whether each holds, whether all are finite, and the changes of the event."""
        clock, values = self._line.clock, self._values(row)
        is_tested = self._next_test(clock).equals(clock) if self._is_spaced else 1.0
        is_sound = where(is_tested, is_finite(*values, *self._sources(row)), 1.0)
        changes = {"next test": self._next_test(clock + 1.0)} if self._is_spaced else {}
        return [is_tested * is_true(value) for value in values], is_sound, changes

    def _values(self, row: Row) -> list[Value]:
        return [*([self._extra(row)] if self._extra else []), *map(row.value, self._formulas)]

    def _sources(self, row: Row) -> list[Value]:
        """Return the measures that they use. Those may be finite again by the next event."""
        used = frozenset().union(*(formula.uses for formula in self._formulas))
        return [row[name] for name in self._line.case.measures if name in used]

    def _next_test(self, step: Value) -> Value:
        case = self._line.case
        tests = [self._steps, _multiple_from(step, spacing_of(case.test_interval, case))]
        if case.time.check_every:
            return reduce(lesser, tests)
        if case.output.every is None:
            if len(case.output.times or ()) > _MOST_LISTED:
                raise CaseError("output.times is too long for a batch")
            frame, endless = 0, replace(case, steps=MAX_STEPS)
            while (frame := next_frame(frame + 1, endless)) < MAX_STEPS:
                tests.append(where(step > frame, math.inf, frame))
        elif "every" in case.source.get("output", {}):
            tests.append(_multiple_from(step, spacing_of(case.output.every, case)))
        else:
            every = self._steps * case.dt / DEFAULT_INTERVALS
            tests.append(_multiple_from(step, greater(every / case.dt, 1.0) * (1 + 1e-14)))
        return reduce(lesser, tests)


def _multiple_from(step: Value, spacing: Any) -> Any:
    """Return what the function of this name in output/schedule.py does, with its rounding."""
    nearest = step.trace.apply("+", np.ceil((step - 0.5) / spacing) * spacing, 0.5)
    return greater(step, np.floor(nearest))


class TracedWindows:
    """Keeps a Window for each measure. The sums of the steps before it opens are thrown away."""

    def __init__(self, line: Line) -> None:
        self._measures, self._state = line.opened.case.measures, line.trace.state

    def step(self, row: Row) -> Changes:
        return self._each(lambda window, name: _widened(window, row[name]))

    def event(self, row: Row, opens: Value, steps: Value) -> tuple[Changes, Value]:
        """Return the changes, with each "column NAME", and a sum that must be finite at the end."""

        def renewed(window: Window, name: str) -> Any:
            return [where(opens, *pair) for pair in zip(opened(row[name]), window, strict=True)]

        changes, total = self._each(renewed), steps
        for name, measure in self._measures.items():
            value = row[name]
            if measure.over != "last":
                window, at_once = self._window(name), 0.0 if measure.over == "std" else value
                total += where(steps > 0.0, window.total, 0.0)
                value = where(steps > 0.0, column(measure.over, window, value, steps), at_once)
            changes[f"column {name}"] = value
        return changes, total

    def _window(self, name: str) -> Window:
        return Window(*(self._state(f"{part} of {name}") for part in Window._fields))

    def _each(self, change: Callable[[Window, str], Any]) -> Changes:
        return {
            f"{part} of {name}": value
            for name, measure in self._measures.items()
            if measure.over != "last"
            for part, value in zip(Window._fields, change(self._window(name), name), strict=True)
        }


def _widened(window: Window, value: Value) -> Window:
    deviation = value - window.origin
    return window._replace(
        total=window.total + value,
        deviations=window.deviations + deviation,
        squares=window.squares + deviation * deviation,
        greatest=greater(window.greatest, value),
        least=lesser(window.least, value),
    )
