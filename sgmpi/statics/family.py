"""The landscapes of a case as one name goes from A to B. A place on that way is its share of it.

Most names are a bias or a field, which change only F and the sides' data. Those may depend on t, so
the case is then read once with t for the name, and each value is a moment of that one landscape.
Any other name has its case read and set up anew for each value.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from sgmpi.case import Array, Case, uses
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.machine.parallel import ClosedTogether, Comm, together
from sgmpi.model.potential_terms import TERMS
from sgmpi.statics.figures import Still
from sgmpi.statics.landscape import Landscape
from sgmpi.statics.point import EPSILON, Point
from sgmpi.statics.start import start_of

CaseAt = Callable[[float | str], Case]
"""Gives the case with this number or formula for the name."""

_DIFFERENCE = 1e-6
"""The share of the way over which ∂R/∂NAME is taken."""
_KEPT = 32
"""The landscapes of so many latest values stay open. A corrector needs fewer."""


def check_same_grid(name: str, first: Case, last: Case) -> None:
    """Refuse a name whose values at the two ends give different unknowns."""

    def grid_of(case: Case) -> object:
        axes = [axis.without_jump() for axis in case.axes]
        region = case.source.get("domain", {}).get("region")
        used = sorted(case.parameter_uses.get("domain.region", ()))
        parameters = case.source.get("parameters", {})
        return axes, case.layers, case.scheme.reach, region, [parameters[key] for key in used]

    if grid_of(first) != grid_of(last):
        raise CaseError(
            f"{name} changes the grid or its region, so a state at rest cannot be followed along "
            "it. Give its values to --vary instead"
        )


class Family(ClosedTogether):
    """Making one, and every method, is collective."""

    def __init__(self, name: str, ends: tuple[float, ...], case_at: CaseAt, comm: Comm) -> None:
        self.name, self._ends, self._case_at, self._comm = name, ends, case_at, comm
        self._recent: dict[float, Landscape] = {}
        with together(comm):
            first = case_at(ends[0])
        self._is_clocked = False
        with suppress(CaseError):
            if clocked := self._on_the_clock(first):
                self.start, self._is_clocked = start_of(clocked, comm), True
        if not self._is_clocked:
            self.start = start_of(first, comm)
        self._first = self.start.point.landscape

    def _on_the_clock(self, first: Case) -> Case | None:
        """Return the case with t for the name, if that stands for all its values."""
        if first.changing_terms or "t" in uses(first.initial.u):
            return None
        case = self._case_at("t")
        if any("t" in uses(getattr(case.equation, key)) for key in TERMS):
            return None
        return replace(case, time=replace(case.time, start=self._ends[0]))

    def value(self, place: float) -> float:
        a, b = self._ends
        return b if place == 1 else a + place * (b - a)

    def at(self, place: float) -> Landscape:
        """Return the landscape there. It may be closed once many others have been asked for."""
        if place == 0:
            return self._first
        if self._is_clocked:
            return self._first.at_time(self.value(place))
        if place not in self._recent:
            self._recent[place] = self._built(place)
            if len(self._recent) > _KEPT:
                self._recent.pop(next(iter(self._recent))).close()
        return self._recent[place]

    def point(self, place: float, u: Array) -> Point:
        return Point(self.at(place), u)

    def pull(self, place: float, point: Point) -> Array:
        """Return -∂R/∂place at a point of that place, by a difference toward the middle."""
        change = _DIFFERENCE if place < 0.5 else -_DIFFERENCE
        a, b = self._ends
        change *= max(1.0, 1e-3 * abs(a / (b - a)))  # A narrow range has few digits to spare.
        beside = Point(self.at(place + change), point.u, point.ceiling)
        return (point.gradient - beside.gradient) / change

    def blur(self, place: float, point: Point) -> float:
        """Return the residual that a few roundings of the name's value can cause."""
        a, b = self._ends
        rounding = EPSILON * (1 + abs(a / (b - a)))
        return 10 * rounding * point.landscape.rms(self.pull(place, point))

    def still(self, place: float, u: Array) -> Still:
        """Return the figures of a state. Measures may use the name, so they need its own case."""
        if not self._is_clocked:
            return Still(self.at(place), u)
        with self._built(place) as landscape:
            return Still(landscape, u)

    def _built(self, place: float) -> Landscape:
        with together(self._comm):
            case = self._case_at(self.value(place))
        landscape = Landscape(case, self._comm)
        if landscape.count != self._first.count:
            landscape.close()
            raise CaseError(f"{self.name} changes which nodes lie inside the domain")
        return landscape

    def located(self, place: float, error: SgmpiError | str) -> str:
        return f"at {self.name} = {self.value(place):.10g}: {error}"

    def close(self) -> None:
        for landscape in (self._first, *self._recent.values()):
            landscape.close()
