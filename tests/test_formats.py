"""Files of format version 1 stay usable."""

import json
import shutil

import numpy as np
import pytest
from output.runs import assert_same, contents
from solving import solve
from support import ROOT

import sgmpi
from sgmpi.case.timing import MAX_STEPS
from sgmpi.running.integrator import Integrator

FIXTURES = ROOT / "tests/fixtures"


def test_opening(cli):
    with sgmpi.open_results(FIXTURES / "version1.h5") as results:
        assert (list(results.time), results.complete) == ([0, 0.25], False)
        assert np.allclose(results.u[0], np.pi * results.x / 3, rtol=0, atol=1e-14)
        assert results.series["probe_u"].shape == (4, 1)
    info = json.loads(cli("info", FIXTURES / "version1.h5", "--json").stdout)
    assert (info["title"], info["checkpoint"]["time"]) == ("Format version 1", 0.375)


@pytest.mark.parametrize("ends", [[1], [1, 2], [2]], ids=["resume", "then-extend", "extend"])
def test_resuming_and_extending(tmp_path, solver, ends):
    for name in ("version1.h5", "version1.checkpoint.h5"):
        shutil.copy(FIXTURES / name, tmp_path)
    for end in ends:
        overrides = {"time.end": end, "solver.method": solver}
        case = sgmpi.load_case(FIXTURES / "version1.toml", overrides)
        assert sgmpi.run(case, tmp_path / "version1.h5", resume=True)["time"] == end
    sgmpi.run(case, tmp_path / "unbroken.h5")
    assert_same(tmp_path / "version1.h5", tmp_path / "unbroken.h5", 1e-8)
    old = contents(FIXTURES / "version1.h5")["u"]
    assert np.array_equal(contents(tmp_path / "version1.h5")["u"][:2], old)


@pytest.mark.mpi
def test_a_seed_gives_the_noise_that_it_gave_in_version_1(solver):
    result = solve(FIXTURES / "version1-noise.toml", solver)
    expected = np.load(FIXTURES / "version1-noise.npy")
    assert np.abs(expected).max() > 1
    assert np.abs([result.u, result.v] - expected).max() < 1e-9


@pytest.fixture
def released(tmp_path):
    """Commit 48d3246 wrote these, and computed the values that the tests below expect."""
    shutil.copytree(FIXTURES / "released", tmp_path, dirs_exist_ok=True)


def test_a_run_of_an_example_that_has_changed_keeps_its_stored_case(released, cli):
    command = ["run", "fraunhofer", "-o", "fraunhofer.h5", "--resume", "--set", "time.end=2"]
    assert "parameters.H" in cli(*command).stderr
    for _ in range(2):
        summary = json.loads(cli(*command, "--set", "parameters.H=7", "--json").stdout)
        assert summary["energy"]["final"] == pytest.approx(25.351016500070294, abs=1e-8)


def test_so_does_a_sweep(released, cli):
    command = ["sweep", "fraunhofer", "--vary", "H=1,7,8", "--set", "time.end=1", "--json"]
    expected = [0.30805025755689697, 0.34298729029734715, 0.3465686335337459]
    for _ in range(2):
        rows = json.loads(cli(*command, "-o", "fraunhofer.csv", "--resume").stdout)["rows"]
        assert [row["mean_v"] for row in rows] == pytest.approx(expected, abs=1e-8)


def test_a_run_and_a_sweep_keep_the_region_and_the_delta_of_their_release(released, cli):
    """Commit 2a570b6 wrote these, and computed the values."""
    case = ["grey.toml", "--solver", "matrix-free", "--json"]

    def energy(output, end):
        result = cli("run", *case, "-o", output, "--resume", "--set", f"time.end={end}")
        return json.loads(result.stdout)["energy"]["final"]

    for output in ("grey.h5", "new.h5"):
        energy(output, 0.75)
    assert energy("grey.h5", 1) == pytest.approx(0.4981951279020141, abs=1e-9)
    assert energy("new.h5", 1) == pytest.approx(energy("unbroken.h5", 1), abs=1e-9)
    assert energy("new.h5", 1) > 1.9
    for _ in range(2):
        result = cli("sweep", *case, "--vary", "F=1,2", "-o", "grey.csv", "--resume")
        means = [row["mean_v"] for row in json.loads(result.stdout)["rows"]]
        assert means == pytest.approx([0.0657607713192726, 0.13155134499644677], abs=1e-9)


@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_a_run_from_a_noisy_one_keeps_its_own_noise(has_checkpoint, released, tmp_path, comm):
    overrides = {"initial.from": str(tmp_path / "first.checkpoint.h5"), "time.end": 2.4}
    case = sgmpi.load_case(FIXTURES / "version1-noise.toml", overrides)
    if not has_checkpoint:
        (tmp_path / "second.checkpoint.h5").unlink()
    resumed = sgmpi.run(case, tmp_path / "second.h5", resume=True)["energy"]["final"]
    assert resumed == pytest.approx(8.5679508886004, abs=1e-8)
    assert abs(sgmpi.run(case)["energy"]["final"] - resumed) > 0.01
    # No record tells how much noise the runs before it drew.
    third = sgmpi.load_case(case, {"initial.from": str(tmp_path / "second.h5")})
    with Integrator(third, comm) as integrator:
        assert integrator.model.drawn > MAX_STEPS
