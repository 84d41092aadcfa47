"""Running a whole sweep: its checks, its journal, and the teams that take its chains."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from sgmpi.case import Case
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.grid.layout import Indices
from sgmpi.machine.memory import first_host
from sgmpi.machine.parallel import Comm, on_root, together
from sgmpi.machine.stopping import Stop
from sgmpi.observers.progress import Progress
from sgmpi.output.claim import Target
from sgmpi.output.files import format_bytes
from sgmpi.output.hdf5 import require_parallel
from sgmpi.running.devices import fewest_ranks
from sgmpi.running.footprint import memory_needed
from sgmpi.running.resuming import require_resumable
from sgmpi.studies.sweep.averages import Averages
from sgmpi.studies.sweep.batches import Batches, shares
from sgmpi.studies.sweep.chain import Chain
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.kept_folder import claim_folder
from sgmpi.studies.sweep.ledger import Job, Ledger, Remaining
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.results import STATUSES, Rows
from sgmpi.studies.sweep.resuming import as_stored, header_of, is_usable, saved_entries
from sgmpi.studies.sweep.static_search import check_at_rest, search_at_rest
from sgmpi.studies.sweep.survey import Survey, survey
from sgmpi.studies.sweep.trials import Trials
from sgmpi.studies.table import claim_table
from sgmpi.studies.teams import GRAIN, Teams, useful_ranks

_log = logging.getLogger("sgmpi")
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Swept:
    rows: Rows
    """The rows of the points that have ended, in order."""
    path: Path | None
    stopped_by: str | None
    is_checked: bool = True
    """False if the job stopped while it checked the points, and so before it looked at any file."""

    def describe_stop(self, points: int) -> str:
        if self.is_checked:
            return f"stopped by {self.stopped_by} after {len(self.rows)} of {points} points"
        return (
            f"stopped by {self.stopped_by} while it checked the {points} points, before any ran. "
            "Every job makes that check anew, so give the next one enough time or more ranks"
        )


def run_sweep(
    plan: Plan, comm: Comm, target: Target | None, stop: Stop, grain: int = GRAIN
) -> Swept:
    """Run the sweep until it ends or is stopped. Collective; every rank gets the same result."""
    plan = as_stored(plan, target.path, comm) if target and target.resume else plan
    if (found := survey(plan, comm, stop)) is None:
        causes = [name for name in comm.allgather(stop.reason()) if name] or ["the walltime"]
        return Swept(
            Ledger(plan, ()).rows(), target.path if target else None, causes[0], is_checked=False
        )
    least_team = _least_team(found.largest, comm, bool(plan.device))
    if plan.device:
        least_team = max(least_team, fewest_ranks(found.largest, plan.device, comm))
    if plan.is_static:
        available = max(comm.size // plan.points, least_team)
        check_at_rest(found.largest, comm, useful_ranks(found.largest, available, grain))
    if target and target.resume:
        require_resumable(plan.case)
    with claim_table(target, found.inputs, comm) as path, ExitStack() as stack:
        for warning in found.warnings if comm.rank == 0 else ():
            _log.warning(warning)
        journal = Journal(path) if path else None
        if journal:
            require_parallel()
        entries: Iterable[Entry] = ()
        if journal and path and target and target.resume:
            entries = saved_entries(journal, path, plan, found)
        with together(comm):
            ledger = Ledger(plan, entries if comm.rank == 0 else ())
        ended = map(int, np.flatnonzero(ledger.results.statuses == STATUSES.index("complete")))
        stack.enter_context(claim_folder(plan, found, ended, comm))
        if journal and path:
            for first, job in on_root(comm, ledger.remaining).begun.items():
                is_whole = all(is_usable(journal.checkpoint(e), comm) for e in job.checkpoints)
                if comm.rank == 0 and not is_whole:
                    ledger.forget(plan.chain_of(first))
            on_root(comm, partial(ledger.keep_in, path, journal, header_of(plan, found)))
        cause = _Sweep(plan, journal, ledger, comm, stop).run(found, least_team, grain)
        on_root(comm, partial(ledger.update_table, now=True))
        rows = Rows(plan, on_root(comm, ledger.results.ended))
    return Swept(rows, path, cause if len(rows) < plan.points else None)


class _Sweep:
    """First each rank runs its share of the batches. Teams of ranks then take the other chains,
    one after another, as they become free. Only rank 0's `ledger` counts.
    """

    def __init__(
        self, plan: Plan, journal: Journal | None, ledger: Ledger, comm: Comm, stop: Stop
    ) -> None:
        self._plan, self._journal, self._ledger = plan, journal, ledger
        self._comm, self._stop = comm, stop
        self._done = int(np.count_nonzero(ledger.results.statuses))
        self._warnings: set[str] = set()

    def run(self, found: Survey, least_team: int, grain: int) -> str | None:
        """Run what is left, and return the cause of any stop. Collective."""
        comm, plan, cause = self._comm, self._plan, None
        remaining = on_root(comm, self._ledger.remaining)
        is_batched = np.zeros(remaining.chains.size, bool)
        if found.is_batched.any():
            is_batched = found.is_batched[found.groups.numbers(remaining.chains)]
        batched, others = remaining.chains[is_batched], remaining.chains[~is_batched]
        size = useful_ranks(found.largest, max(comm.size // (others.size or 1), least_team), grain)
        count = min(comm.size // size, others.size)
        if comm.rank == 0 and remaining.chains.size:
            saved = f", {self._done} of them saved already" if self._done else ""
            ways = [f"in batches on {_ranks(comm.size)}"] * bool(batched.size)
            ways += [f"{count} at a time on {_ranks(size)}"] * bool(others.size)
            points = f"{plan.points} point{'s' * (plan.points > 1)}"
            _log.info(f"{plan.case.name}: {points}{saved}; {', then '.join(ways)}")
        with closing(Progress(self._done, plan.points, "point", comm.rank == 0)) as self._progress:
            if batched.size:
                cause = self._run_batches(found, remaining, batched)
            if others.size and not cause:
                cause = self._run_teams(remaining.jobs(plan, others), count, size, grain)
        return cause

    def _dispatch(self, jobs: Iterable[Job], takers: int) -> Dispatch[Job]:
        tend = self._ledger.update_table
        return Dispatch(self._comm, self._stop, jobs, takers, self._receive, tend)

    def _run_batches(self, found: Survey, remaining: Remaining, chains: Indices) -> str | None:
        comm, dispatch = self._comm, self._dispatch((), self._comm.size)
        alone = partial(self._run_chain, most=1)
        batches = Batches(found.groups, found.is_batched, self._journal, dispatch, alone)
        own = shares(found.groups, chains, comm.size, comm.rank)
        try:
            batches.run(remaining.jobs(self._plan, some) for some in own)
        except SgmpiError as error:
            dispatch.fail(error)
        dispatch.next_job()  # There is none. It tells rank 0 that this rank has ended.
        return dispatch.finish()

    def _run_teams(self, jobs: Iterable[Job], count: int, size: int, grain: int) -> str | None:
        comm, dispatch = self._comm, self._dispatch(jobs, count)
        is_working = comm.rank < count * size
        team: Any = comm.Split(comm.rank // size if is_working else MPI.UNDEFINED, comm.rank)
        if is_working:
            with Teams(team) as teams:
                while job := on_root(team, dispatch.next_job):
                    self._run_job(job, teams, dispatch, grain)
            team.Free()
        return dispatch.finish()

    def _run_job(self, job: Job, teams: Teams, dispatch: Dispatch[Job], grain: int) -> None:
        def run_chain(comm: Comm) -> None:
            if self._plan.is_static:
                search_at_rest(self._plan, job.points[0], dispatch, comm)
            else:
                self._run_chain(Chain(self._plan, job, self._journal, dispatch, comm))

        size = useful_ranks(self._plan.case_of(job.points[0]), teams.comm.size, grain)
        try:
            teams.run(size, run_chain)
        except SgmpiError as error:
            if teams.comm.rank == 0:
                dispatch.fail(error)

    def _run_chain(self, chain: Chain, most: int | None = None) -> Entry:
        plan = self._plan
        kind_of_point = Trials if plan.search else Averages
        return chain.run(
            lambda point, paused: kind_of_point(chain, plan, point, paused).run(), most
        )

    def _receive(self, news: list[Entry] | str) -> None:
        if isinstance(news, str):
            self._warn(news)
            return
        self._ledger.add(news)
        for entry in news:
            if entry.results and entry.results["status"] == "failed":
                _log.warning(f"{self._plan.describe(entry.point)}: {entry.results['message']}")
            elif entry.results and (message := entry.results.get("message")):
                self._warn(message, f"{self._plan.describe(entry.point)}: ")
            self._done += entry.results is not None
        self._progress.update(self._done)

    def _warn(self, message: str, place: str = "") -> None:
        """Log each kind of warning once: many points may say the same, with other figures."""
        kind = re.sub(r"[-+.e]*\d", "", message) if place else message
        if kind not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.add(kind)
            _log.warning(
                place + message + ". The column `message` has all such points" * bool(place)
            )


def _ranks(count: int) -> str:
    return f"{count} rank{'s' * (count > 1)}"


def _least_team(case: Case, comm: Comm, on_device: bool = False) -> int:
    """Return how many ranks must share a grid for all teams to fit in memory. Collective."""
    nodes, host, options = case.nodes, first_host(comm), PETSc.Options().getAll()
    empty, whole = (
        host.ranks * memory_needed(case, n, comm.size, on_device, options) for n in (0, nodes)
    )
    grid, spare = whole - empty, host.memory - empty
    if nodes >= GRAIN and grid > spare * comm.size:
        raise CaseError(
            f"a grid of {case.x.nodes} x {case.y.nodes} nodes, split among all ranks, needs "
            f"more than the {format_bytes(host.memory)} of memory on {host.name}. "
            "Use a coarser grid, or more hosts"
        )
    return min(comm.size, math.ceil(grid / max(spare, 1)))
