"""The measures of one run over its averaging window, added up between compiled steps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.layout import Indices, round_up
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.lookout import Lookout
from sgmpi.jit.tasks import Task, run
from sgmpi.jit.vectors import load, store
from sgmpi.model.state import State
from sgmpi.observers.conditions.samples import NEVER, Samples, Taken
from sgmpi.observers.series import Series
from sgmpi.observers.window import Window, column, opened, widened


def sampled_measures(case: Case) -> list[str]:
    """Return the names of the measures that a sweep must take at every step of its window."""
    return [name for name, measure in case.measures.items() if measure.over != "last"]


class Windows:
    """An Observer that keeps a Window for each of the `sampled_measures`, from step `first` on.

    The measures lie side by side in the lanes of a Vector. Every method is collective.
    """

    def __init__(self, series: Series, first: int, saved: list[list[float]]) -> None:
        """`saved` is what the method of that name gave when the run was paused, or is empty."""
        self._case, self._state, self._first = series.model.case, series.state, first
        self._names = sampled_measures(self._case)
        self._samples = Samples(self._names, series)
        memory = np.zeros((1 + len(Window._fields), round_up(len(self._names), LANES)))
        self._sums = memory[1:, : len(self._names)]
        self._wanted = np.full(1, NEVER, np.int64)
        if self._state.step > first:
            self._sums[: len(saved)], self._wanted[0] = saved, self._state.step + 1
        widening = _Widening(self._samples.taken, memory[0], Window(*memory[1:]), self._wanted)
        self.lookout = Lookout(Task(_widen, widening), self._wanted)

    def next_step(self, step: int) -> float:
        if self.lookout.has_ended(self._state.step):
            return step
        return self._first if step <= self._first else math.inf

    def observe(self, state: State) -> None:
        """Open the window. At any later step a value was not finite, and taking it raises."""
        self._sums[:], self._wanted[0] = opened(self._samples.take()), state.step + 1

    def saved(self) -> list[list[float]]:
        return self._sums.tolist()

    def columns(self) -> Mapping[str, Any]:
        """Return each measure's column, for a window that ends here and has at least one step."""
        steps, measures = self._state.step - self._first, self._case.measures
        each = zip(self._names, self._sums.T, self._samples.take(), strict=True)
        return {
            name: float(column(measures[name].over, Window(*sums), last, steps))
            for name, sums, last in each
        }


class _Widening(NamedTuple):
    taken: Taken
    latest: Array
    sums: Window
    wanted: Indices


@kernel
def _widen(a: _Widening) -> None:
    taken, s = a.taken, a.sums
    run(taken.task)
    for k in range(taken.places.size):
        a.latest[k] = taken.values[taken.places[k]]
        if not (taken.is_sound[0] and math.isfinite(a.latest[k])):
            return
    for k in range(0, a.latest.size, LANES):
        before = Window(
            load(s.total, k),
            load(s.origin, k),
            load(s.deviations, k),
            load(s.squares, k),
            load(s.greatest, k),
            load(s.least, k),
        )
        after = widened(before, load(a.latest, k))
        for field in range(len(after)):
            store(s[field], k, after[field])
    a.wanted[0] += 1
