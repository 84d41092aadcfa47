"""Rank 0 deals out jobs and takes in reports, between the steps of the jobs that it runs itself.

So no rank is set aside for this, and none waits for more than one short batch of another's steps.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from mpi4py import MPI

from sgmpi.errors import SgmpiError
from sgmpi.machine.parallel import Comm, raise_first
from sgmpi.machine.stopping import Stop

T = TypeVar("T")

_TO_ROOT, _JOB, _HALT = 1, 2, 3


class Dispatch(Generic[T]):
    """Making one, and `finish`, are collective.

    Only rank 0 uses `jobs`, `receive`, which takes each report, and `tend`, which runs at each
    poll. `takers` is the number of ranks that call `next_job` until it gives None.
    """

    def __init__(
        self,
        comm: Comm,
        stop: Stop,
        jobs: Iterable[T],
        takers: int,
        receive: Callable[[Any], None],
        tend: Callable[[], None],
    ) -> None:
        self._comm: Any = comm.Dup()
        self._stop, self._is_root = stop, comm.rank == 0
        self._jobs, self._takers, self._others = iter(jobs), takers, comm.size - 1
        self._receive, self._tend = receive, tend
        self._sent: list[Any] = []
        self._halted = self._asked_to_stop = False
        self._cause: str | None = None
        self._error: SgmpiError | None = None

    def next_job(self) -> T | None:
        self.poll()
        if self._is_root:
            return self._deal()
        self._post("next")
        self._wait(lambda: self._comm.Iprobe(0, _JOB), 0.002)
        return self._comm.recv(source=0, tag=_JOB)

    def report(self, news: object) -> None:
        self._post("report", news)

    def fail(self, error: SgmpiError) -> None:
        """Halt all ranks. `finish` raises the error."""
        self._post("fail", (type(error), str(error)))

    def poll(self, needed: float = 0.0) -> bool:
        """Whether to stop, given that going on and saving would take `needed` seconds."""
        comm = self._comm
        if not self._asked_to_stop and self._stop.is_due(needed):
            self._asked_to_stop = True
            self._post("stop", self._stop.reason() or "the walltime")
        if self._is_root:
            status = MPI.Status()
            while comm.Iprobe(MPI.ANY_SOURCE, _TO_ROOT, status):
                self._handle(status.source, *comm.recv(source=status.source, tag=_TO_ROOT))
            self._guarded(self._tend)
        elif not self._halted and comm.Iprobe(0, _HALT):
            self._halted = comm.recv(source=0, tag=_HALT)
        self._sent = [request for request in self._sent if not request.Test()]
        return self._halted or self._asked_to_stop

    def finish(self) -> str | None:
        """Sleep until all jobs have ended. Returns what stopped them, if anything did."""
        if self._is_root:
            self._wait(lambda: self._takers == 0, 0.002)
            self._halt()
            self._wait(lambda: self._others == 0)
        else:
            self._wait(lambda: self._halted)
            # Each rank's last message, so that rank 0 leaves none unread.
            self._post("last")
        MPI.Request.Waitall(self._sent)
        try:
            raise_first(self._comm, self._error)
            return self._comm.bcast(self._cause)
        finally:
            self._comm.Free()

    def _post(self, kind: str, content: Any = None) -> None:
        if self._is_root:
            self._handle(0, kind, content)
        else:
            self._sent.append(self._comm.isend((kind, content), 0, _TO_ROOT))

    def _handle(self, source: int, kind: str, content: Any) -> None:
        if kind == "next":
            self._sent.append(self._comm.isend(self._deal(), source, _JOB))
        elif kind == "report":
            self._guarded(lambda: self._receive(content))
        elif kind == "last":
            self._others -= 1
        elif kind == "stop":
            self._cause = self._cause or content
            self._halt()
        else:
            self._error = self._error or content[0](content[1])
            self._halt()

    def _deal(self) -> T | None:
        job = None if self._halted else next(self._jobs, None)
        self._takers -= job is None
        return job

    def _halt(self) -> None:
        if not self._halted:
            self._halted = True
            self._sent += [self._comm.isend(True, r, _HALT) for r in range(1, self._comm.size)]

    def _guarded(self, task: Callable[[], None]) -> None:
        """An error here is rank 0's alone, and must not unwind it from the middle of a step."""
        try:
            if self._error is None:
                task()
        except SgmpiError as error:
            self.fail(error)

    def _wait(self, is_over: Callable[[], bool], longest_pause: float = 0.02) -> None:
        pause = 1e-5
        while not is_over():
            time.sleep(pause)
            pause = min(2 * pause, longest_pause)
            self.poll()
