"""Files of format version 1 stay usable."""

import json
import shutil

import numpy as np
import pytest
from output.runs import assert_same, contents
from solving import solve
from support import ROOT

import sgmpi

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
