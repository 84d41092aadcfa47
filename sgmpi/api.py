"""`run` and `Simulation`, for users' programs. MPI starts when they are first used."""

from __future__ import annotations

import logging
import math
import os
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sgmpi.case import Array, Case, load_case
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, start_petsc, together, world
from sgmpi.machine.stopping import CHECKPOINT_EVERY, Stop, parse_duration

CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]


def run(
    case: CaseLike,
    output: str | os.PathLike[str] | None = None,
    *,
    comm: Comm | None = None,
    overwrite: bool = False,
    resume: bool = False,
    walltime: str | float | None = None,
    checkpoint_every: str | float = CHECKPOINT_EVERY,
) -> dict[str, Any]:
    """Run a case, and return what `run --json` prints. Without `output`, write no file.

    Collective. The options are those of the command; a time may also be a number of seconds.
    """
    stop = Stop(None if walltime is None else parse_duration(walltime))
    comm, checked = _start(case, comm)
    from sgmpi.output.claim import Target
    from sgmpi.running.job import run_case

    if output is None and (resume or walltime is not None):
        raise CaseError("resume and walltime need an output")
    target = None if output is None else Target(Path(output).expanduser(), True, overwrite, resume)
    try:
        with stop.listening():
            return run_case(checked, comm, target, stop, parse_duration(checkpoint_every))
    finally:
        # The state is saved by now. These signals were meant for the whole program.
        if stop.signal in (signal.SIGINT, signal.SIGTERM):
            signal.raise_signal(stop.signal)


class Simulation:
    """A case, step by step. Making one, and every method, is collective."""

    def __init__(self, case: CaseLike, *, comm: Comm | None = None) -> None:
        comm, checked = _start(case, comm)
        from sgmpi.running.integrator import Integrator

        self._integrator = Integrator(checked, comm)
        self._is_open = True
        for warning in self._integrator.warnings if comm.rank == 0 else ():
            logging.getLogger("sgmpi").warning(warning)

    @property
    def time(self) -> float:
        return self._integrator.time

    def advance(self, until: float | None = None) -> None:
        """Step to the first time at or after `until`, by default the case's end."""
        self._check_open()
        case = self._integrator.case
        steps = case.steps if until is None else (until - case.time.start) / case.dt
        if not (math.isfinite(steps) and steps > self._integrator.step - 1):
            raise CaseError(f"cannot advance from t = {self.time:.10g} to t = {until}")
        self._integrator.advance_to(math.ceil(steps * (1 - 1e-12) - 1e-9))

    def energy(self) -> float:
        """The discrete energy, the same on every rank."""
        self._check_open()
        return self._integrator.row()["energy"]

    def gather(self, name: str) -> Array | None:
        """A copy of "u" or "v", indexed [y, x], on rank 0; None on the other ranks."""
        self._check_open()
        if name not in ("u", "v"):
            raise CaseError(f"there is no field {name!r}: choose 'u' or 'v'")
        return self._integrator.grid.gather(self._integrator.state.shown(name))

    def close(self) -> None:
        self.__exit__(None)

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        if self._is_open:
            self._is_open = False
            self._integrator.__exit__(kind)

    def _check_open(self) -> None:
        if not self._is_open:
            raise ValueError("the simulation is closed")


def _start(case: CaseLike, comm: Comm | None) -> tuple[Comm, Case]:
    comm = world() if comm is None else comm
    if not comm:
        raise CaseError("comm is COMM_NULL: call sgmpi only on the ranks of the communicator")
    start_petsc(comm=comm)
    with together(comm):
        checked = case if isinstance(case, Case) else load_case(case)
    return comm, checked
