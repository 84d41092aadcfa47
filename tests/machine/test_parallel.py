"""Failures that only some ranks meet end the whole job, with one message."""

import json
import os

import numpy as np
import pytest
from output.runs import RING, contents, small
from support import assert_one_error, run_python, run_sgmpi

import sgmpi
from sgmpi.errors import OutputError
from sgmpi.machine.parallel import band, launcher_size, on_root, together
from sgmpi.output.shared import SharedFile

INJECTED = """
import resource, sys
from sgmpi.cli import main
from sgmpi.machine.parallel import start_petsc, world
start_petsc()
from sgmpi.schemes.implicit.step import Implicit
advance = Implicit.advance
def faulty(self, *arguments):
    if self.state.step == 3 and world().rank in {ranks}:
        {fault}
    return advance(self, *arguments)
Implicit.advance = faulty
sys.exit(main())
"""


def run_with_fault(folder, fault, where, ranks=2):
    program = INJECTED.format(ranks=where, fault=fault)
    return run_python("-c", program, *RING, "-o", "a.h5", "--json", ranks=ranks, cwd=folder)


@pytest.mark.mpi
def test_ranks_agree_on_errors(comm):
    with pytest.raises(sgmpi.SolverError, match=f"rank {comm.size // 2}"), together(comm):
        if comm.rank >= comm.size // 2:
            raise sgmpi.SolverError(f"rank {comm.rank}")
    assert on_root(comm, lambda: comm.rank + 7) == 7


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(1, 2), (5, 3)])
def test_bands_cover_an_array_once(comm, shape):
    counts = np.zeros(shape, int)
    counts[band(shape, comm)] = 1
    assert (comm.allreduce(counts) == 1).all()


@pytest.mark.mpi
def test_a_file_that_one_rank_cannot_see(comm, shared_path):
    if comm.rank == 0:
        (shared_path / "a.h5").touch()
    comm.barrier()
    with pytest.raises(OutputError, match="No such file"):
        SharedFile(shared_path / ("b.h5" if comm.rank == comm.size - 1 else "a.h5"), comm)


@pytest.mark.mpi
@pytest.mark.parametrize("key", ["equation.forcing", "exact.u"])
def test_a_formula_that_turns_non_finite_on_one_rank(shared_path, key):
    case = small({key: "where(x > 5.2 and y > 1.2, sqrt(0.3 - t), 0)"})
    with pytest.raises(sgmpi.SolverError, match=key):
        sgmpi.run(case, shared_path / "a.h5")
    assert contents(shared_path / "a.h5")["time"].tolist() == [0, 0.25]


@pytest.mark.mpi
def test_too_many_ranks(comm, shared_path):
    case = small({"time.end": 0.125}, domain={"x": [0, 1], "cells": 2}, initial={}, output={})
    if comm.size > 2:
        with pytest.raises(sgmpi.CaseError, match="Use 2"):
            sgmpi.run(case, shared_path / "a.h5")
        assert not list(shared_path.glob("*.h5"))
    else:
        assert sgmpi.run(case)["status"] == "complete"


def test_an_exception_on_one_rank(tmp_path):
    result = run_with_fault(tmp_path, "1/0", [1])
    assert result.returncode == 1
    assert result.stderr.count("Traceback") == 1
    assert "ZeroDivisionError" in json.loads(result.stdout)["message"]
    assert len(contents(tmp_path / "a.h5")["time"]) == 2


def test_an_exception_on_one_rank_of_a_users_program():
    program = """
import sgmpi
with sgmpi.Simulation(sgmpi.load_case("ring", {"domain.cells": 8})) as sim:
    sim.gather("u")[0]
    sim.advance()
"""
    result = run_python("-c", program, ranks=2)
    assert (result.returncode, result.stderr.count("Traceback")) == (1, 1)


@pytest.mark.parametrize(
    ("ranks", "where", "limit"), [(2, [0, 1], 4096), (2, [1], 0), (2, [0], 0), (None, [0], 0)]
)
def test_a_write_that_fails_mid_run(tmp_path, cli, ranks, where, limit):
    """Past the limit the kernel refuses a write. At 0, even closing the file would fail."""
    fault = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    result = run_with_fault(tmp_path, fault, where, ranks)
    assert_one_error(result, 1, "cannot write a.h5", "--resume")
    assert json.loads(result.stdout)["status"] == "failed"
    saved = contents(tmp_path / "a.h5")["u"]
    assert len(saved) == 2
    assert cli(*RING, "-o", "a.h5", "--resume").returncode == 0
    assert np.array_equal(contents(tmp_path / "a.h5")["u"][:2], saved)


@pytest.mark.parametrize("arguments", [["--set", "time.dt=0"], ["--bogus"]])
def test_bad_input_is_reported_once(tmp_path, arguments):
    result = run_sgmpi(*RING, *arguments, "--json", ranks=2, cwd=tmp_path)
    assert_one_error(result, 2)
    assert json.loads(result.stdout)["status"] == "failed"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "variable", ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"]
)
def test_another_mpis_launcher(cli, monkeypatch, tmp_path, variable):
    monkeypatch.setenv(variable, "4")
    assert_one_error(cli(*RING), 2, "4 processes", "Use the mpiexec of this environment")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({}, 1),
        ({"PMI_SIZE": "4"}, 1),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}, 4),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, 2),
        ({"SLURM_TASK_PID": "own"}, 4),
        ({"SLURM_PROCID": "1"}, 4),
    ],
    ids=["typed", "typed with pmi2", "MPICH", "Open MPI", "task 0 of an srun", "task 1 of an srun"],
)
def test_a_shell_from_srun_pty_is_no_launcher(cli, monkeypatch, variables, ranks):
    shell = {"SLURM_PTY_PORT": "40405", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    for name, value in (shell | {"SLURM_TASK_PID": "1"} | variables).items():
        monkeypatch.setenv(name, value.replace("own", str(os.getpid())))
    assert launcher_size() == ranks
    assert cli(*RING).returncode == (0 if ranks == 1 else 2)
