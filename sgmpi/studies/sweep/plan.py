"""The points of a sweep, by number. A chain is a run of points that carry their state on."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import Any

from sgmpi.case import Case, load_case
from sgmpi.case.messages import show
from sgmpi.errors import CaseError
from sgmpi.studies.sweep.vary import MOST_POINTS, Varied
from sgmpi.studies.table import Row

RESULTS = ("status", "mean_v", "energy", "mean_u", "noise_seed", "message")
_MOST_KEPT = 2000


@dataclass(frozen=True)
class Plan:
    """The last varied name changes fastest."""

    case: Case
    varied: tuple[Varied, ...]
    carry: bool = False
    and_back: bool = False
    average_from: str | None = None
    """A number or a formula of the parameters."""
    _kept: dict[int, Case] = field(default_factory=dict, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        keys = [varied.key for varied in self.varied]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise CaseError(f"{repeated[0]} is varied twice. Give all its values in one --vary")
        if self.and_back and not self.carry:
            raise CaseError("--and-back needs --carry, or the way back would repeat the way up")
        if self.points > MOST_POINTS:
            raise CaseError(
                f"the sweep has {self.points:,} points, and the limit is {MOST_POINTS:,}. "
                "Give fewer values"
            )

    @property
    def points(self) -> int:
        return math.prod(len(varied.values) for varied in self.varied) * (1 + self.and_back)

    @property
    def chain_length(self) -> int:
        return len(self.varied[-1].values) * (1 + self.and_back) if self.carry else 1

    @property
    def names(self) -> list[str]:
        """The columns of the varied names. One that is taken gives way to its dotted key."""
        taken = ("point", "direction", *RESULTS)
        return [varied.key if varied.name in taken else varied.name for varied in self.varied]

    @property
    def columns(self) -> list[str]:
        return ["point", *self.names, "direction", *RESULTS]

    def chain_of(self, point: int) -> range:
        first = point - point % self.chain_length
        return range(first, first + self.chain_length)

    def chains(self) -> list[range]:
        return [self.chain_of(first) for first in range(0, self.points, self.chain_length)]

    def values(self, point: int) -> list[Any]:
        walk = self.varied[-1].values
        rest, place = divmod(point, len(walk) * (1 + self.and_back))
        values = [walk[min(place, 2 * len(walk) - 1 - place)]]
        for varied in reversed(self.varied[:-1]):
            rest, place = divmod(rest, len(varied.values))
            values.insert(0, varied.values[place])
        return values

    def direction(self, point: int) -> str:
        walk = self.varied[-1].values
        ends = walk[0], walk[-1]
        falls = self.carry and all(isinstance(e, int | float) for e in ends) and ends[1] < ends[0]
        returns = point % self.chain_length >= len(walk)
        return "down" if falls != returns else "up"

    def row(self, point: int, results: Row) -> Row:
        values = dict(zip(self.names, self.values(point), strict=True))
        rest = {name: results.get(name) for name in RESULTS}
        return {"point": point, **values, "direction": self.direction(point), **rest}

    def describe(self, point: int) -> str:
        pairs = zip(self.names, self.values(point), strict=True)
        return f"point {point} ({', '.join(f'{name} = {show(value)}' for name, value in pairs)})"

    def keep(self, point: int, case: Case) -> None:
        """For one later `case_of`: to build a case takes as long as 1,000 steps of a junction."""
        if len(self._kept) < _MOST_KEPT:
            self._kept[point] = case

    def case_of(self, point: int) -> Case:
        if point in self._kept:
            return self._kept.pop(point)
        keys = (varied.key for varied in self.varied)
        case = load_case(self.case, dict(zip(keys, self.values(point), strict=True)))
        # 48 bits, since a spreadsheet keeps 15 digits.
        digest = hashlib.sha256(f"{case.equation.seed},{point}".encode()).digest()[:6]
        return replace(case, equation=replace(case.equation, seed=int.from_bytes(digest, "big")))

    def first_averaged_step(self, case: Case) -> int:
        """The step nearest to --average-from, which is never the last."""
        if self.average_from is None:
            return case.steps // 2
        try:
            # A frame's time has the same rules: a formula of constants, and not before the start.
            (time,) = load_case(case, {"output.times": [self.average_from]}).output.times or ()
        except CaseError as error:
            cause = str(error).partition("output.times: ")[2] or error
            raise CaseError(f"--average-from: {cause}") from None
        if time >= case.end - 1e-12 * abs(case.end):
            raise CaseError(
                f"--average-from {time:.10g} is not before time.end = {case.end:.10g}. "
                "Lower it, or raise time.end"
            )
        return min(round((time - case.time.start) / case.dt), case.steps - 1)
