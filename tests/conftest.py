"""Tests marked `mpi` run here on one rank, and again on 2, 3 and 4 (test_under_mpi.py)."""

import logging
import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from support import SOLVERS

from sgmpi.machine.parallel import prepare_environment, start_petsc, world

prepare_environment()
# PoCL's own threads would fight for the cores with the other tests and the other ranks.
os.environ.setdefault("POCL_DEVICES", "basic")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    config.option.with_mpi = True
    # Open MPI leaves variables in the environment, with which xdist's workers could start no job.
    if not config.getoption("numprocesses", None):
        start_petsc()


def pytest_collection_modifyitems(items):
    """Start with the tests that take minutes, so that no core is left alone with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("timeout") is None)


@pytest.fixture
def comm():
    return world()


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param


@pytest.fixture
def shared_path(comm):
    """One temporary folder for all ranks."""
    path = Path(comm.bcast(tempfile.mkdtemp(prefix="sgmpi-") if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command line inside this process, in `tmp_path`, which saves a start-up."""
    from sgmpi.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
        handlers, stdout = [signal.getsignal(number) for number in numbers], os.dup(1)
        capfd.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        finally:
            os.dup2(stdout, 1)
            os.close(stdout)
            for number, handler in zip(numbers, handlers, strict=True):
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            logging.getLogger("sgmpi").handlers = []
            logging.getLogger("sgmpi").setLevel(logging.NOTSET)
        return subprocess.CompletedProcess(arguments, code, *capfd.readouterr())

    return run


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    """The other ranks would wait for ever for one whose test has failed."""
    if report.failed and world().size > 1:
        os.write(2, f"rank {world().rank}: {report.nodeid}\n{report.longreprtext}\n".encode())
        time.sleep(0.5)
        world().Abort(1)
