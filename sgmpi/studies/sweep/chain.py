"""Running the points of one chain, on one team of ranks."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sgmpi.case import Case
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.layout import Block
from sgmpi.machine.parallel import Comm, together
from sgmpi.machine.throttle import Throttle
from sgmpi.model.state import Snapshot, State
from sgmpi.observers.observer import Observer
from sgmpi.output.checkpoint import Checkpoint, checkpoint_seconds, write_checkpoint
from sgmpi.output.layout import Identity
from sgmpi.running.integrator import Integrator, Start
from sgmpi.studies.sweep.averages import Averages
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.ledger import Job
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.trials import Trials

_POLL_EVERY = 0.002
"""In seconds. Other teams may be waiting for rank 0 to deal them a chain."""
_AT_ONCE = 3
"""So many points of a chain are saved as they end, however short they are."""
_WORTH_SAVING = 2.0
"""Seconds of trials. To save those of a point that takes less would slow it down."""


class _Saved(NamedTuple):
    """All that the checkpoint of a point needs, which outlives the point's Integrator."""

    entry: Entry
    case: Case
    identity: Identity
    state: Snapshot
    corner: tuple[int, int]


class Chain:
    """Every method is collective on `comm`. Its first rank reports entries and warnings.

    It offers its points, which are Averages or Trials, the means to step and to save.

    A checkpoint costs more than a short point. So entries are held back, and reported in batches
    with a checkpoint for the last good one alone. The chain is the Alarm that sends them on.
    """

    def __init__(
        self, plan: Plan, journal: Journal | None, dispatch: Dispatch[Job], comm: Comm
    ) -> None:
        self._plan, self._journal, self._dispatch, self._comm = plan, journal, dispatch, comm
        self._carried: Snapshot | None = None
        self._clock: float | None = None
        self._held: list[Entry] = []
        self._unsaved: list[_Saved] = []
        self._throttle, self._saved_at = Throttle(_AT_ONCE), time.monotonic()

    def run(self, job: Job) -> None:
        """Until the chain ends, or the study is stopped."""
        self._clock, self._last_point = job.carried.clock if job.carried else None, job.points[-1]
        for point in job.points:
            entry = self._run_point(job, point)
            self._held.append(entry)
            job = replace(job, paused=None)
            if entry.results is None or point == self._last_point:
                break
            if self._comm.bcast(self._throttle.is_open()):
                self.commit()
        if entry.results:
            self._unsaved.clear()  # Nothing goes on from a chain that has ended.
        self.commit()

    def _run_point(self, job: Job, point: int) -> Entry:
        if self._plan.search:
            return Trials(self, self._plan, point, job.paused).run()
        case = self._plan.case_of(point)
        try:
            averages = Averages(self, self._plan, point, case, job.paused)
            entry = averages.run(partial(self._start, job), self._clock)
        except (CaseError, SolverError) as error:
            entry = Entry(point, {"status": "failed", "message": str(error)})
        if entry.results:
            entry.results["noise_seed"] = case.equation.seed if case.is_noisy else None
        return entry

    def _start(self, job: Job, block: Block) -> Snapshot | None:
        if job.carried and self._carried is None:
            self._carried = self.read(job.carried, block).as_start()
        return self._carried

    def integrator(self, case: Case, start: Start) -> Integrator:
        run = Integrator(case, self._comm, start)
        for warning in run.warnings:
            self._report(warning)
        return run

    def advance(
        self,
        run: Integrator,
        last: int,
        observers: Sequence[Observer],
        after_step: Callable[[], None] | None = None,
    ) -> bool:
        """Returns whether the study must stop, before `last` or an observer was done."""
        polling = _Polling(self._dispatch, checkpoint_seconds(run.case))
        return polling in run.advance_to(last, observers, (self, polling), _POLL_EVERY, after_step)

    def hold(self, entry: Entry, run: Integrator, state: Snapshot) -> None:
        """The next commit saves this entry with a checkpoint of the state."""
        identity = Identity(f"point {entry.point}", run.input_digests)
        self._unsaved.append(_Saved(entry, run.case, identity, state.copy(), run.grid.corner))

    def finish(self, entry: Entry, run: Integrator) -> Entry:
        """For a good point, from which the next one of the chain goes on."""
        if entry.point != self._last_point:
            self._clock, self._unsaved = run.time if self._plan.keep_time else None, []
            entry = replace(entry, clock=self._clock)
            self.hold(replace(entry, step=run.step), run, run.state.snapshot())
            self._carried = self._unsaved[0].state.as_start()
        return entry

    def is_overdue(self) -> bool:
        """Whether so much work is unsaved that a point should save how far it is."""
        is_late = time.monotonic() > self._saved_at + _WORTH_SAVING and self._throttle.is_open()
        return self._journal is not None and self._comm.bcast(is_late)

    def is_due(self, state: State, seconds: float) -> bool:
        return bool(self._held) and self._throttle.is_open()

    def ring(self, state: State) -> None:
        self.commit()

    def commit(self) -> None:
        entries = {entry.point: entry for entry in self._held}
        with self._throttle.writing():
            for saved in self._unsaved if self._journal else ():
                assert self._journal
                write_checkpoint(self._journal.checkpoint(saved.entry), self._comm, *saved[1:])
                entries[saved.entry.point] = saved.entry
            self._report(list(entries.values()))
        self._held, self._unsaved, self._saved_at = [], [], time.monotonic()

    def _report(self, news: list[Entry] | str) -> None:
        if self._comm.rank == 0:
            self._dispatch.report(news)

    def read(self, entry: Entry, block: Block) -> Snapshot:
        assert self._journal
        with together(self._comm):
            checkpoint = Checkpoint(self._journal.checkpoint(entry))
        with closing(checkpoint):
            return checkpoint.state(block, self._comm)


class _Polling:
    """An Alarm that serves the dispatch, and ends the loop when the sweep is to stop."""

    def __init__(self, dispatch: Dispatch[Job], saving: float) -> None:
        self._dispatch, self._saving = dispatch, saving

    def is_due(self, state: State, seconds: float) -> bool:
        # Going on means a batch that may be slower, and two checkpoints.
        return self._dispatch.poll(2 * seconds + 3 * self._saving)

    def ring(self, state: State) -> bool:
        return True
