"""Taking the rows and frames of a run, and handing them to its storage."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from sgmpi.case import Case
from sgmpi.case.series import holds
from sgmpi.machine.petsc_log import stage
from sgmpi.model.state import State
from sgmpi.observers.conditions.watch import Conditions
from sgmpi.observers.observer import Observer
from sgmpi.observers.series import Series
from sgmpi.output.budget import Budget
from sgmpi.output.schedule import Schedule
from sgmpi.running.storage import Storage


class Recorder:
    """An Observer of each row, and an Alarm that commits the frames which the writer holds back.

    It ends the run at its last step, or where `time.stop_when` holds. Without storage it does only
    that, and keeps the budget. Making one is collective.
    """

    def __init__(
        self, case: Case, storage: Storage | None, series: Series, watch: Conditions | None = None
    ) -> None:
        """`watch` is for a caller that tests `time.stop_when` itself."""
        self._case, self._storage, self._series = case, storage, series
        self._schedule = storage.schedule if storage else Schedule.ahead(case)
        self.budget = storage.budget if storage else Budget()
        self.seconds = {"series": 0.0, "output": 0.0}
        """Spent so far on taking rows, and on the files."""
        self.is_ended = False
        self.is_cut_short = False
        """Whether the job had to stop while it copied the run, which the next one will finish."""
        self.stop_time: float | None = None
        """When `time.stop_when` held."""
        self._last, self._is_shortened = self._schedule.last, self._schedule.last < case.steps
        # What an earlier job found stands, though other ranks may round otherwise.
        self._first_test = storage.last_saved_row if storage else 0
        self._conditions = watch
        if case.time.stop_when and case.time.check_every and not watch:
            self._conditions = Conditions([case.time.stop_when], series, self._first_test)
        self.observers: list[Observer] = [*filter(None, [self._conditions]), self]
        """What the loop must call, in this order."""

    def next_step(self, step: int) -> float:
        return step if self._conditions and self._conditions.held else self._schedule.next_row(step)

    def observe(self, state: State) -> bool:
        began = perf_counter()
        step, row = state.step, self._series.row()
        self.budget.add(row)
        if self._stops(step, row):
            self.stop_time = row["time"]
        self.is_ended = step == self._last or self.stop_time is not None
        self.seconds["series"] += perf_counter() - began
        if self._storage:
            with self.timed():
                self._save(self._storage, state, row)
        elif self._is_used_up(step):
            self._schedule = Schedule.ahead(self._case, step)
        return self.is_ended or self.is_cut_short

    def _stops(self, step: int, row: Mapping[str, Any]) -> bool:
        if self._is_shortened and step == self._last:
            return True
        if self._conditions:
            return bool(self._conditions.held)
        return step >= self._first_test and holds(self._case.time.stop_when, row)

    def _is_used_up(self, step: int) -> bool:
        return not self.is_ended and self._schedule.is_used_up(step, self._case)

    def _save(self, storage: Storage, state: State, row: Mapping[str, Any]) -> None:
        step = state.step
        has_place = self._schedule.next_row(step) == step
        if has_place:
            storage.writer.add_row(step, row)
        # The last checkpoint goes before the last frame, so that a complete run always has it.
        if self.is_ended:
            snapshot = state.snapshot()
            if storage.has_checkpoints:
                storage.checkpoint(snapshot)
            if step < self._last and not storage.shorten(snapshot):
                self.is_ended, self.stop_time, self.is_cut_short = False, None, True
                return
        if not has_place:  # The run has ended between two rows, and the shorter file has one here.
            storage.writer.add_row(step, row)
        if self.is_ended or self._schedule.has_frame(step):
            storage.writer.add_frame(step, state.snapshot().fields)
        if self._is_used_up(step):
            snapshot = state.snapshot()
            if storage.has_checkpoints:
                storage.checkpoint(snapshot)
            self.is_cut_short = not storage.lengthen(snapshot)
            self._schedule = storage.schedule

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
        self.seconds["output"] += perf_counter() - began
