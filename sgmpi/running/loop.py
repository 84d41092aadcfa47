"""The one loop over steps, for runs, programs and studies alike.

The scheme takes a batch of steps in one call. A batch ends where an observer wants to look, where
a condition holds, or after a short time, so that the ranks can agree on alarms and on Ctrl-C.
Batches change no result.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Sequence
from time import perf_counter
from types import FrameType
from typing import Any

import numpy as np
from mpi4py import MPI

from sgmpi.machine.parallel import Comm
from sgmpi.machine.petsc_log import stage
from sgmpi.machine.stopping import BATCH_SECONDS
from sgmpi.observers.observer import Alarm, Observer
from sgmpi.running.lookouts import Lookouts
from sgmpi.schemes.scheme import Scheme

# The first batch is one step. A few steps say little about the cost of many.
_GROWTH = 32


class Loop:
    def __init__(self, scheme: Scheme, comm: Comm, always: Sequence[Observer] = ()) -> None:
        """`always` are observers of every `advance`."""
        self._scheme, self._comm, self._always = scheme, comm, always
        self._batch = 1
        self.seconds = 0.0
        """Spent on steps so far."""

    def advance(
        self,
        last: int,
        observers: Sequence[Observer] = (),
        alarms: Sequence[Alarm] = (),
        batch_seconds: float = BATCH_SECONDS,
    ) -> list[Observer | Alarm]:
        """Step to `last`. Returns the observers or alarms that ended the loop, if any. Collective.

        Observers also see the present step, if it is on their schedule. No alarm rings at `last`.
        One that has a `lookout` looks between compiled steps too, which is far cheaper.
        """
        state, observers = self._scheme.state, (*self._always, *observers)
        lookouts = Lookouts(observers, state.clock)
        with _HeldInterrupt() as interrupt, stage("Stepping"):
            ending, wanted = self._observe(observers)
            while state.step < last and not ending:
                first, lookout, began = state.step, lookouts.as_one(), perf_counter()
                self._scheme.advance(int(min(self._batch, min(wanted, last) - first)), lookout)
                steps, seconds = state.step - first, perf_counter() - began
                self.seconds += seconds
                if state.step == wanted or (lookout and lookout.has_ended(state.step)):
                    ending, wanted = self._observe(observers)
                fitting = min(steps * batch_seconds / seconds, max(self._batch, steps * _GROWTH))
                due = self._vote(alarms, interrupt, seconds, fitting)
                if due and state.step < last and not ending:
                    ending = [alarm for alarm in due if alarm.ring(state)]
        return ending

    def _observe(self, observers: Sequence[Observer]) -> tuple[list[Observer | Alarm], float]:
        """Returns those that end the loop, and the next step that any observer wants."""
        ending: list[Observer | Alarm] = []
        state, wanted = self._scheme.state, float("inf")
        for observer in observers:
            if observer.next_step(state.step) == state.step and observer.observe(state):
                ending.append(observer)
            wanted = min(wanted, observer.next_step(state.step + 1))
        return ending, wanted

    def _vote(
        self, alarms: Sequence[Alarm], interrupt: _HeldInterrupt, seconds: float, fitting: float
    ) -> list[Alarm]:
        """Agree on the next batch, on Ctrl-C and on the alarms that are due, in one reduction."""
        state = self._scheme.state
        votes = [-fitting, interrupt.is_held, *[alarm.is_due(state, seconds) for alarm in alarms]]
        if self._comm.size > 1:
            agreed = np.array(votes, float)
            self._comm.Allreduce(MPI.IN_PLACE, agreed, op=MPI.MAX)
            votes = agreed.tolist()
        self._batch = max(1, int(-votes[0]))
        if votes[1]:
            interrupt.deliver()  # A handler that returns may have made an alarm due.
            return self._vote(alarms, interrupt, seconds, fitting)
        return [alarm for alarm, is_due in zip(alarms, votes[2:], strict=True) if is_due]


class _HeldInterrupt:
    """Keeps Ctrl-C from its handler until the ranks stand between two steps."""

    def __enter__(self) -> _HeldInterrupt:
        self.is_held = False
        self._handler: Any = None
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and callable(signal.getsignal(signal.SIGINT)):
            self._handler = signal.signal(signal.SIGINT, self._hold)
        return self

    def deliver(self) -> None:
        self.is_held = False
        if self._handler:
            self._handler(signal.SIGINT, None)

    def __exit__(self, *exception: object) -> None:
        if self._handler:
            signal.signal(signal.SIGINT, self._handler)
        if self.is_held:
            self.deliver()

    def _hold(self, number: int, frame: FrameType | None) -> None:
        self.is_held = True
