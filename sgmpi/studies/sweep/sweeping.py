"""Running a whole sweep: its checks, its journal, and the teams that take its chains."""

from __future__ import annotations

import logging
import math
import re
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sgmpi.case import Case
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.machine.memory import first_host
from sgmpi.machine.parallel import Comm, on_root
from sgmpi.machine.stopping import Stop
from sgmpi.observers.progress import Progress
from sgmpi.output.claim import Target
from sgmpi.output.files import format_bytes
from sgmpi.output.hdf5 import require_parallel
from sgmpi.running.footprint import memory_needed
from sgmpi.running.resuming import require_resumable
from sgmpi.studies.sweep.averages import Averages
from sgmpi.studies.sweep.chain import Chain
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.kept_folder import claim_folder
from sgmpi.studies.sweep.ledger import Job, Ledger
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.resuming import as_stored, header_of, is_usable, saved_entries
from sgmpi.studies.sweep.survey import survey
from sgmpi.studies.sweep.trials import Trials
from sgmpi.studies.table import Row, claim_table
from sgmpi.studies.teams import GRAIN, Teams, useful_ranks

_log = logging.getLogger("sgmpi")
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Swept:
    rows: list[Row]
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
        return Swept([], target.path if target else None, causes[0], is_checked=False)
    least_team = _least_team(found.largest, comm)
    if target and target.resume:
        require_resumable(plan.case)
    with claim_table(target, found.inputs, comm) as path, ExitStack() as stack:
        for warning in found.warnings if comm.rank == 0 else ():
            _log.warning(warning)
        journal, entries = None, []
        if target and path:
            require_parallel()
            journal = Journal(path)
            if target.resume:
                entries = on_root(comm, partial(saved_entries, journal, path, plan, found))
        ended = (e.point for e in entries if e.results and e.results["status"] == "complete")
        stack.enter_context(claim_folder(plan, found, ended, comm))
        ledger = Ledger(plan, entries)
        if journal and path:
            for job in ledger.jobs():
                if not all(is_usable(journal.checkpoint(e), comm) for e in job.checkpoints):
                    ledger.forget(plan.chain_of(job.points[0]))
            on_root(comm, partial(ledger.keep_in, path, journal, header_of(plan, found)))
        cause = None
        if jobs := ledger.jobs():
            size = useful_ranks(found.largest, max(comm.size // len(jobs), least_team), grain)
            cause = _Sweep(plan, journal, ledger, comm, grain).run(jobs, size, stop)
        on_root(comm, partial(ledger.update_table, now=True))
        rows = on_root(comm, ledger.rows)
    return Swept(rows, path, cause if len(rows) < plan.points else None)


class _Sweep:
    """Teams of ranks take one chain after another, as they become free."""

    def __init__(
        self, plan: Plan, journal: Journal | None, ledger: Ledger, comm: Comm, grain: int
    ) -> None:
        self._plan, self._journal, self._ledger = plan, journal, ledger
        self._comm, self._grain = comm, grain
        self._done = len(ledger.rows())
        self._warnings: set[str] = set()

    def run(self, jobs: list[Job], size: int, stop: Stop) -> str | None:
        """Run the jobs on teams of `size` ranks, and return the cause of any stop. Collective."""
        comm, plan = self._comm, self._plan
        count = min(comm.size // size, len(jobs))
        if comm.rank == 0:
            saved = f", {self._done} of them saved already" if self._done else ""
            each = f"{size} ranks" if size > 1 else "1 rank"
            points = f"{plan.points} point{'s' * (plan.points > 1)}"
            _log.info(f"{plan.case.name}: {points}{saved}; {count} at a time on {each}")
        self._progress = Progress(self._done, plan.points, "point", comm.rank == 0)
        tend = self._ledger.update_table
        self._dispatch = dispatch = Dispatch(comm, stop, jobs, count, self._receive, tend)
        is_working = comm.rank < count * size
        team: Any = comm.Split(comm.rank // size if is_working else MPI.UNDEFINED, comm.rank)
        if is_working:
            with Teams(team) as teams:
                while job := on_root(team, dispatch.next_job):
                    self._run_job(job, teams)
            team.Free()
        try:
            return dispatch.finish()
        finally:
            self._progress.close()

    def _run_job(self, job: Job, teams: Teams) -> None:
        plan, journal, dispatch = self._plan, self._journal, self._dispatch
        size = useful_ranks(plan.case_of(job.points[0]), teams.comm.size, self._grain)
        kind_of_point = Trials if plan.search else Averages

        def run_chain(comm: Comm) -> None:
            chain = Chain(plan, job, journal, dispatch, comm)
            chain.run(lambda point, paused: kind_of_point(chain, plan, point, paused).run())

        try:
            teams.run(size, run_chain)
        except SgmpiError as error:
            if teams.comm.rank == 0:
                dispatch.fail(error)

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


def _least_team(case: Case, comm: Comm) -> int:
    """Return how many ranks must share a grid for all teams to fit in memory. Collective."""
    nodes, host = case.nodes, first_host(comm)
    empty, whole = (host.ranks * memory_needed(case, n, comm.size) for n in (0, nodes))
    grid, spare = whole - empty, host.memory - empty
    if nodes >= GRAIN and grid > spare * comm.size:
        raise CaseError(
            f"a grid of {case.x.nodes} x {case.y.nodes} nodes, split among all ranks, needs "
            f"more than the {format_bytes(host.memory)} of memory on {host.name}. "
            "Use a coarser grid, or more hosts"
        )
    return min(comm.size, math.ceil(grid / max(spare, 1)))
