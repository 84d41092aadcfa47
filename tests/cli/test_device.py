"""--device in every command that takes it."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pyopencl
import pytest
from on_device import device_with
from solving import petsc_options
from support import assert_one_error, assert_rows_close, run_python

import sgmpi
from sgmpi.backends.opencl import choosing

RING = ("ring", "--set", "domain.cells=24", "--scheme", "explicit", "--set", "time.dt=0.1")
POINT = """
parameters = {gamma = 0}
equation = {forcing = "gamma", beta = 0.5}
time = {dt = 0.2, end = 40}
"""


def answer(cli, *arguments):
    result = cli(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_a_run_goes_from_the_device_to_the_cpu_and_back_with_the_same_file(cli):
    options = (*RING, "--set", "output.every=0.5")
    assert answer(cli, "run", *options, "--set", "time.end=3", "-o", "cpu.h5")["device"] == "cpu"
    with device_with(32) as found:
        for end, device in enumerate(("opencl", "cpu", "opencl"), 1):
            more = ("--set", f"time.end={end}", "--device", device, "--resume")
            summary = answer(cli, "run", *options, *more, "-o", "mixed.h5")
    assert summary["device"] == found.name
    with sgmpi.open_results("cpu.h5") as expected, sgmpi.open_results("mixed.h5") as mixed:
        np.testing.assert_allclose(mixed.u[:], expected.u[:], atol=1e-12)
        np.testing.assert_allclose(mixed.series["energy"], expected.series["energy"], rtol=1e-12)


def test_converge_has_the_rows_of_the_cpu(cli):
    command = "converge", *RING, "--set", "time.end=0.2", "--set", "output.times=[]"
    with device_with(32) as device:
        before = device.launches
        rows = answer(cli, *command, "--levels", "2", "--no-output", "--device", "opencl")["rows"]
        assert device.launches > before
    assert_rows_close(rows, answer(cli, *command, "--levels", "2", "--no-output")["rows"])


@pytest.mark.parametrize("batch", ["1", "2"])
@pytest.mark.parametrize(
    "command",
    [
        ("sweep", "point.toml", "--vary", "gamma=0.5,1.5", "--carry"),
        ("threshold", "point.toml", "--find", "gamma=0:2", "--tolerance", "0.3"),
    ],
    ids=lambda command: command[0],
)
def test_a_study_has_the_rows_of_the_cpu(cli, tmp_path, command, batch):
    (tmp_path / "point.toml").write_text(POINT)
    with device_with(64) as device:
        before = device.launches
        rows = answer(cli, *command, "--no-output", "--device", "opencl", "--batch", batch)["rows"]
    assert (device.launches - before > 200) == (batch == "1") and device.launches > before
    assert_rows_close(rows, answer(cli, *command, "--no-output")["rows"])


def test_a_device_that_is_lost_between_single_runs_fails_no_row(cli, tmp_path):
    (tmp_path / "point.toml").write_text(POINT)
    command = "sweep", "point.toml", "--vary", "gamma=0.5,1.5", "--batch", "1", "-o", "rows.csv"
    with device_with(64) as device:
        device.read(device.zeros(1), np.zeros(2))  # OpenCL refuses to read past an array.
        result = cli(*command, "--device", "opencl")
    assert result.returncode == 1 and result.stderr.count("also with --device cpu") == 1
    assert [row["status"] for row in answer(cli, *command, "--resume")["rows"]] == ["complete"] * 2


def test_a_sweep_is_refused_if_any_point_needs_the_cpu(cli, tmp_path):
    result = cli("sweep", "ring", "--vary", "equation.sigma=0,0.1", "--device", "opencl")
    assert_one_error(result, 2, "point 1", "sigma", "--device cpu")
    assert not list(tmp_path.iterdir())


def test_scale_times_the_device(cli):
    with device_with(32) as device:
        before = device.launches
        options = ("--mode", "strong", "--steps", "11", "--repeats", "1", "--no-output")
        (row,) = answer(cli, "scale", *RING, *options, "--device", "opencl")["rows"]
    assert device.launches > before
    assert row["exchanges"] == pytest.approx(2 / 11)


def test_version_lists_the_devices_and_a_dry_run_needs_none(cli):
    assert any(choosing.open_any().name in line for line in answer(cli, "--version")["devices"])
    plan = answer(cli, "run", "ring", "--set", "domain.cells=2000", "--dry-run", "--device", "gpu")
    assert (plan["solver"], plan["device_memory_mb"]) == ("matrix-free", pytest.approx(224, 0.05))


@pytest.mark.parametrize("dry", [(), ("--dry-run",)])
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--set", "equation.sigma=0.1"), "sigma"),
        (("--set", "boundary={all = {du_dn = 0, capacitance = 1}}"), "capacitance"),
        (("--set", "stack={layers = 2, coupling = -0.1}"), "stack"),
        (("--solver", "cg-amg"), "matrix-free"),
        (("--set", "solver.method=cg-amg"), "matrix-free"),
    ],
)
def test_what_only_the_cpu_takes_is_refused(cli, tmp_path, arguments, words, dry):
    result = cli("run", "ring", "--device", "opencl", *arguments, *dry)
    assert_one_error(result, 2, words, "--device cpu")
    assert not list(tmp_path.iterdir())


def test_a_program_is_refused_alike():
    with pytest.raises(sgmpi.CaseError, match="Python function of t"):
        sgmpi.run(sgmpi.load_case("ring", {"equation.forcing": lambda t: t}), device="opencl")
    with petsc_options(ksp_type="gmres"), pytest.raises(sgmpi.CaseError, match="KSP"):
        sgmpi.Simulation("ring", device="opencl")
    with pytest.raises(sgmpi.CaseError, match=r"--static.*--device cpu"):
        sgmpi.threshold("ring", "equation.forcing=0:2", static=True, device="opencl")
    with pytest.raises(sgmpi.CaseError, match="cpu, gpu and opencl"):
        sgmpi.run("ring", device="cuda")


@pytest.mark.parametrize(
    "command", [("run",), ("converge", "--levels", "2"), ("sweep", "--repeat", "2")]
)
def test_a_grid_beyond_the_devices_memory_is_refused(cli, tmp_path, monkeypatch, command):
    monkeypatch.setattr(choosing.open_any(), "memory", 1000)
    assert_one_error(cli(*command, *RING, "--device", "opencl"), 2, "needs about", "--device cpu")
    assert not list(tmp_path.iterdir())


def listed(name, kind="GPU", has_doubles=True, units=100):
    """A line of OpenCL's list of devices, for a host that this one is not."""
    traits = {"double_fp_config": has_doubles, "max_compute_units": units, "global_mem_size": 8e9}
    return SimpleNamespace(
        name=name, type=getattr(pyopencl.device_type, kind), platform=0, **traits
    )


