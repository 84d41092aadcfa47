"""Which points have ended and what is left to do, and keeping that on the disk. For rank 0."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgmpi.grid.layout import Indices
from sgmpi.machine.throttle import Throttle
from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.results import STATUSES, Results, Rows
from sgmpi.studies.table import write_table

_AT_ONCE = 4096
"""So many entries of a journal are in memory together."""
_SHARE_OF_THE_TABLE = 0.01
"""Of the wall time. The journal has every row already, so the table is only for onlookers."""


@dataclass(frozen=True)
class Job:
    """The rest of a chain."""

    points: range
    carried: Entry | None = None
    """The last good point, whose u and v the next one starts from."""
    paused: Entry | None = None
    """The first of `points`, if it was stopped on its way."""

    @property
    def checkpoints(self) -> list[Entry]:
        """The entries whose files it needs."""
        needed = (self.carried, self.paused) if self.points else ()
        return [entry for entry in needed if entry and entry.step is not None]

    def after(self, entry: Entry) -> Job:
        if entry.results is None:
            return Job(self.points, self.carried, entry)
        is_good = entry.results["status"] == "complete"
        return Job(self.points[1:], entry if is_good else self.carried, None)


class Remaining(NamedTuple):
    """The chains that have not ended, each by its first point."""

    chains: Indices
    begun: dict[int, Job]

    def jobs(self, plan: Plan, chains: Indices) -> Iterator[Job]:
        length = plan.chain_length
        return (self.begun.get(n) or Job(range(n, n + length)) for n in chains.tolist())


class Ledger:
    def __init__(self, plan: Plan, entries: Iterable[Entry]) -> None:
        self._plan, self.results = plan, Results(plan)
        self._begun: dict[int, Job] = {}
        self._saved: tuple[Path, Journal] | None = None
        self._is_stale, self._throttle = False, Throttle(free=1, share=_SHARE_OF_THE_TABLE)
        latest, entries = dict[tuple[int, bool], Entry](), iter(entries)
        while some := list(islice(entries, _AT_ONCE)):
            self._note(some)
            for entry in some:
                if entry.step is not None or entry.state is not None:
                    latest[plan.chain_of(entry.point).start, entry.results is None] = entry
        has_ended = self.results.statuses.reshape(-1, plan.chain_length) > 0
        is_begun = has_ended.any(axis=1) & ~has_ended.all(axis=1)
        chains = {*(np.flatnonzero(is_begun) * plan.chain_length).tolist(), *(n for n, _ in latest)}
        for first in sorted(chains):
            if not has_ended[first // plan.chain_length].all():
                links = latest.get((first, False)), latest.get((first, True))
                self._begun[first] = self._rest_of(plan.chain_of(first), *links)

    def remaining(self) -> Remaining:
        length = self._plan.chain_length
        is_open = self.results.statuses[length - 1 :: length] == 0
        return Remaining(np.flatnonzero(is_open) * length, dict(self._begun))

    def forget(self, chain: range) -> None:
        self.results.drop(chain)
        del self._begun[chain.start]

    def rows(self) -> Rows:
        return Rows(self._plan, self.results.ended())

    def keep_in(self, table: Path, journal: Journal, header: dict[str, Any]) -> None:
        """Save what is known, and from now on whatever is added."""
        jobs = self._begun.values()
        kept = {journal.checkpoint(entry) for job in jobs for entry in job.checkpoints}
        carried = {job.carried.point: job.carried for job in jobs if job.carried}
        ended = (carried.get(point) or Entry(point, row) for point, row in self.rows().results())
        paused = (job.paused for job in jobs if job.paused)
        journal.start(header, (entry for part in (ended, paused) for entry in part), kept)
        self._saved, self._is_stale = (table, journal), True
        self.update_table(now=True)

    def add(self, entries: list[Entry]) -> None:
        """Take in the next entries of some chains."""
        self._note(entries)
        length, before = self._plan.chain_length, dict[int, list[Entry]]()
        for entry in entries:
            first = entry.point - entry.point % length
            if length > 1 or entry.results is None or first in self._begun:
                job = self._begun.pop(first, None) or Job(range(first, first + length))
                before.setdefault(first, job.checkpoints)
                if (job := job.after(entry)).points:
                    self._begun[first] = job
        if self._saved:
            journal = self._saved[1]
            journal.append(entries)
            jobs = (self._begun[first] for first in before if first in self._begun)
            # By name: a resumed point may save the same moment again, under another entry.
            needed = {journal.checkpoint(entry) for job in jobs for entry in job.checkpoints}
            journal.remove({journal.checkpoint(e) for old in before.values() for e in old} - needed)
            self._is_stale = True

    def update_table(self, now: bool = False) -> None:
        """The table is written whole, so a long one waits for its turn."""
        if self._saved and self._is_stale and (now or self._throttle.is_open()):
            self._is_stale = False
            with self._throttle.writing():
                write_table(self._saved[0], self._plan.columns, self.rows())

    def _note(self, entries: list[Entry]) -> None:
        ended = [entry for entry in entries if entry.results]
        self.results.add([entry.point for entry in ended], [entry.results or {} for entry in ended])

    def _rest_of(self, chain: range, carried: Entry | None, paused: Entry | None) -> Job:
        """A kill may have cut some entries short of the one that has the state to go on from."""
        statuses = self.results.statuses
        if carried and not statuses[chain.start : carried.point].all():
            carried = None
        job = Job(range(carried.point + 1, chain.stop) if carried else chain, carried)
        while job.points and statuses[job.points[0]] == STATUSES.index("failed"):
            job = replace(job, points=job.points[1:])
        if paused and paused.point == job.points[0]:
            job = job.after(paused)
        self.results.drop(job.points)
        return job
