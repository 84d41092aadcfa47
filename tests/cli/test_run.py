import json
import os
import shutil
from types import SimpleNamespace

import h5py
import pytest
from output.runs import RING, contents, snapshot, stopping_at
from support import assert_one_error, run_python, run_sgmpi

BAD = {
    "--set time.td=1": "unknown key",
    "--set time.dt=0": "time.dt",
    "--set initial.u=2x": "initial.u",
    "--set initial.u=sin(r)/r": "initial.u",
    "--set exact.u=1/x": "exact.u",
    "--set equation.beta=x": "negative",
    "--set domain.cells=20000 --set time.end=1e5": "the disk has",
    "--set time.end=1e9": "Make it longer",
    "--walltime 90": "not a length of time",
    "--ranks 2": "mpiexec -n 2",
    "--resume": "not allowed with",
    "-ksp_view": "after --",
    "-options_left": "after --",
}


def test_a_run_reports_what_it_did(cli):
    result = cli(*RING, "--set", "exact.u=0")
    assert result.returncode == 0
    assert "12 x 8 nodes on 1 rank, 8 steps" in result.stderr
    labels = [line.split("  ")[0] for line in result.stdout.splitlines()]
    assert labels == ["complete", "energy", "budget error", "error", "iterations", "cost", "output"]


def test_json_is_alone_on_stdout_while_petsc_prints(tmp_path):
    arguments = [*RING, "--solver", "cg-amg", "--json", "--", "-ksp_view"]
    result = run_sgmpi(*arguments, ranks=2, cwd=tmp_path)
    summary = json.loads(result.stdout)
    assert "KSP Object" in result.stderr and result.stderr.count("nodes on 2 ranks") == 1
    expected = {"status": "complete", "output": "ring.h5", "ranks": 2, "nodes": [12, 8]}
    assert (expected | {"solver": "cg-amg", "steps": 8, "time": 0.8}).items() <= summary.items()
    assert summary["energy"]["budget_error"] < 1e-10
    assert summary["seconds"].keys() == {"setup", "stepping", "series", "output"}
    assert min(summary["ns_per_node_step"], summary["peak_memory_mb"]) > 0
    assert min(summary["iterations"]["outer"], summary["iterations"]["inner"]) > 0


@pytest.mark.parametrize(("arguments", "word"), BAD.items())
def test_bad_input_destroys_nothing_even_with_overwrite(cli, tmp_path, arguments, word):
    assert cli(*RING, "-o", "a.h5").returncode == 0
    before = snapshot(tmp_path)
    result = cli(*RING, "-o", "a.h5", "--overwrite", "--json", *arguments.split())
    assert_one_error(result, 2, word)
    assert json.loads(result.stdout)["status"] == "failed"
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("options", ["-pc_type nonsense", "-options_file missing"])
def test_bad_options_for_petsc(tmp_path, options):
    result = run_sgmpi(*RING, "--solver", "cg-amg", "--", *options.split(), cwd=tmp_path)
    assert_one_error(result, 2, "PETSc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["--resume"], "needs -o"),
        (["--no-output", "--walltime", "1h"], "excludes --no-output"),
        (["-o", "."], "not a file"),
        (["-o", "nowhere/a.h5"], "no folder"),
        (["-o", "a.checkpoint.h5"], "name of a checkpoint"),
        (["-o", "a" * 245 + ".h5"], "too long"),
        (["-o", "a" * 300], "too long"),
    ],
)
def test_bad_outputs(cli, tmp_path, arguments, word):
    assert_one_error(cli(*RING, *arguments), 2, word)
    assert not list(tmp_path.iterdir())


def test_inputs_are_never_overwritten(cli, tmp_path):
    (tmp_path / "my.case").write_text(cli("examples", "ring").stdout)
    cli(*RING, "-o", "a.h5")
    before = snapshot(tmp_path)
    assert_one_error(cli("run", "my.case", "-o", "my.case", "--overwrite"), 2, "the case file")
    result = cli(*RING, "--set", "initial={from = 'a.h5'}", "-o", "a.h5", "--overwrite")
    assert_one_error(result, 2, "is an input")
    assert snapshot(tmp_path) == before


def test_naming_the_output(cli, tmp_path):
    assert cli(*RING, "--no-output").returncode == 0 and not list(tmp_path.iterdir())
    names = [json.loads(cli(*RING, "--json").stdout)["output"] for _ in range(2)]
    assert names == ["ring.h5", "ring-2.h5"]
    assert_one_error(cli(*RING, "-o", "ring.h5"), 2, "exists", "--overwrite")
    (tmp_path / "link.h5").symlink_to("ring.h5")
    assert cli(*RING, "--set", "time.end=0.2", "-o", "link.h5", "--overwrite").returncode == 0
    assert len(contents(tmp_path / "ring.h5")["time"]) == 2


@pytest.mark.parametrize("name", ["d é/r é.h5", "a:b/c.h5", os.fsdecode(b"d/\xe9.h5"), "d/plain"])
def test_unusual_paths(cli, tmp_path, name):
    (tmp_path / name).parent.mkdir()
    for end in (0.4, 0.8):
        result = cli(*RING, "--set", f"time.end={end}", "-o", name, "--resume")
        assert result.returncode == 0, result.stderr
    assert json.loads(cli("info", name, "--json").stdout)["frames"] == 5


def test_extending_needs_room_for_the_copy(cli, tmp_path, monkeypatch):
    cli(*RING, "-o", "a.h5")
    before = snapshot(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=len(before["a.h5"])))
    assert cli(*RING, "-o", "a.h5", "--resume").returncode == 0
    assert_one_error(cli(*RING, "--set", "time.end=1", "-o", "a.h5", "--resume"), 2, "the disk has")
    assert snapshot(tmp_path) == before


def test_a_failed_solve_keeps_the_frames_so_far(cli, tmp_path, solver):
    forcing = "equation.forcing=where(t > 0.5, 1e300*x, 0)"
    result = cli(*RING, "--solver", solver, "--set", forcing)
    assert_one_error(result, 1, "t = 0.5")
    found = contents(tmp_path / "ring.h5")
    assert (len(found["time"]), len(found["series/time"])) == (3, 6)
    result = cli(*RING, "--solver", solver, "--set", "solver.max_iterations=1")
    assert_one_error(result, 1, "did not converge")


def test_a_stop_is_75_if_it_saved_and_1_if_not(cli):
    with stopping_at(3):
        assert cli(*RING).returncode == 75
        assert_one_error(cli(*RING, "--no-output"), 1, "SIGUSR1", "no output")


def test_a_step_past_the_contraction_bound_is_warned_of(cli):
    result = cli(*RING, "--no-output", "--set", "time.dt=4", "--set", "initial.u=0")
    assert result.returncode == 0 and "warning: " in result.stderr and "dt" in result.stderr


def test_serial_h5py(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(h5py, "get_config", lambda: SimpleNamespace(mpi=False))
    assert_one_error(cli(*RING), 2, "without MPI", "python3-h5py-mpi")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("package", ["h5py", "mpi4py"])
def test_a_missing_library(tmp_path, package):
    program = f"import sys, sgmpi.cli; sys.modules[{package!r}] = None; sys.exit(sgmpi.cli.main())"
    assert_one_error(run_python("-c", program, cwd=tmp_path), 2, package, "run_mpi.sh")
