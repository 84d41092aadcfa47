"""Starting MPI and PETSc, and agreeing on errors so that no rank is left waiting."""

from __future__ import annotations

import os
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeVar

from sgmpi.errors import CaseError, SgmpiError
from sgmpi.machine import petsc_log

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm as Comm
else:
    Comm = Any

T = TypeVar("T")

_SIZE_VARIABLES = (
    "PMI_SIZE",
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = (
    "PMI_RANK",
    "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMIX_RANK",
    "SLURM_PROCID",
)
_POLLS_IF_CROWDED, _POLLS_BEFORE_A_NAP = 8, 128
"""A nap takes about 60 µs, and the second count of polls about as long."""


def launcher_rank() -> int:
    """This process's number as its launcher gave it, known without starting MPI."""
    return _from_environment(_RANK_VARIABLES, 0)


def launcher_size() -> int:
    """Return the number of processes that the launcher started, without starting MPI."""
    names = list(_SIZE_VARIABLES)
    if _is_typed_into_a_slurm_shell():
        names.remove("SLURM_STEP_NUM_TASKS")
        # Slurm's pmi2 sets PMI_SIZE for the shell. MPICH's mpiexec also sets MPI_LOCALNRANKS.
        is_slurms = os.environ.get("PMI_SIZE") == os.environ.get("SLURM_STEP_NUM_TASKS")
        if is_slurms and "MPI_LOCALNRANKS" not in os.environ:
            names.remove("PMI_SIZE")
    return _from_environment(names, 1)


def _is_typed_into_a_slurm_shell() -> bool:
    """Tell whether this process only inherits a job step's variables, from `srun --pty bash`.

    That shell is task 0. The tasks of an srun that is started from it inherit SLURM_PTY_PORT too,
    but each has its own number and its own process id.
    """
    return (
        "SLURM_PTY_PORT" in os.environ
        and os.environ.get("SLURM_PROCID", "0") == "0"
        and os.environ.get("SLURM_TASK_PID") != str(os.getpid())
    )


def _from_environment(names: Sequence[str], default: int) -> int:
    # The innermost launcher comes first: `mpiexec -n 1` may run inside a larger Slurm step.
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def prepare_environment() -> None:
    """Settings that libraries read as they load, unless the user has made them."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Debian's h5py otherwise loads its serial build in a process that no launcher started.
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    _let_waiting_ranks_rest()


def _let_waiting_ranks_rest() -> None:
    """Below MPI_THREAD_MULTIPLE, a rank of MPICH spins through its whole time slice, even if the
    rank that it waits for needs that core. On one host, where cores may be shared, let it nap.
    """
    ranks = _from_environment(["MPI_LOCALNRANKS"], 1)
    if 1 < ranks == launcher_size():
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else ranks
        # A rank that is bound to one core has it to itself.
        is_crowded = ranks > (cores if cores > 1 else os.cpu_count() or 1)
        polls = _POLLS_IF_CROWDED if is_crowded else _POLLS_BEFORE_A_NAP
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", str(polls))


def ask_for_thread_level(level: str) -> None:
    """For MPI's start, unless a level has been chosen. MPI4PY_RC_THREAD_LEVEL also wins.

    mpi4py's own choice is "multiple", for which some networks take a slow path.
    """
    with suppress(ImportError):
        import mpi4py

        if "thread_level" not in vars(mpi4py.rc):
            mpi4py.rc(thread_level=level)


def is_mpi_up() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized())


def world() -> Comm:
    """Start MPI if need be, and return COMM_WORLD."""
    prepare_environment()
    ask_for_thread_level("serialized")  # A program may call from any thread, one at a time.
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise CaseError(missing("mpi4py", error)) from None
    if MPI.COMM_WORLD.size == 1:
        _refuse_foreign_launcher(MPI.get_vendor()[0])
    elif not isinstance(sys.excepthook, _AbortingHook):
        sys.excepthook = _AbortingHook(sys.excepthook)
    return MPI.COMM_WORLD


def start_petsc(options: Sequence[str] = (), comm: Comm | None = None) -> None:
    """Start PETSc if need be. Collective on `comm`, by default COMM_WORLD."""
    everyone = world()
    from mpi4py import MPI

    # PETSc gets the whole job only if all ranks start it now. Others may never call, or have
    # called already; and `comm` itself may be freed before PETSc ends.
    is_started = "petsc4py.PETSc" in sys.modules
    is_whole = (comm is None or comm.size == everyone.size) and not everyone.allreduce(is_started)
    scope = None if is_whole else MPI.COMM_SELF
    try:
        import petsc4py

        # Each init adds a collective call at exit, so a second one on some ranks would hang them.
        if not is_started:
            # PETSc's own handlers would turn the signals that ask for a checkpoint into a crash.
            petsc4py.init(["sgmpi", "-no_signal_handler", *options], comm=scope)
        from petsc4py import PETSc
    except ImportError as error:
        raise CaseError(missing("petsc4py", error)) from None
    except RuntimeError:
        raise CaseError(
            "PETSc did not start, for the reason that it printed. Check its options: "
            "those after --, in PETSC_OPTIONS and in .petscrc"
        ) from None
    if PETSc.ScalarType.__name__ != "float64":
        raise CaseError(
            f"this PETSc computes in {PETSc.ScalarType.__name__}; "
            "sgmpi needs a build with real, double-precision scalars"
        )
    petsc_log.register()


def missing(package: str, error: Exception) -> str:
    return (
        f"{package} cannot be loaded ({error}). Load your site's MPI and PETSc modules, "
        "or let run_mpi.sh set up an environment"
    )


def _refuse_foreign_launcher(library: str) -> None:
    if launcher_size() > 1:
        raise CaseError(
            f"the launcher started {launcher_size()} processes, but each is alone in "
            f"its MPI job: the launcher does not belong to the {library} that mpi4py uses. "
            "Use the mpiexec of this environment (run_mpi.sh does), or srun with the right --mpi="
        )


def raise_first(comm: Comm, error: SgmpiError | None) -> None:
    """Raise the error of the lowest rank that has one, on every rank. Collective."""
    from mpi4py import MPI

    first = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    kind, message = comm.bcast((type(error), str(error)), root=first)
    if comm.rank == first and error is not None:
        raise error
    raise kind(message)


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """If the block raises an SgmpiError on any rank, raise it on all. Collective.

    The block must make no collective call after a statement that may fail.
    """
    error = None
    try:
        yield
    except SgmpiError as caught:
        error = caught
    raise_first(comm, error)


class ClosedTogether(ABC):
    """A context manager whose `close` is collective."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        # Any other exception may be this rank's alone, and a collective call would then hang.
        if kind is None or issubclass(kind, SgmpiError):
            self.close()


def on_root(comm: Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give its result or its error to every rank. Collective."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = task()
    return comm.bcast(result)


def band(shape: tuple[int, ...], comm: Comm) -> tuple[slice, slice]:
    """This rank's rows and columns of a 2D array, cut across its longer axis. May be empty."""
    block = [slice(0, shape[0]), slice(0, shape[1])]
    axis = int(shape[1] > shape[0])
    block[axis] = slice(*(shape[axis] * k // comm.size for k in (comm.rank, comm.rank + 1)))
    return block[0], block[1]


def idle_barrier(comm: Comm) -> None:
    """A barrier that sleeps where MPI's own would spin."""
    request = comm.Ibarrier()
    pause = 1e-5
    while not request.Test():
        time.sleep(pause)
        pause = min(2 * pause, 0.02)


def abort(error: BaseException, show: Callable[..., object]) -> NoReturn:
    """End the whole job after an unexpected exception, which other ranks may not have met."""
    from mpi4py import MPI

    # If several ranks have failed, the lowest ends the job first, and the traceback appears once.
    if rank := MPI.COMM_WORLD.rank:
        time.sleep(1 + min(rank, 4))
    with suppress(Exception):  # The job must end, also if nothing can be printed.
        show(type(error), error, error.__traceback__)
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()
    time.sleep(0.1)  # Abort can overtake the launcher's forwarding of that text.
    code = error.exit_code if isinstance(error, SgmpiError) else 1
    MPI.COMM_WORLD.Abort(code)
    os._exit(code)  # MPICH's Abort can return.


class _AbortingHook:
    """A sys.excepthook, so that a script that dies on one rank does not hang the others."""

    def __init__(self, show: Callable[..., object]) -> None:
        self._show = show

    def __call__(self, kind: type, error: BaseException, trace: TracebackType | None) -> None:
        abort(error, self._show)
