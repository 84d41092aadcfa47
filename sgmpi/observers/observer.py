"""What the loop calls between steps: observers on a schedule of steps, and alarms on the clock."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Protocol

from sgmpi.model.state import State


class Stepper(Protocol):
    """What an observer may know of a scheme. schemes/scheme.py describes these."""

    state: State
    has_stability_limit: bool
    smallest_field: float


class Observer(Protocol):
    def next_step(self, step: int) -> float:
        """The first step from `step` on that it wants to see, or infinity. Alike on all ranks."""

    def observe(self, state: State) -> bool | None:
        """Collective. True, on every rank, ends the loop."""


class Alarm(Protocol):
    def is_due(self, state: State, seconds: float) -> bool:
        """Asked on each rank after each batch of steps, which took so long. Not collective."""

    def ring(self, state: State) -> bool | None:
        """Collective: called if it was due on any rank. True, on every rank, ends the loop."""


class AtSteps:
    """An Observer that calls a function at the given steps."""

    def __init__(self, steps: Iterable[int], observe: Callable[[State], bool | None]) -> None:
        self._steps = iter(steps)
        self._next: float = -1
        self.observe = observe

    def next_step(self, step: int) -> float:
        while self._next < step:
            self._next = next(self._steps, float("inf"))
        return self._next
