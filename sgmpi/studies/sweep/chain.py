"""What the points of one chain share: a team of ranks, the carried state, and the saving."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from sgmpi.case import Case
from sgmpi.grid.layout import Block
from sgmpi.machine.parallel import Comm, together
from sgmpi.machine.throttle import Throttle
from sgmpi.model.state import Snapshot, State
from sgmpi.observers.observer import Alarm, Observer
from sgmpi.output.checkpoint import Checkpoint, write_checkpoint
from sgmpi.output.layout import Identity
from sgmpi.running.footprint import checkpoint_seconds
from sgmpi.running.integrator import Integrator, Start
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.journal import Entry, Journal, unpacked_fields
from sgmpi.studies.sweep.ledger import Job
from sgmpi.studies.sweep.plan import Plan

_POLL_EVERY = 0.002
"""Seconds between polls. Other teams may be waiting for rank 0 to deal them a chain."""
_AT_ONCE = 3
"""How many of a chain's first points are saved as they end, however short they are."""
_WORTH_SAVING = 2.0
"""A search saves its trials after this many seconds. Saving sooner would slow it down."""


class _Saved(NamedTuple):
    """All that the checkpoint of a point needs, which outlives the point's Integrator."""

    entry: Entry
    case: Case
    identity: Identity
    state: Snapshot
    corner: tuple[int, int]


class Chain:
    """The points that run one after another on one team, each starting where the last one ended.

    A point steps and saves through its chain. Every method is collective on `comm`, whose first
    rank reports entries and warnings.

    A checkpoint costs more than a short point. So entries are held back, and reported in batches
    with a checkpoint for the last good one alone. The chain is the Alarm that sends them on.
    """

    def __init__(
        self, plan: Plan, job: Job, journal: Journal | None, dispatch: Dispatch[Job], comm: Comm
    ) -> None:
        self._plan, self._job, self._journal = plan, job, journal
        self._dispatch, self.comm = dispatch, comm
        self.clock = job.carried.clock if job.carried else None
        """The time at which the next point starts, under --keep-time."""
        self._carried: Snapshot | None = None
        self._held: list[Entry] = []
        self._unsaved: list[_Saved] = []
        self._throttle, self._saved_at = Throttle(_AT_ONCE), time.monotonic()

    def run(
        self, run_point: Callable[[int, Entry | None], Entry], most: int | None = None
    ) -> Entry:
        """Call `run_point(point, paused)` for at `most` so many points, until the chain or the
        study ends. Return the last entry.
        """
        points, paused = self._job.points, self._job.paused
        if paused and paused.step is None:
            paused = None  # A batch left it, in a form that only a batch can go on from.
        for point in points[:most]:
            entry, paused = run_point(point, paused), None
            if self._plan.device:  # Its failure is none of the point's, which a resume must redo.
                self._plan.device.agree(self.comm)
            self._held.append(entry)
            if entry.results is None or point == points[:most][-1]:
                break
            if self.comm.bcast(self._throttle.is_open()):
                self.commit()
        if entry.results and entry.point == points[-1]:
            self._unsaved.clear()  # Nothing goes on from a chain that has ended.
        self.commit()
        return entry

    def carried(self, block: Block) -> Snapshot | None:
        """Return the state in which the last good point ended, if there is one."""
        if (entry := self._job.carried) and self._carried is None:
            if entry.state:
                fields = unpacked_fields(entry.state["fields"])
                self._carried = Snapshot({name: f[None][block] for name, f in fields.items()})
            else:
                self._carried = self.read(entry, block).as_start()
        return self._carried

    def integrator(self, case: Case, start: Start, is_sampled: bool = False) -> Integrator:
        """`is_sampled` says that the run will be looked at after every step."""
        sampling = case.dt if is_sampled else math.inf
        looks_every = case.test_interval if self._plan.search else sampling
        run = Integrator(case, self.comm, start, looks_every=looks_every, device=self._plan.device)
        for warning in run.warnings:
            self._report(warning)
        return run

    def advance(
        self,
        run: Integrator,
        last: int,
        observers: Sequence[Observer],
        alarms: Sequence[Alarm] = (),
    ) -> bool:
        """Step until `last` or until an observer is done. Return True if the study stops first."""
        polling = _Polling(self._dispatch, checkpoint_seconds(run.case))
        return polling in run.advance_to(last, observers, (*alarms, self, polling), _POLL_EVERY)

    def hold(self, entry: Entry, run: Integrator, state: Snapshot) -> None:
        """Keep this entry and a copy of the state, for the next commit to save."""
        identity = Identity(f"point {entry.point}", run.input_digests)
        self._unsaved.append(_Saved(entry, run.case, identity, state.copy(), run.grid.corner))

    def finish(self, entry: Entry, run: Integrator) -> Entry:
        """Carry the state of a point that ended well to the next one, and return its entry."""
        if entry.point != self._job.points[-1]:
            self.clock, self._unsaved = run.time if self._plan.keep_time else None, []
            entry = replace(entry, clock=self.clock)
            self.hold(replace(entry, step=run.step), run, run.state.snapshot())
            self._carried = self._unsaved[0].state.as_start()
        return entry

    def is_overdue(self) -> bool:
        """Return whether so much work is unsaved that a point should save how far it is."""
        is_late = time.monotonic() > self._saved_at + _WORTH_SAVING and self._throttle.is_open()
        return self._journal is not None and self.comm.bcast(is_late)

    def is_due(self, state: State, seconds: float) -> bool:
        return bool(self._held) and self._throttle.is_open()

    def ring(self, state: State) -> None:
        self.commit()

    def commit(self) -> None:
        entries = {entry.point: entry for entry in self._held}
        with self._throttle.writing():
            for saved in self._unsaved if self._journal else ():
                assert self._journal
                write_checkpoint(self._journal.checkpoint(saved.entry), self.comm, *saved[1:])
                entries[saved.entry.point] = saved.entry
            self._report(list(entries.values()))
        self._held, self._unsaved, self._saved_at = [], [], time.monotonic()

    def _report(self, news: list[Entry] | str) -> None:
        if self.comm.rank == 0:
            self._dispatch.report(news)

    def read(self, entry: Entry, block: Block) -> Snapshot:
        assert self._journal
        with together(self.comm):
            checkpoint = Checkpoint(self._journal.checkpoint(entry))
        with closing(checkpoint):
            return checkpoint.state(block, self.comm)


class _Polling:
    """An Alarm that serves the dispatch, and ends the loop when the sweep is to stop."""

    def __init__(self, dispatch: Dispatch[Job], saving: float) -> None:
        self._dispatch, self._saving = dispatch, saving

    def is_due(self, state: State, seconds: float) -> bool:
        # Going on means a batch that may be slower, and two checkpoints.
        return self._dispatch.poll(2 * seconds + 3 * self._saving)

    def ring(self, state: State) -> bool:
        return True
