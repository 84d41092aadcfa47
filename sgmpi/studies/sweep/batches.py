"""One rank's share of the chains that run in batches.

A run that a batch cannot vouch for, such as one that fails, is run again by itself. So errors have
one wording, and take only their own row.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from mpi4py import MPI

from sgmpi.errors import CaseError
from sgmpi.grid.layout import Indices
from sgmpi.jit import LANES
from sgmpi.machine.throttle import Throttle
from sgmpi.running.batch import Kind, Wanted
from sgmpi.running.integrator import mismatch_warnings
from sgmpi.studies.sweep.chain import Chain
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.groups import Groups, distinct_rows
from sgmpi.studies.sweep.journal import Entry, Journal, packed_fields
from sgmpi.studies.sweep.ledger import Job
from sgmpi.studies.sweep.line import series_to_sample
from sgmpi.studies.sweep.pool import Pool
from sgmpi.studies.sweep.slips import SWITCH
from sgmpi.studies.sweep.walkers import Fields, Seeking, Walk, Walker

_AT_ONCE = 3
"""How many of the first reports go out at once, however little they hold."""
_FIRST_SAVING, _LONGEST_UNSAVED = 2.0, 900.0
"""In seconds. Runs that are under way are saved at intervals that grow between these."""
_SAVING = 0.1
"""About the seconds that a last slice and the saving take."""
_IDLE_POOLS = 8
_MOST_WARNINGS = 20
_WHOLE = (slice(0, 1), slice(0, None))


def shares(groups: Groups, chains: Indices, ranks: int, rank: int) -> Iterator[Indices]:
    """Yield this rank's chains of each group. They are dealt in turn, a Vector at a time."""
    numbers, size, dealt = groups.numbers(chains), min(LANES, groups.plan.batch or LANES), 0
    order = np.argsort(numbers, kind="stable")
    for members in np.split(chains[order], np.flatnonzero(np.diff(numbers[order])) + 1):
        turns = dealt + np.arange(members.size) // size
        dealt += math.ceil(members.size / size)
        yield members[turns % ranks == rank]


