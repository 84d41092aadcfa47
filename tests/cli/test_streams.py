"""A stdout or stderr that takes nothing, and memory that runs out, give one line at most."""

import errno
import json
import os
import subprocess
import sys

import pytest
from output.runs import RING, frames_in
from support import TIMEOUT, assert_one_error, environment, run_python

from sgmpi.cli import parser

needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")
COMMANDS = [["--help"], ["examples"], ["examples", "--json"]]


def redirected(how, *arguments, **options):
    command = ["sh", "-c", f'exec "$@" {how}', "sh", sys.executable, "-m", "sgmpi", *arguments]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    env = environment(PYTHONUNBUFFERED="")
    return subprocess.run(command, env=env, text=True, timeout=TIMEOUT, **options)


@needs_full
@pytest.mark.parametrize("how", [">/dev/full", ">&-"])
@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_a_result_that_is_lost(how, command):
    result = redirected(how, *command)
    assert_one_error(result, 1, "cannot write the result to stdout")
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_a_reader_that_has_left(command):
    reading, writing = os.pipe()
    os.close(reading)
    result = redirected("", *command, stdout=writing)
    os.close(writing)
    assert result.returncode == 0
    assert result.stderr == "sgmpi: warning: cannot write the result to stdout: Broken pipe\n"


@needs_full
@pytest.mark.parametrize("how", [">/dev/full", "2>/dev/full", "2>&-"])
def test_an_error_keeps_its_exit_code(how):
    result = redirected(how, "info", "missing.h5", "--json")
    assert result.returncode == 2
    assert result.stderr.count("\n") == (how == ">/dev/full")


def test_a_run_with_every_stream_closed_saves_its_results(tmp_path):
    """PETSc prints to descriptor 1, which must not have gone to a file of the run."""
    arguments = [*RING, "--solver", "cg-amg", "-o", "a.h5", "--", "-ksp_monitor"]
    assert redirected("<&- >&- 2>&-", *arguments, cwd=tmp_path).returncode == 1
    assert frames_in(tmp_path / "a.h5") == 5


def errors():
    from petsc4py import PETSc

    return [MemoryError(), OSError(errno.ENOMEM, "no room"), PETSc.Error(55)]


@pytest.mark.parametrize("error", errors(), ids=["python", "system", "petsc"])
def test_memory_that_runs_out(cli, monkeypatch, error):
    def execute(args):
        raise error

    monkeypatch.setattr(parser.examples, "execute", execute)
    result = cli("examples", "--json")
    assert_one_error(result, 1, "out of memory")
    assert json.loads(result.stdout)["message"].startswith("out of memory")


def test_memory_that_runs_out_on_one_rank(tmp_path):
    program = """
import sys, numpy
from sgmpi.cli import main
from sgmpi.machine.parallel import start_petsc, world
start_petsc()
from sgmpi.running.recorder import Recorder
if world().rank == 1:
    Recorder.observe = lambda *_: numpy.empty(1 << 57)
sys.exit(main())
"""
    result = run_python("-c", program, *RING, "--no-output", ranks=2, cwd=tmp_path)
    assert_one_error(result, 1, "out of memory (Unable to allocate")
