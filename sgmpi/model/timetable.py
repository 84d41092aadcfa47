"""Terms that change in time, evaluated ahead so that many steps need no Python."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgmpi.case import Array, Expression
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.tasks import Task
from sgmpi.machine.parallel import Comm, raise_first

Fill = Callable[[Array], Array]
"""From step numbers, as floats, to an array with one entry for each."""

# Enough steps to hide NumPy's overhead, and few enough values to stay in the cache.
_MOST_STEPS, _MOST_VALUES = 1024, 1 << 15


@inline
def now(table: Any, clock: Any) -> Any:
    """Where a table has its entry for the present step."""
    return clock[0] & (table.shape[0] - 1)


class Timetable:
    """Tables that each hold a page of steps.

    Pages start at multiples of their length, so a step's values come from the same NumPy calls
    however the steps fall into batches.
    """

    def __init__(self, comm: Comm, terms: Sequence[Expression], values: int) -> None:
        """For these terms of t, with so many values in a step on the rank that has most."""
        self._comm, self._is_needed = comm, bool(terms)
        # A user's function may read variables that the program changes between steps.
        self._looks_ahead = not any(term.calls_python for term in terms)
        self._length = (
            1 << min(_MOST_STEPS, max(1, _MOST_VALUES // max(1, values))).bit_length() - 1
        )
        self._tables: list[tuple[Array, Fill]] = []
        self._page, self._is_whole = -1, False
        self.fills = 0
        """How often the tables have changed."""

    def table(self, shape: tuple[int, ...], fill: Fill) -> Array:
        """Return a new table with entries of this shape."""
        table = np.zeros((self._length, *shape))
        self._tables.append((table, fill))
        return table

    def coefficient(self, layout: Layout, is_flat: bool, fill: Fill) -> Array:
        """Return a table of coefficients, for which `fill` gives the owned nodes and one ghost."""
        table = np.zeros((self._length, 1 if is_flat else layout.height, layout.shape[1]))
        self._tables.append((layout.nodes_of(table, 1), fill))
        return table

    def prepare(self, step: int, stop: int) -> int:
        """Fill the tables from `step` on. Returns the step, up to `stop`, that they then reach.

        A value that is not finite is an error only once its step is the next. Collective.
        """
        if not self._is_needed:
            return stop
        page = step - step % self._length
        stop = min(stop, page + self._length)
        if page != self._page:
            is_whole = self._looks_ahead and not self._fill(page, page + self._length)
            self._page, self._is_whole = page, self._least(is_whole) > 0
        if self._is_whole:
            return stop
        reached, error = step, None
        while reached < stop and not (error := self._fill(reached, reached + 1)):
            reached += 1
        if (agreed := self._least(reached)) == step:
            raise_first(self._comm, error if reached == step else None)
        return agreed

    def _fill(self, start: int, stop: int) -> SolverError | None:
        self.fills += 1
        steps = np.arange(start, stop, dtype=np.float64)
        rows = slice(start % self._length, start % self._length + stop - start)
        try:
            for table, fill in self._tables:
                table[rows] = fill(steps)
        except CaseError as error:
            return SolverError(str(error))
        return None

    def _least(self, value: int) -> int:
        return value if self._comm.size == 1 else self._comm.allreduce(value, op=min)


def refilling(values: Array, table: Array, clock: Indices, steady: Array | None = None) -> Task:
    """Return a Task that sets a coefficient to a table's present entry, plus `steady`."""
    steady = np.zeros((1, values.shape[1])) if steady is None else steady
    return Task(_refill, (values, steady, table, clock))


@kernel
def _refill(arguments: tuple[Array, Array, Array, Indices]) -> None:
    values, steady, table, clock = arguments
    entry = table[now(table, clock)]
    for j in range(values.shape[0]):
        row = values[j]
        fixed, moving = steady[min(j, len(steady) - 1)], entry[min(j, len(entry) - 1)]
        for i in range(row.size):
            row[i] = fixed[i] + moving[i]
