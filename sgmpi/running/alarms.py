"""What a job does by the wall clock: checkpoints, and stopping for a signal or the walltime."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from sgmpi.machine.stopping import Stop
from sgmpi.model.state import State


class Checkpointing:
    """An Alarm that calls `save` at intervals of `every` seconds.

    `guess` is how long that might take.
    """

    def __init__(
        self, save: Callable[[State], None], every: float, stop: Stop, guess: float
    ) -> None:
        self._save, self._every = save, every
        self.seconds = 0.0 if math.isfinite(every) else guess
        """What the last one took. If there is none before a stop, the guess must serve."""
        # Otherwise a guess is no ground to stop on. It only says by when to time a real one.
        trial = stop.deadline - 3 * guess if math.isfinite(every) else math.inf
        self._next = min(time.monotonic() + every, trial)
        self._saved_step = -1

    def is_due(self, state: State, seconds: float) -> bool:
        return time.monotonic() >= self._next

    def ring(self, state: State) -> None:
        if state.step != self._saved_step:
            began = time.monotonic()
            self._save(state)
            self._saved_step, self.seconds = state.step, time.monotonic() - began
            self._next = time.monotonic() + self._every


class Stopping:
    """An Alarm that saves a checkpoint and ends the loop, while there is still time to."""

    def __init__(self, stop: Stop, checkpointing: Checkpointing) -> None:
        self._stop, self._checkpointing = stop, checkpointing
        self._slowest = 0.0

    def is_due(self, state: State, seconds: float) -> bool:
        self._slowest = max(0.99 * self._slowest, seconds)
        # Going on means a batch that may be slower, a frame, and a checkpoint.
        return self._stop.is_due(2 * self._slowest + 3 * self._checkpointing.seconds)

    def ring(self, state: State) -> bool:
        self._checkpointing.ring(state)
        return True