class Batches:
    """`is_batched` says that of each group. `run_alone` takes the first point of a Chain."""

    def __init__(
        self,
        groups: Groups,
        is_batched: Indices,
        journal: Journal | None,
        dispatch: Dispatch[Job],
        run_alone: Callable[[Chain], Entry],
    ) -> None:
        self._groups, self._plan, self._is_batched = groups, groups.plan, is_batched
        self._journal, self._dispatch, self._run_alone = journal, dispatch, run_alone
        self._pools: dict[tuple[int, bytes], Pool | None] = {}
        self._waiting: list[Walker] = []
        self._held: dict[int, Entry] = {}
        self._carrying: dict[Walker, tuple[int, Fields]] = {}
        """The last good point of each walk among the held entries, and its fields."""
        self._throttle, self._warnings = Throttle(_AT_ONCE), set[str]()
        self._began = self._saved_at = time.monotonic()

    def run(self, groups_of_jobs: Iterable[Iterator[Job]]) -> None:
        """Run the jobs of one group after another, until all have ended or the study stops."""
        if all(map(self._run_group, groups_of_jobs)):
            self._commit()
        else:
            self._save_runs()

    def _run_group(self, jobs: Iterator[Job]) -> bool:
        """Return False if the study stops first."""
        has_jobs, room = True, LANES
        while not self._dispatch.poll(_SAVING):
            pools = self._busy_pools()
            count = len(self._waiting) + sum(len(pool.walkers) for pool in pools)
            if not (count or has_jobs):
                return True
            free = max(0, min(room, self._plan.batch or room) - count) * has_jobs
            has_jobs &= sum(map(self._take_on, islice(jobs, free))) == free
            self._launch()
            for pool in self._busy_pools():
                self._collect(pool)
                if pool.walkers:
                    pool.advance()
                    self._collect(pool)
                room = pool.room
            if self._is_overdue():
                self._save_runs()
            elif self._held and self._throttle.is_open():
                self._commit()
        return False

    def _busy_pools(self) -> list[Pool]:
        return [pool for pool in self._pools.values() if pool and pool.walkers]

    def _take_on(self, job: Job) -> int:
        fields = self._fields_of(self._chain(job)) if job.carried else None
        walker = Seeking(self._plan, job) if self._plan.search else Walk(self._plan, job, fields)
        if job.paused and job.paused.step is not None:
            self._alone(walker, job.paused)
        else:
            self._waiting.append(walker)
        return 1

    def _launch(self) -> None:
        """Put the runs that are waiting into the pools of their kinds."""
        waiting, self._waiting = self._waiting, []
        by_group = defaultdict(list)
        numbers = self._groups.numbers(np.array([walker.order.point for walker in waiting], int))
        for number, walker in zip(numbers.tolist(), waiting, strict=True):
            by_group[number].append(walker)
        unbatched = [w for n, walkers in by_group.items() for w in self._admit(n, walkers)]
        for walker in unbatched:
            self._alone(walker)

    def _admit(self, number: int, walkers: list[Walker]) -> list[Walker]:
        """Return those that no pool takes."""
        if not self._is_batched[number]:
            return walkers
        group, left = self._groups.group(number), list[Walker]()
        points = np.array([walker.order.point for walker in walkers])
        known = group.known(points, np.array([walker.order.value for walker in walkers], float))
        signatures = group.opened.signatures(known, len(walkers))
        firsts, kinds = distinct_rows(signatures)
        for kind, first in enumerate(firsts.tolist()):
            members = np.flatnonzero(kinds == kind)
            chosen = [walkers[k] for k in members.tolist()]
            if pool := self._pool((number, signatures[first].tobytes()), walkers[first]):
                pool.admit(chosen, {name: values[members] for name, values in known.items()})
            else:
                left += chosen
        return left

    def _pool(self, key: tuple[int, bytes], walker: Walker) -> Pool | None:
        if key not in self._pools:
            idle = [old for old, pool in self._pools.items() if not (pool and pool.walkers)]
            for old in idle[:-_IDLE_POOLS]:
                del self._pools[old]
            plan, group = self._plan, self._groups.group(key[0])
            try:
                case = plan.case_of(walker.order.point, walker.order.value)
                sampled = series_to_sample(plan.spectrum, case) if plan.spectrum else None
                wanted = Wanted(True, SWITCH, False) if plan.search else Wanted(plan.carry)
                kind = Kind(case, group.opened, wanted._replace(sampled=sampled))
                self._pools[key] = Pool(plan, group, kind)
                self._warn(kind.warnings)
            except CaseError:
                self._pools[key] = None
        return self._pools[key]

    def _collect(self, pool: Pool) -> None:
        unsound = []
        for walker, ending in pool.collect():
            if ending is None:
                unsound.append(walker)
                continue
            if ending.values["mismatch"]:
                self._warn(mismatch_warnings(ending.values["mismatch"]))
            if entry := walker.take(ending):
                self._held[entry.point] = entry
                if walker.points and walker.fields:
                    self._carrying[walker] = entry.point, walker.fields
            if walker.points:
                self._waiting.append(walker)
        for walker in unsound:
            self._alone(walker)

    def _alone(self, walker: Walker, paused: Entry | None = None) -> None:
        """Run the walker's present point by itself. Its Chain reports and saves that."""
        if self._dispatch.poll():
            return
        self._commit()
        state = {"fields": packed_fields(walker.fields)} if walker.fields else None
        carried = Entry(walker.points[0] - 1, clock=walker.clock, state=state) if state else None
        chain = self._chain(Job(walker.points, carried, paused))
        if (entry := self._run_alone(chain)).results:
            is_carried = entry.results["status"] == "complete" and len(walker.points) > 1
            walker.after(entry, self._fields_of(chain) if is_carried else None)
            self._waiting += [walker] * bool(walker.points)

    def _chain(self, job: Job) -> Chain:
        return Chain(self._plan, job, self._journal, self._dispatch, MPI.COMM_SELF)

    def _fields_of(self, chain: Chain) -> Fields | None:
        state = chain.carried(_WHOLE)
        return {name: values.ravel() for name, values in state.fields.items()} if state else None

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
                self._warnings.add(warning)
                self._dispatch.report(warning)

    def _is_overdue(self) -> bool:
        """The samples of a spectrum are too large to be saved before the study stops."""
        interval = min(max(_FIRST_SAVING, (self._saved_at - self._began) / 4), _LONGEST_UNSAVED)
        is_saved = self._journal and not self._plan.spectrum
        return bool(is_saved) and time.monotonic() > self._saved_at + interval

    def _save_runs(self) -> None:
        """Commit, with how far each run has come."""
        if self._journal:
            paused = [walker.paused(walker.order.lane) for walker in self._waiting]
            for pool in self._busy_pools():
                paused += [
                    w.paused(lane) for w, lane in zip(pool.walkers, pool.lanes(), strict=True)
                ]
            self._held |= {entry.point: entry for entry in paused}
        self._commit()
        self._saved_at = time.monotonic()

    def _commit(self) -> None:
        """Report the held entries. Only the last good one of a walk needs its fields."""
        for point, fields in self._carrying.values():
            self._held[point] = replace(self._held[point], state={"fields": packed_fields(fields)})
        if self._held:
            with self._throttle.writing():
                self._dispatch.report(list(self._held.values()))
        self._held, self._carrying = {}, {}
