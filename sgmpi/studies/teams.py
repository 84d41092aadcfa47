"""Running a grid on as many of a job's ranks as suit it, while the others sleep."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI

from sgmpi.case import Case
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.grid.partition import partition_of
from sgmpi.machine.parallel import ClosedTogether, Comm, idle_barrier, raise_first

T = TypeVar("T")

GRAIN = 128**2
"""With fewer nodes on a rank, the fixed cost of a step's calls and messages takes over."""


def can_split(case: Case, ranks: int) -> bool:
    try:
        partition_of(case, ranks)
    except CaseError:
        return False
    return True


def useful_ranks(case: Case, available: int, grain: int = GRAIN) -> int:
    """The most ranks among which the grid splits with `grain` nodes or more for each."""
    most = min(available, max(1, case.nodes // grain))
    return next(ranks for ranks in range(most, 0, -1) if can_split(case, ranks))


class Teams(ClosedTogether):
    """The communicators of the first so many ranks. Every method is collective."""

    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self._made: dict[int, Any] = {}

    def run(self, size: int, task: Callable[[Comm], T]) -> T:
        """Run `task` on `size` ranks, and give rank 0's result, or the error, to every rank."""
        comm, result, error = self.comm, None, None
        if size not in self._made:
            self._made[size] = comm.Split(0 if comm.rank < size else MPI.UNDEFINED, comm.rank)
        if comm.rank < size:
            try:
                result = task(self._made[size])
            except SgmpiError as caught:
                error = caught
        idle_barrier(comm)
        raise_first(comm, error)
        return comm.bcast(result)

    def close(self) -> None:
        for team in self._made.values():
            if team != MPI.COMM_NULL:
                team.Free()


def run_on_usable_ranks(case: Case, comm: Comm, task: Callable[[Comm], T]) -> T:
    """Run `task` on all ranks, or on the first alone if the case is a point junction."""
    if not case.is_point or comm.size == 1:
        return task(comm)
    with Teams(comm) as teams:
        return teams.run(1, task)
