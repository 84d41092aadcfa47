"""Following a table's branches: teams of ranks take them in turn, and rank 0 keeps the rows."""

from __future__ import annotations

import logging
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from sgmpi.errors import SgmpiError
from sgmpi.machine.parallel import Comm, on_root
from sgmpi.machine.stopping import Stop
from sgmpi.machine.throttle import Throttle
from sgmpi.observers.progress import Progress
from sgmpi.output.claim import Target
from sgmpi.studies.at_rest.branch_rows import Branches
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.static_search import HaltedError, check_at_rest, pause_for
from sgmpi.studies.sweep.survey import survey
from sgmpi.studies.table import Row, claim_table, write_table
from sgmpi.studies.teams import GRAIN, Teams, useful_ranks

_log = logging.getLogger("sgmpi")


class Followed(NamedTuple):
    rows: list[Row]
    path: Path | None
    stopped_by: str | None


def follow_branches(
    branches: Branches, comm: Comm, target: Target | None, stop: Stop, grain: int = GRAIN
) -> Followed:
    """Return the rows, the same on every rank. Collective."""
    plan = branches.plan
    if (found := survey(plan, comm, stop)) is None:
        return Followed([], None, "a signal")
    size = useful_ranks(found.largest, max(1, comm.size // plan.points), grain)
    check_at_rest(found.largest, comm, size)
    count = min(comm.size // size, plan.points)
    with (
        claim_table(target, found.inputs, comm) as path,
        closing(_Table(branches, path, comm)) as table,
    ):
        if comm.rank == 0:
            each, many = f"{size} rank{'s' * (size > 1)}", "es" * (plan.points > 1)
            _log.info(f"{plan.case.name}: {plan.points} branch{many}; {count} at a time on {each}")
        dispatch = Dispatch(comm, stop, range(plan.points), count, table.receive, table.update)
        is_working = comm.rank < count * size
        team: Any = comm.Split(comm.rank // size if is_working else MPI.UNDEFINED, comm.rank)
        if is_working:
            with Teams(team) as teams:
                while (point := on_root(team, dispatch.next_job)) is not None:
                    ranks = useful_ranks(plan.case_of(point), size, grain)
                    _guarded(teams, ranks, partial(_follow, branches, point, dispatch), dispatch)
            team.Free()
        cause = dispatch.finish()
        on_root(comm, partial(table.update, now=True))
        rows, is_whole = on_root(comm, lambda: (table.rows(), table.ended == plan.points))
    return Followed(rows, path, None if is_whole else cause)


def _guarded(teams: Teams, ranks: int, task: Any, dispatch: Dispatch[int]) -> None:
    try:
        teams.run(ranks, task)
    except SgmpiError as error:
        if teams.comm.rank == 0:
            dispatch.fail(error)


def _follow(branches: Branches, point: int, dispatch: Dispatch[int], comm: Comm) -> None:
    report = dispatch.report if comm.rank == 0 else lambda news: None
    with suppress(HaltedError):
        for row in branches.rows(point, comm, pause_for(dispatch, comm), report):
            report(row)


class _Table:
    """The rows so far, which only rank 0 has."""

    def __init__(self, branches: Branches, path: Path | None, comm: Comm) -> None:
        self._branches, self._path = branches, path
        self._rows: list[Row] = []
        self._warnings: set[str] = set()
        self._is_stale, self._throttle = True, Throttle(free=1)
        self.ended = 0
        points = branches.plan.points
        self._progress = Progress(0, points, "branch", comm.rank == 0 and points > 1)

    def receive(self, news: Row | str) -> None:
        if isinstance(news, str):
            if news not in self._warnings:
                self._warnings.add(news)
                _log.warning(news)
            return
        self._rows.append(news)
        self._is_stale = True
        if news["message"]:
            self.ended += 1
            self._progress.update(self.ended)

    def rows(self) -> list[Row]:
        return sorted(self._rows, key=lambda row: (row["point"], row["step"]))

    def update(self, now: bool = False) -> None:
        """Write the table, if it has changed and its turn has come."""
        if self._path and self._is_stale and (now or (self._rows and self._throttle.is_open())):
            self._is_stale = False
            with self._throttle.writing():
                write_table(self._path, self._branches.columns, self.rows())

    def close(self) -> None:
        self._progress.close()
