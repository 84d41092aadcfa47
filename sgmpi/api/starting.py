"""What every call from a program does first, and how it answers signals."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgmpi.case import Case, load_at_rest, load_case
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, start_petsc, together, world
from sgmpi.machine.stopping import Stop

if TYPE_CHECKING:
    from sgmpi.output.claim import Target

CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]
Output = str | os.PathLike[str] | None


def start(case: CaseLike, comm: Comm | None, at_rest: bool = False) -> tuple[Comm, Case]:
    comm = world() if comm is None else comm
    if not comm:
        raise CaseError("comm is COMM_NULL: call sgmpi only on the ranks of the communicator")
    start_petsc(comm=comm)
    with together(comm):
        load = load_at_rest if at_rest else load_case
        checked = case if isinstance(case, Case) else load(case)
    return comm, checked


def target_of(output: Output, overwrite: bool, resume: bool, walltime: object) -> Target | None:
    from sgmpi.output.claim import Target

    if output is None and (resume or walltime is not None):
        raise CaseError("resume and walltime need an output")
    return None if output is None else Target(Path(output).expanduser(), True, overwrite, resume)


@contextmanager
def saving_on_signals(stop: Stop) -> Iterator[None]:
    try:
        with stop.listening():
            yield
    finally:
        # The state is saved by now. These signals were meant for the whole program.
        if stop.signal in (signal.SIGINT, signal.SIGTERM):
            signal.raise_signal(stop.signal)
