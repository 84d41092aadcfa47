"""What `threshold` looks for, and the order of its trials."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

from sgmpi.case import Case
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.measures import Reader
from sgmpi.case.messages import show
from sgmpi.errors import CaseError
from sgmpi.studies.sweep.vary import Varied

_PATIENCE = 3
"""After so many carried trials that hold, the step grows again: noise may have shrunk it."""


class Bracket(NamedTuple):
    """An end is None if no trial of that kind was found."""

    holds_at: float | None
    switches_at: float | None


@dataclass(frozen=True)
class Search:
    varied: Varied
    """Its values are the two ends."""
    when: str | None = None
    tolerance: float | None = None
    is_static: bool = False
    """Whether it follows states at rest, and takes no time steps."""
    flag: str = "--find"
    """The option that gave the name. `branch` goes --along it."""

    def __post_init__(self) -> None:
        if self.tolerance is not None and not (
            isinstance(self.tolerance, Real) and 0 < self.tolerance < math.inf
        ):
            raise CaseError(f"--tolerance: {show(self.tolerance)} must be a positive number")

    @property
    def width(self) -> float:
        """That the final bracket may have."""
        a, b = self.varied.values
        return float(self.tolerance or abs(b - a) / 1000)

    def condition(self, case: Case) -> tuple[Formula | None, frozenset[str]]:
        """`when` for a trial, and the parameters that it uses."""
        if self.when is None:
            return None, frozenset()
        reader = Reader(case)
        return reader.condition("--when", self.when), reader.uses["--when"]

    def after(self, switched: Sequence[bool], carry: bool) -> float | Bracket:
        """The value to try next, given how the trials so far went; or the result."""
        trials = self._trials(carry)
        try:
            value = next(trials)
            for outcome in switched:
                value = trials.send(outcome)
        except StopIteration as end:
            return end.value
        return value

    def _trials(self, carry: bool) -> Generator[float, bool, Bracket]:
        a, b = self.varied.values
        first, second = (yield a), (yield b)
        if first == second:
            return Bracket(None, a) if first else Bracket(b, None)
        holds, switches = (b, a) if first else (a, b)
        if carry:
            return (yield from self._approach(holds, switches))
        while not self._is_narrow(holds, switches):
            middle = (holds + switches) / 2
            holds, switches = (holds, middle) if (yield middle) else (middle, switches)
        return Bracket(holds, switches)

    def _approach(self, holds: float, end: float) -> Generator[float, bool, Bracket]:
        """A switch after a long step may be the step's own doing, so it only shortens the step."""
        step, held = (end - holds) / 2, 0
        while True:
            value = end if abs(step) * (1 + 1e-9) >= abs(end - holds) else holds + step
            if (yield value):
                if self._is_narrow(holds, value):
                    return Bracket(holds, value)
                step, held = (value - holds) / 2, 0
            elif value == end:
                return Bracket(end, None)
            else:
                holds, held = value, held + 1
                step *= 2 if held >= _PATIENCE else 1

    def _is_narrow(self, a: float, b: float) -> bool:
        return abs(b - a) <= max(self.width, 4 * math.ulp(max(abs(a), abs(b))))
