"""What MPI is asked for as it starts, and signals that come meanwhile."""

import os
import signal

import pytest
from output.runs import RING, wait_for
from support import finish, run_python, start_python

from sgmpi.machine.parallel import prepare_environment

COMMAND = "from sgmpi.cli import main; main(['--version'])"
PROGRAM = "from sgmpi.machine.parallel import world; world()"


@pytest.mark.parametrize(
    ("start", "variables", "level"),
    [
        (COMMAND, {}, "FUNNELED"),
        (COMMAND, {"MPI4PY_RC_THREAD_LEVEL": "multiple"}, "MULTIPLE"),
        (PROGRAM, {}, "SERIALIZED"),
        (f"import mpi4py; mpi4py.rc.thread_level = 'multiple'; {PROGRAM}", {}, "MULTIPLE"),
    ],
    ids=["command", "variable", "program", "chosen"],
)
def test_the_thread_level(start, variables, level):
    check = f"from mpi4py import MPI; assert MPI.Query_thread() == MPI.THREAD_{level}"
    result = run_python("-c", f"{start}; {check}", env=variables)
    assert result.returncode == 0, result.stderr


# Locking a mutex twice blocks in C for ever, whatever signal is handled, as MPI_Init can.
STUCK = """
import ctypes, pathlib, sys
from sgmpi.cli import main
class Finder:
    def find_spec(self, name, *rest):
        if name == "mpi4py.MPI":
            lock, mutex = ctypes.CDLL(None).pthread_mutex_lock, ctypes.create_string_buffer(128)
            lock(mutex)
            pathlib.Path("stuck").touch()
            lock(mutex)
sys.meta_path.insert(0, Finder())
sys.exit(main())
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_rank_that_is_stuck_in_the_start_of_mpi_can_be_ended(tmp_path, number):
    job = start_python("-c", STUCK, *RING, cwd=tmp_path)
    wait_for((tmp_path / "stuck").exists, job)
    job.send_signal(number)
    assert finish(job, 30).returncode == -number


@pytest.mark.parametrize(
    ("local", "size", "polls"), [(1, 1, None), (2, 2, "128"), (9, 9, "8"), (9, 18, None)]
)
def test_ranks_on_one_host_nap_while_they_wait(monkeypatch, local, size, polls):
    monkeypatch.setattr(os, "environ", {"MPI_LOCALNRANKS": str(local), "PMI_SIZE": str(size)})
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(4))
    prepare_environment()
    assert os.environ.get("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT") == polls
