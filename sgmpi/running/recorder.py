"""Taking the rows and frames of a run, and handing them to its storage."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from sgmpi.case import Case
from sgmpi.case.series import holds
from sgmpi.machine.petsc_log import stage
from sgmpi.model.state import State
from sgmpi.output.budget import Budget
from sgmpi.output.schedule import Schedule
from sgmpi.running.storage import Storage


class Recorder:
    """An Observer of each row, and an Alarm that commits the frames which the writer holds back.

    It ends the run at its last step, or where `time.stop_when` holds. Without storage it does only
    that, and keeps the budget.
    """

    def __init__(self, case: Case, storage: Storage | None, row: Callable[[], Any]) -> None:
        self._storage, self._row, self._stop_when = storage, row, case.time.stop_when
        self._schedule = storage.schedule if storage else Schedule.of(case)
        self.budget = storage.budget if storage else Budget()
        self.seconds = 0.0
        """Spent on output so far."""
        self.is_ended = False
        self.is_cut_short = False
        """Whether the job had to stop while it ended the run, which the next one will finish."""
        self.stop_time: float | None = None
        """When `time.stop_when` held."""
        self._last, self._is_shortened = self._schedule.last, self._schedule.last < case.steps

    def next_step(self, step: int) -> float:
        return self._schedule.next_row(step)

    def observe(self, state: State) -> bool:
        with self.timed():
            return self._record(state)

    def _record(self, state: State) -> bool:
        step, storage = state.step, self._storage
        row = self._row()
        self.budget.add(row)
        if self._stop_when and self._stops(step, row):
            self.stop_time = row["time"]
        self.is_ended = step == self._last or self.stop_time is not None
        if storage:
            storage.writer.add_row(step, row)
            # The last checkpoint goes before the last frame, so that a complete run always has it.
            if self.is_ended:
                storage.checkpoint(state.snapshot())
                if step < self._last and not storage.shorten(step):
                    self.is_ended, self.stop_time, self.is_cut_short = False, None, True
            if self.is_ended or (self._schedule.has_frame(step) and not self.is_cut_short):
                storage.writer.add_frame(step, state.snapshot().fields)
        return self.is_ended or self.is_cut_short

    def _stops(self, step: int, row: Mapping[str, Any]) -> bool:
        """What an earlier job found stands, though other ranks may round otherwise."""
        if self._storage and step < self._storage.last_saved_row:
            return False
        return (self._is_shortened and step == self._last) or holds(self._stop_when, row)

    def is_due(self, state: State, seconds: float) -> bool:
        storage = self._storage
        return storage is not None and not self.is_cut_short and storage.writer.is_due()

    def ring(self, state: State) -> None:
        assert self._storage
        with self.timed():
            self._storage.writer.commit()

    def checkpoint(self, state: State) -> None:
        if self._storage:
            with self.timed():
                self._storage.checkpoint(state.snapshot())

    @contextmanager
    def timed(self) -> Iterator[None]:
        began = perf_counter()
        with stage("Output"):
            yield
        self.seconds += perf_counter() - began
