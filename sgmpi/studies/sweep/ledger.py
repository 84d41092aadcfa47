"""Which points have ended and what is left to do; on rank 0, also keeping that on the disk."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgmpi.machine.throttle import Throttle
from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.table import Row, write_table


@dataclass(frozen=True)
class Job:
    """The rest of a chain."""

    points: range
    carried: Entry | None
    """The last good point, whose u and v the next one starts from."""
    paused: Entry | None
    """The first of `points`, if it was stopped on its way."""

    @property
    def checkpoints(self) -> list[Entry]:
        return [entry for entry in (self.carried, self.paused) if entry and self.points]

    def after(self, entry: Entry) -> Job:
        if entry.results is None:
            return Job(self.points, self.carried, entry)
        is_good = entry.results["status"] == "complete"
        return Job(self.points[1:], entry if is_good else self.carried, None)


class Ledger:
    def __init__(self, plan: Plan, entries: Iterable[Entry]) -> None:
        self._plan = plan
        self._entries = {entry.point: entry for entry in entries}
        self._jobs = {chain: self._rest_of(chain) for chain in plan.chains()}
        self._saved: tuple[Path, Journal] | None = None
        self._is_stale, self._throttle = False, Throttle(free=1)

    def jobs(self) -> list[Job]:
        return [job for job in self._jobs.values() if job.points]

    def forget(self, chain: range) -> None:
        self._drop(chain)
        self._jobs[chain] = Job(chain, None, None)

    def rows(self) -> list[Row]:
        entries = sorted(self._entries.items())
        return [self._plan.row(point, e.results) for point, e in entries if e.results]

    def keep_in(self, table: Path, journal: Journal, header: dict[str, Any]) -> None:
        """Save what is known, and from now on whatever is added."""
        kept = {journal.checkpoint(entry) for job in self.jobs() for entry in job.checkpoints}
        journal.start(header, self._entries.values(), kept)
        self._saved, self._is_stale = (table, journal), True
        self.update_table(now=True)

    def add(self, entries: list[Entry]) -> None:
        """The next entries of one chain."""
        chain = self._plan.chain_of(entries[0].point)
        before = self._jobs[chain].checkpoints
        for entry in entries:
            self._entries[entry.point], self._jobs[chain] = entry, self._jobs[chain].after(entry)
        if self._saved:
            journal, after = self._saved[1], self._jobs[chain].checkpoints
            journal.append(entries)
            # By name: a resumed point may save the same moment again, under another entry.
            journal.remove({*map(journal.checkpoint, before)} - {*map(journal.checkpoint, after)})
            self._is_stale = True

    def update_table(self, now: bool = False) -> None:
        """The table is written whole, so a long one waits for its turn."""
        if self._saved and self._is_stale and (now or self._throttle.is_open()):
            self._is_stale = False
            with self._throttle.writing():
                write_table(self._saved[0], self._plan.columns, self.rows())

    def _rest_of(self, chain: range) -> Job:
        """A kill may have cut a batch of entries short of the one that names its checkpoint."""
        job = safe = Job(chain, None, None)
        while job.points and not job.paused and (entry := self._entries.get(job.points[0])):
            job = job.after(entry)
            safe = job if all(needed.step is not None for needed in job.checkpoints) else safe
        self._drop(safe.points[bool(safe.paused) :])
        return safe

    def _drop(self, points: range) -> None:
        for point in points:
            self._entries.pop(point, None)
