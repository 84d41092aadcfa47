"""Which points have ended and what is left to do; on rank 0, also keeping that on the disk."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.table import Row, write_table

# The table is written whole, so a long one waits until that takes a small share of the time.
_TABLE_SHARE = 0.05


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


class Ledger:
    def __init__(self, plan: Plan, entries: Iterable[Entry]) -> None:
        self._plan = plan
        self._entries = {entry.point: entry for entry in entries}
        self._saved: tuple[Path, Journal] | None = None
        self._is_stale, self._next_write = False, 0.0

    def job(self, chain: range) -> Job:
        carried = None
        for point in chain:
            entry = self._entries.get(point)
            if entry is None or entry.results is None:
                return Job(range(point, chain.stop), carried, entry)
            if entry.results["status"] == "complete":
                carried = entry
        return Job(range(0), None, None)

    def jobs(self) -> list[Job]:
        return [job for job in map(self.job, self._plan.chains()) if job.points]

    def forget(self, chain: range) -> None:
        for point in chain:
            self._entries.pop(point, None)

    def rows(self) -> list[Row]:
        entries = sorted(self._entries.items())
        return [self._plan.row(point, e.results) for point, e in entries if e.results]

    def keep_in(self, table: Path, journal: Journal, header: dict[str, Any]) -> None:
        """Save what is known, and from now on whatever is added."""
        kept = {journal.checkpoint(entry) for job in self.jobs() for entry in job.checkpoints}
        journal.start(header, self._entries.values(), kept)
        self._saved, self._is_stale = (table, journal), True
        self.update_table(now=True)

    def add(self, entry: Entry) -> None:
        chain = self._plan.chain_of(entry.point)
        before = self.job(chain).checkpoints
        self._entries[entry.point] = entry
        if self._saved:
            journal, after = self._saved[1], self.job(chain).checkpoints
            journal.append(entry)
            journal.remove(journal.checkpoint(old) for old in before if old not in after)
            self._is_stale = True

    def update_table(self, now: bool = False) -> None:
        began = time.monotonic()
        if self._saved and self._is_stale and (now or began >= self._next_write):
            self._is_stale = False
            write_table(self._saved[0], self._plan.columns, self.rows())
            self._next_write = began + (time.monotonic() - began) / _TABLE_SHARE
