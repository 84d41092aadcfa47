"""Following a state at rest round its folds, and finding the events on the way."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from sgmpi.case import Array
from sgmpi.errors import CaseError, SolverError
from sgmpi.model.stability import STABLE
from sgmpi.statics.arclength import Curve, Position
from sgmpi.statics.family import Family
from sgmpi.statics.solver import Solver

_WIDEST = 1 / 20
"""The share of the way from A to B that one step may take."""
_TURN, _SHARPEST_TURN = 0.12, 0.35
"""The angle by which the tangent should turn in a step, and that by which it may."""
_CORNER, _SHORTEST = 1e-7, 1e-10
"""A step shorter than the first may turn by any angle. None is shorter than the second."""
_CRAWL_STEPS, _CRAWL_LENGTH = 100, 1e-3
"""So many steps that go no further than this have met a singularity. A fold needs far fewer."""
_PRECISION = 1e-8
"""Of an event, as a share of its step."""
_SAME_EVENT = 1e-6
"""Two events that are closer than this in the name share a row."""
_NO_CHANGE = 1e-9
"""A smaller change of the place, along a unit tangent or past an end, may be rounding."""


class Station(NamedTuple):
    """A row of the branch."""

    position: Position
    omega_squared: float
    event: str | None = None
    ending: str | None = None
    """Why the branch ends here, if it does."""


class _Foothold(NamedTuple):
    """The end of a step."""

    position: Position
    tangent: Position
    omega_squared: float
    mode: Array


class _StepError(Exception):
    """The step was too long."""


def follow_branch(family: Family, solver: Solver, stable: bool) -> Iterator[Station]:
    """Yield the stations in order, until one has an `ending`. Collective."""
    start = Position(solver.find(family.start.point, stable).u, 0.0)
    return _Walk(family, solver, start).stations()


class _Walk:
    def __init__(self, family: Family, solver: Solver, start: Position) -> None:
        self._family, self._solver, self._curve = family, solver, Curve(family, solver)
        self._mode: Array | None = None
        self._first = self._here = self._foothold(start, self._curve.tangent(start, None))

    def stations(self) -> Iterator[Station]:
        yield Station(self._here.position, self._here.omega_squared)
        length, cause, latest = _WIDEST, "", deque[float](maxlen=_CRAWL_STEPS)
        while True:
            self._solver.pause()
            length = min(length, self._longest())
            try:
                there, turn = self._step(length)
                stations = self._stations_up_to(there)
            except (_StepError, CaseError) as error:
                length, cause = length / 2, str(error) or cause
                if length < _SHORTEST:
                    raise self._stuck(cause) from None
                continue
            for station in stations:
                yield station
                if station.ending:
                    return
            self._here, cause = there, ""
            latest.append(length)
            if len(latest) == _CRAWL_STEPS and sum(latest) < _CRAWL_LENGTH:
                raise self._stuck("its steps have shrunk to almost nothing")
            length *= min(max(_TURN / (turn or _TURN / 2), 0.5), 2)

    def _longest(self) -> float:
        here, point = self._here, self._curve.point(self._here.position)
        fastest = point.landscape.greatest(np.abs(here.tangent.u))
        return 1 / max(abs(here.tangent.place) / _WIDEST, fastest / point.reach, 1e-100)

    def _step(self, length: float) -> tuple[_Foothold, float]:
        """Return the next foothold, and the angle by which the curve has turned."""
        curve, here = self._curve, self._here
        guess, found = here.position + length * here.tangent, None
        end = float(here.tangent.place > 0)
        # The case need not be valid beyond an end. So land on it, unless a fold is in the way.
        if abs(guess.place - 0.5) > 0.5 - _NO_CHANGE and here.tangent.place:
            rest = (end - here.position.place) / here.tangent.place
            if _NO_CHANGE < rest < 2 * length:
                landing = Position(here.position.u + rest * here.tangent.u, end)
                if found := curve.corrected(landing, None):
                    guess = landing
        found = found or curve.corrected(guess, here.tangent)
        if found is None:
            raise _StepError
        tangent = curve.tangent(found, here.tangent)
        turn = math.acos(min(1.0, curve.dot(tangent, here.tangent)))
        is_smooth = turn < _SHARPEST_TURN and curve.length(found - guess) < _SHARPEST_TURN * length
        if not (is_smooth or (length < _CORNER and curve.length(found - guess) < 100 * length)):
            raise _StepError
        if length > _CORNER and self._may_hide_folds(found, tangent):
            raise _StepError
        return self._foothold(found, tangent), turn

    def _may_hide_folds(self, found: Position, tangent: Position) -> bool:
        """Tell whether the place, as a cubic between the ends of the step, turns twice."""
        chord = found - self._here.position
        before, after = self._here.tangent.place, tangent.place
        mean, share = chord.place / self._curve.length(chord), np.linspace(0, 1, 17)
        bulge = 6 * share * (1 - share) * (mean - (before + after) / 2)
        rates = before + share * (after - before) + bulge
        return bool(before * after > 0 and (rates * np.sign(before)).min() < -1e-6)

    def _foothold(self, position: Position, tangent: Position) -> _Foothold:
        value = self._lowest(position)
        assert self._mode is not None
        return _Foothold(position, tangent, value, self._mode)

    def _lowest(self, position: Position) -> float:
        (value,), (self._mode,) = self._solver.modes(self._curve.point(position), 1, self._mode)
        return value

    def _stations_up_to(self, there: _Foothold) -> list[Station]:
        """Return the events of the step and then its end, or the end of the branch within it."""
        step = _Step(self._curve, self._here, there, self._lowest)
        last, final = 1.0, Station(there.position, there.omega_squared)
        if (closing := self._closing(step, there)) is not None:
            ending = "the branch has closed: it is back at its first state"
            final = Station(self._first.position, self._first.omega_squared, ending=ending)
            last = closing - 100 * _PRECISION
        events = [(share, event) for share, event in self._events(step, there) if share < last]
        for share in [*(share for share, _ in events), max(last, 0.0)]:
            place = step.position(share).place
            is_landed = share == 1 and place in (0, 1)
            if not final.ending and (is_landed or abs(place - 0.5) > 0.5 + _NO_CHANGE):
                end, inside = float(place > 0.5), [s for s, _ in events if s < share]
                last, final = self._landing(step, end, max(inside, default=0.0), share)
        stations = [
            Station(step.position(share), step.omega_squared(share), event)
            for share, event in events
            if share < last
        ]
        return [*stations, final]

    def _events(self, step: _Step, there: _Foothold) -> list[tuple[float, str]]:
        """Return the share of the step at which each lies, just on its stable side, if any."""
        ends, events = (self._here, there), []
        was_stable, is_stable = (end.omega_squared > STABLE for end in ends)
        aside = 4 * _PRECISION * (is_stable - was_stable)
        rates = [end.tangent.place for end in ends]
        if rates[0] * rates[1] < 0 and max(map(abs, rates)) > _NO_CHANGE:
            events.append((min(max(step.root(step.rate) + aside, 0.0), 1 - _PRECISION), "fold"))
            change = abs(there.omega_squared - self._here.omega_squared)
            if abs(step.omega_squared(events[0][0])) < 1e-5 * change:
                return events
        if was_stable != is_stable:
            share = step.root(lambda share: step.omega_squared(share) - STABLE) + aside
            events.append((min(max(share, 0.0), 1 - _PRECISION), "bifurcation"))
        values = [self._family.value(step.position(share).place) for share, _ in events]
        is_one = len(values) == 2 and abs(values[0] - values[1]) < _SAME_EVENT
        return events[:1] if is_one else sorted(events)

    def _landing(self, step: _Step, end: float, low: float, high: float) -> tuple[float, Station]:
        """Return where the step passes an end of the range, and the station exactly on that."""
        position, share = step.position(high), high
        if position.place != end:
            share = step.root(lambda share: step.position(share).place - end, low, high)
            on_end = self._curve.corrected(Position(step.position(share).u, end), None)
            position = on_end or step.position(share)
        value = step.omega_squared(share)
        ending = f"the branch has {'reached' if end else 'come back to'} {self._family.name}"
        return share, Station(position, value, ending=f"{ending} = {self._family.value(end):.10g}")

    def _closing(self, step: _Step, there: _Foothold) -> float | None:
        """Return the share of the step at which it passes the first state again, if it does."""
        curve, first = self._curve, self._first
        chord = there.position - self._here.position
        before, after = (
            curve.dot(end.position - first.position, first.tangent) for end in (self._here, there)
        )
        is_near = curve.length(there.position - first.position) < 1.5 * curve.length(chord)
        if self._here is first or not (is_near and before < 0 <= after):
            return None
        share = step.root(lambda s: curve.dot(step.position(s) - first.position, first.tangent))
        return share if curve.length(step.position(share) - first.position) < 1e-6 else None

    def _stuck(self, cause: str) -> SolverError:
        cause = cause or "no state at rest lies next to this one, however short the step"
        advice = "End the range before that, or check that the case is smooth there"
        message = f"the branch cannot go on: {cause}. {advice}"
        return SolverError(self._family.located(self._here.position.place, message))


class _Step:
    """The states between two footholds, by their share of the step. Each is found once."""

    def __init__(
        self, curve: Curve, here: _Foothold, there: _Foothold, lowest: Callable[[Position], float]
    ) -> None:
        self._curve, self._ends, self._lowest = curve, {0.0: here, 1.0: there}, lowest
        self._chord = there.position - here.position
        self.position = cache(self._position)
        self.omega_squared = cache(self._omega_squared)

    def _position(self, share: float) -> Position:
        if share in self._ends:
            return self._ends[share].position
        (here, there), chord = self._ends.values(), self._chord
        length = self._curve.length(chord)
        bend = (1 - share) * (length * here.tangent - chord) - share * (
            length * there.tangent - chord
        )
        guess = here.position + share * (chord + (1 - share) * bend)  # Hermite's cubic
        if (found := self._curve.corrected(guess, chord)) is None:
            raise _StepError
        return found

    def _omega_squared(self, share: float) -> float:
        end = self._ends.get(share)
        return end.omega_squared if end else self._lowest(self.position(share))

    def rate(self, share: float) -> float:
        """Return how fast the place changes along the curve."""
        end = self._ends.get(share)
        return (
            end.tangent if end else self._curve.tangent(self.position(share), self._chord)
        ).place

    def root(self, function: Callable[[float], float], low: float = 0, high: float = 1) -> float:
        if function(low) * function(high) > 0:
            return low
        return float(brentq(function, low, high, xtol=_PRECISION, disp=False))
