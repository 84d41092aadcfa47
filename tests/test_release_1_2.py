"""What release 1.2 stored opens, and resumes to the values that it gave itself.

That release wrote all of fixtures/release-1.2, so never make those files anew. Each study was
stopped in mid-run, with its runs in a batch. `NAME.resumed.json` holds what the release then made
of it with --resume. The stack of that release is fixtures/version2.h5.
"""

import json
import shutil

import numpy as np
import pytest
from output.runs import assert_holds, contents
from support import ROOT, assert_old_columns_close, printed

import sgmpi

STORED = ROOT / "tests/fixtures/release-1.2"
STUDIES = {
    "ramps": "sweep ramp.toml --vary rate=0.02,0.3 --repeat 12",
    "walks": "sweep line.toml --vary H=0:3.5:0.5 --vary gamma=1.5,0.7 --carry --keep-time",
    "lines": "sweep line.toml --vary gamma=1.2:1.5:0.02 --spectrum mean_v",
    "searches": "threshold line.toml --find gamma=0:1.5 --vary H=0,2 --tolerance 0.1 --carry",
}


@pytest.fixture
def stored(tmp_path):
    """Copy the files to where the `cli` fixture runs."""
    return shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


def resumed_by_the_release(name):
    return json.loads((STORED / f"{name}.resumed.json").read_text())


@pytest.mark.parametrize("batch", [64, 1])
@pytest.mark.parametrize("name", STUDIES)
def test_a_batched_study_resumes(name, batch, cli, stored):
    assert '"lane": [' in (stored / f"{name}.csv.state/journal.jsonl").read_text()
    result = cli(
        *STUDIES[name].split(), "--batch", batch, "-o", f"{name}.csv", "--resume", "--json"
    )
    assert "damaged" not in result.stderr
    assert_old_columns_close(printed(result)["rows"], resumed_by_the_release(name))


def test_a_run_that_saves_a_window_is_extended(cli, stored):
    result = cli("run", "window.toml", "-o", "window.h5", "--resume", "--set", "time.end=3")
    assert "resuming at t = 2\n" in result.stderr
    assert_holds(stored / "window.h5", resumed_by_the_release("window"), 1e-8)


def test_a_smooth_random_start_is_drawn_as_it_was(cli, stored):
    printed(cli("run", "window.toml", "-o", "new.h5", "--json"))
    found, expected = (contents(stored / name)["u"][0] for name in ("new.h5", "window.h5"))
    assert np.ptp(expected) > 0.01
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def test_a_state_at_rest_opens_with_its_modes_and_starts_a_run(cli, stored):
    expected = printed(cli("static", "line.toml", "--modes", 2, "--no-output", "--json"))
    with sgmpi.open_results(stored / "state.h5") as results:
        assert results.omega_squared == pytest.approx(expected["omega_squared"], rel=1e-8)
        assert results.modes.shape == (2, 1, 5)
    run = printed(cli("run", "line.toml", "--set", "initial.from=state.h5", "--json"))
    with sgmpi.open_results(stored / run["output"]) as results:
        assert results.series["mean_u"] == pytest.approx(expected["mean_u"], abs=1e-9)