def test_each_rank_of_a_host_gets_the_next_gpu_with_double_precision(monkeypatch):
    found = [listed("cpu", "CPU"), listed("small", has_doubles=False), listed("a"), listed("b")]
    monkeypatch.setattr(choosing, "_all_devices", lambda: found)
    monkeypatch.setattr(choosing, "_opened", lambda device: device.name)
    assert [choosing.open_gpu(place) for place in range(3)] == ["a", "b", "a"]


@pytest.mark.parametrize(
    ("found", "words"),
    [
        ([], ("no device at all", "OCL_ICD_VENDORS")),
        ([listed("pthread", "CPU")], ("no GPU", "pthread", "libnvidia-opencl.so.1")),
        ([listed("small", has_doubles=False)], ("small has no double precision",)),
    ],
)
def test_a_host_without_a_fit_gpu_is_told_the_cure(cli, tmp_path, monkeypatch, found, words):
    monkeypatch.setattr(choosing, "_all_devices", lambda: found)
    monkeypatch.setattr(choosing, "_opened", choosing._opened.__wrapped__)
    assert_one_error(cli("run", "ring", "--device", "gpu"), 2, *words, "--device cpu")
    assert not list(tmp_path.iterdir())


def test_a_choice_that_matches_no_device_and_a_missing_pyopencl_are_named(cli, monkeypatch):
    monkeypatch.setenv("PYOPENCL_CTX", "no such thing")
    assert_one_error(cli("run", "ring", "--device", "opencl"), 2, "PYOPENCL_CTX=no such thing")
    monkeypatch.delitem(sys.modules, choosing.__name__)
    monkeypatch.setitem(sys.modules, "pyopencl", None)
    assert_one_error(cli("run", "ring", "--device", "gpu"), 2, "sgmpi[gpu]")
    assert answer(cli, "--version")["devices"] == []


def test_a_run_on_the_cpu_imports_no_opencl():
    code = "import sys, sgmpi.cli.parser, sgmpi.running.job, sgmpi.studies.sweep.sweeping;"
    assert run_python("-c", code + "sys.exit('pyopencl' in sys.modules)").returncode == 0
