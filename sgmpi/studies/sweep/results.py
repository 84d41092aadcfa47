"""The results of a sweep's points as arrays, since a million dicts would take a gigabyte."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.table import Row

STATUSES = (None, "complete", "failed")
_COUNTS = ("noise_seed", "runs")
_AT_ONCE = 4096
"""So many rows are made together."""


class Ended(NamedTuple):
    """The points that have ended, in order, and their results."""

    points: Indices
    statuses: Any
    numbers: Array
    """Indexed [point, result], with NaN for none."""
    messages: dict[int, str]


class Results:
    def __init__(self, plan: Plan) -> None:
        self._names = _numbers_of(plan)
        self.statuses = np.zeros(plan.points, np.int8)
        """For each point, a place in STATUSES."""
        self._numbers = np.zeros((plan.points, len(self._names)))
        self._messages: dict[int, str] = {}

    def add(self, points: list[int], results: list[Row]) -> None:
        if not points:
            return
        self.statuses[points] = [STATUSES.index(row["status"]) for row in results]
        self._numbers[points] = np.array([[*map(row.get, self._names)] for row in results], float)
        for point, row in zip(points, results, strict=True):
            if message := row.get("message"):
                self._messages[point] = message
            elif self._messages:
                self._messages.pop(point, None)

    def drop(self, points: range) -> None:
        self.statuses[points.start : points.stop] = 0

    def ended(self) -> Ended:
        points = np.flatnonzero(self.statuses)
        return Ended(points, self.statuses[points], self._numbers[points], self._messages)


class Rows(Sequence[Row]):
    """The rows of a table. Each is made when it is asked for."""

    def __init__(self, plan: Plan, ended: Ended) -> None:
        self._plan, self._ended, self._names = plan, ended, _numbers_of(plan)

    @property
    def failed(self) -> int:
        return int((self._ended.statuses == STATUSES.index("failed")).sum())

    def column(self, name: str, part: slice = slice(None)) -> list[Any]:
        plan, points = self._plan, self._ended.points[part]
        if name in plan.names[: len(plan.varied)]:
            axis = plan.names.index(name)
            return [*map(plan.varied[axis].values.__getitem__, plan.places(points)[axis].tolist())]
        if name in ("point", "repeat")[: 1 + ("repeat" in plan.columns and bool(plan.repeat))]:
            return plan.numbers(points)[name == "repeat"].tolist()
        if name == "direction" and not plan.search:
            return [("up", "down")[is_down] for is_down in plan.goes_down(points).tolist()]
        return self._result("found" if name in plan.names else name, part)

    def results(self) -> Iterator[tuple[int, Row]]:
        """Yield each point with its results, as a journal has them."""
        names = ["status", *self._names, "message"]
        for part in self._parts():
            columns = [self._result(name, part) for name in names]
            for point, *cells in zip(self._ended.points[part].tolist(), *columns, strict=True):
                yield point, {n: c for n, c in zip(names, cells, strict=True) if c is not None}

    def __len__(self) -> int:
        return len(self._ended.points)

    def __iter__(self) -> Iterator[Row]:
        for part in self._parts():
            yield from self[part]

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        if not isinstance(index, slice):
            return self[(first := range(len(self))[index]) : first + 1][0]
        names = self._plan.columns
        rows = zip(*(self.column(name, index) for name in names), strict=True)
        return [dict(zip(names, cells, strict=False)) for cells in rows]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    __hash__ = None  # type: ignore[assignment]

    def _parts(self) -> Iterator[slice]:
        return (slice(first, first + _AT_ONCE) for first in range(0, len(self), _AT_ONCE))

    def _result(self, name: str, part: slice) -> list[Any]:
        ended = self._ended
        if name == "status":
            return [*map(STATUSES.__getitem__, ended.statuses[part].tolist())]
        if name == "message":
            return [*map(ended.messages.get, ended.points[part].tolist())]
        values = ended.numbers[part, self._names.index(name)]
        is_missing = np.isnan(values)
        cells = np.where(is_missing, 0, values).astype(int if name in _COUNTS else float)
        return np.where(is_missing, None, cells).tolist()  # type: ignore[call-overload]


def _numbers_of(plan: Plan) -> list[str]:
    names = [name for name in plan.results if name not in ("status", "message")]
    return [*names, "found"] if plan.search else names
