"""Real jobs that are signalled, killed and read while they run."""

import json
import os
import signal
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from output.runs import ENDLESS, RING, contents, frames_in, wait_for
from support import ROOT, assert_one_error, finish, run_python, start_python

import sgmpi
from sgmpi.machine.stopping import Stop, parse_duration
from sgmpi.output.lock import is_locked
from sgmpi.running.alarms import Checkpointing, Stopping

PROGRAM = """
import os, pathlib, sys
from sgmpi.cli import main
from sgmpi.machine.parallel import launcher_rank
pathlib.Path(f"pid{launcher_rank()}").write_text(str(os.getpid()))
sys.exit(main())
"""


@contextmanager
def running(folder, ranks):
    """An endless job that has saved three frames, and its ranks' process ids."""
    job = start_python("-c", PROGRAM, *ENDLESS, "-o", "a.h5", "--json", ranks=ranks, cwd=folder)
    pids = []
    try:
        wait_for(lambda: frames_in(folder / "a.h5") == 3, job)
        pids = [int(path.read_text()) for path in sorted(folder.glob("pid*"))]
        yield job, pids
    finally:
        if job.poll() is None:
            for pid in pids or [job.pid]:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            finish(job)


def resumes(cli):
    return cli(*ENDLESS, "-o", "a.h5", "--resume", "--walltime", "0.001s").returncode == 75


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM", "SIGINT"])
def test_a_signal_to_the_launcher(tmp_path, cli, name):
    from mpi4py import MPI

    with running(tmp_path, 2) as (job, _):
        job.send_signal(getattr(signal, name))
        result = finish(job)
    # Open MPI follows the other two with SIGKILL, and has an exit code of its own.
    if name == "SIGUSR1" or MPI.get_vendor()[0] != "Open MPI":
        assert result.returncode == 75, result.stderr
        assert result.stderr.count(f"stopped by {name}") == 1
        assert '"status": "stopped"' in result.stdout
    wait_for(lambda: not is_locked(tmp_path / "a.h5"))
    assert resumes(cli)


def test_a_live_run_can_be_read_but_not_joined_and_stops_for_one_rank(tmp_path, cli):
    path = tmp_path / "a.h5"
    with running(tmp_path, 2) as (job, pids):
        for how in ("--resume", "--overwrite"):
            assert_one_error(cli(*ENDLESS, "-o", path, how), 2, "another job is writing")
        assert_one_error(
            cli(*RING, "--set", "initial={from = 'a.h5'}", "--no-output"), 2, "still writing"
        )
        info = json.loads(cli("info", path, "--json").stdout)
        assert (info["frames"], info["complete"], info["running"]) == (3, False, True)
        with h5py.File(path) as file:
            live = file["u"][:3]
        os.kill(pids[1], signal.SIGTERM)
        result = finish(job)
    assert (result.returncode, json.loads(result.stdout)["status"]) == (75, "stopped")
    assert np.array_equal(contents(path)["u"], live)


def test_a_signal_while_python_exits_does_not_replace_the_exit_code():
    # Module globals are cleared after the handlers have been dropped.
    program = """
import os, signal, sys
from sgmpi.cli import main
class Late:
    def __del__(self, kill=os.kill, arguments=(os.getpid(), signal.SIGUSR1)):
        kill(*arguments)
late = Late()
sys.exit(main())
"""
    assert run_python("-c", program, *RING, "--no-output").returncode == 0


def test_a_dead_runs_lock_does_not_block(tmp_path, cli):
    with running(tmp_path, None) as (job, _):
        job.kill()
        finish(job)
    assert (tmp_path / "a.h5.lock").exists()
    assert resumes(cli)
    assert not (tmp_path / "a.h5.lock").exists()


@pytest.mark.timeout(600)
def test_random_kills_lose_nothing():
    result = run_python(ROOT / "scripts/kill_test.py", "--kills", 7, "--seed", 3, timeout=580)
    assert result.returncode == 0, result.stderr
    assert "7 kills, nothing lost" in result.stdout


def test_a_guess_at_a_slow_disk_asks_for_a_timed_checkpoint_and_not_for_a_stop():
    stop, saved = Stop(3600), []
    checkpointing = Checkpointing(saved.append, every=900, stop=stop, guess=1e4)
    alarms, state = (checkpointing, Stopping(stop, checkpointing)), SimpleNamespace(step=1)
    assert [alarm.is_due(state, 0) for alarm in alarms] == [True, False]
    checkpointing.ring(state)
    checkpointing.seconds = 1
    assert [alarm.is_due(state, 0) for alarm in alarms] == [False, False]
    checkpointing.seconds = 1500
    assert [alarm.is_due(state, 0) for alarm in alarms] == [False, True]
    assert saved == [state]


def test_a_run_stops_before_its_walltime():
    assert not Stop(3600, time.monotonic() - 3000).is_due(100)
    assert Stop(3600, time.monotonic() - 3000).is_due(600)
    assert Stop(3600, time.monotonic() - 3590).is_due()


def test_durations():
    given = {"90s": 90, "15min": 900, "1.5 h": 5400, "3:50:00": 13800, "1-12:00:00": 129600, 2: 2}
    assert {text: parse_duration(text) for text in given} == given


@pytest.mark.parametrize("text", ["90", "3:50", "0s", "-1h", "1:99:00", "soon", "", float("nan")])
def test_unclear_durations_are_refused(text):
    with pytest.raises(sgmpi.CaseError, match="not a length of time"):
        parse_duration(text)
