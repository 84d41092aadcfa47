"""What release 1.1 (commit 2a570b6) stored opens, and resumes to the values that it gave itself.

That release wrote all of fixtures/release-1.1, so never make those files anew. Each stopped job got
SIGUSR1 in mid-run. `NAME.resumed.json` holds what the release then made of it with --resume.
"""

import json
import logging
import shutil

import numpy as np
import pytest
from output.runs import assert_holds, contents
from support import ROOT, assert_old_columns_close, printed

import sgmpi

STORED = ROOT / "tests/fixtures/release-1.1"
# The time of each run's checkpoint, and its number of frames.
RUNS = {
    "complete": (1, 3),
    "cg-amg": (1.25, 2),
    "explicit": (0.625, 2),
    "loaded": (0.625, 2),
    "escape": (3.5, 2),
}
STUDIES = {
    "carried": "sweep junction.toml --vary gamma=0.5,1.2,0.6 --carry",
    "escapes": "sweep escape.toml --vary gamma=2,2.2,4",
    "critical": "threshold junction.toml --find gamma=0:1.5 --tolerance 0.05 --carry",
    "when": "threshold junction.toml --find gamma=0.2:1 --tolerance 0.02 --when mean_v>0.5"
    " --set time.end=3000",
    "deadline": "threshold escape.toml --find gamma=1:4 --tolerance 0.05 --set time.stop_when=t>13",
}
AT_EVERY_STEP = ["--set", "output.series_every=0.25"]


@pytest.fixture
def stored(tmp_path):
    """Copy the files to where the `cli` fixture runs."""
    return shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def stored_for_all_ranks(shared_path, comm):
    if comm.rank == 0:
        shutil.copytree(STORED, shared_path, dirs_exist_ok=True)
    comm.barrier()
    return shared_path


def resumed_by_the_release(name):
    return json.loads((STORED / f"{name}.resumed.json").read_text())


def assert_run_as_released(name, summary, path):
    expected, found = resumed_by_the_release(name), contents(path)
    assert {key: summary[key] for key in expected["summary"]} == expected["summary"]
    assert_holds(path, expected["contents"], 1e-8)
    for key, values in contents(STORED / f"{name}.h5").items():
        assert np.array_equal(found[key][: len(values)], values), key


def assert_rows_as_released(name, rows):
    assert_old_columns_close(rows, resumed_by_the_release(name))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens(name, cli):
    path, (time, frames) = STORED / f"{name}.h5", RUNS[name]
    info = printed(cli("info", path, "--json"))
    assert (info["status"] == "complete", info["checkpoint"]["time"]) == (name == "complete", time)
    with sgmpi.open_results(path) as results:
        assert (results.complete, len(results.time)) == (name == "complete", frames)
        assert results.series["time"][-1] <= time
    expected = resumed_by_the_release(name)["contents"]
    for key, values in contents(path).items():
        assert len(values) >= 2
        assert values.tolist() == expected[key][: len(values)], key


@pytest.mark.parametrize("name", RUNS)
def test_a_run_resumes(name, cli, stored):
    longer = ["--set", "time.end=2"] if name == "complete" else []
    result = cli("run", f"{name}.toml", "-o", f"{name}.h5", "--resume", "--json", *longer)
    assert f"resuming at t = {RUNS[name][0]}\n" in result.stderr
    assert_run_as_released(name, printed(result), stored / f"{name}.h5")


def test_a_complete_run_is_left_as_it_is(cli, stored):
    result = cli("run", "complete.toml", "-o", "complete.h5", "--resume", "--json")
    assert "already complete" in result.stderr
    assert printed(result)["steps"] == 8
    assert (stored / "complete.h5").read_bytes() == (STORED / "complete.h5").read_bytes()


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["cg-amg", "loaded"])
def test_a_run_resumes_on_any_rank_count(name, stored_for_all_ranks, comm, caplog):
    path = stored_for_all_ranks / f"{name}.h5"
    with caplog.at_level(logging.INFO, "sgmpi"):
        summary = sgmpi.run(path.with_suffix(".toml"), path, resume=True)
    assert comm.bcast(f"resuming at t = {RUNS[name][0]}" in caplog.messages)
    assert_run_as_released(name, summary, path)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_resumes(name, cli, stored):
    """The second job finds the study complete, in the journal that the first has rewritten."""
    for _ in range(2):
        result = cli(*STUDIES[name].split(), "-o", f"{name}.csv", "--resume", "--json")
        assert "damaged" not in result.stderr
        assert_rows_as_released(name, printed(result)["rows"])


@pytest.mark.mpi
def test_a_sweep_resumes_on_any_rank_count(stored_for_all_ranks):
    case, table = (stored_for_all_ranks / name for name in ("escape.toml", "escapes.csv"))
    rows = sgmpi.sweep(case, {"gamma": [2, 2.2, 4]}, output=table, resume=True)
    assert_rows_as_released("escapes", rows)


def test_the_stored_run_would_stop_earlier_if_it_were_tested_at_every_step(cli, stored):
    """The release tests a condition only at the rows, and what it stored must keep that rule."""
    summary = printed(cli("run", "escape.toml", "--no-output", "--json", *AT_EVERY_STEP))
    assert summary["stop_time"] < 0.8 * resumed_by_the_release("escape")["summary"]["stop_time"]


@pytest.mark.parametrize(
    ("name", "column"), [("escapes", "stop_time"), ("when", "gamma"), ("deadline", "gamma")]
)
def test_the_stored_studies_would_differ_too(name, column, cli, stored):
    """At every step, a nearer end changes none of these results, and saves time."""
    command = [*STUDIES[name].split(), *AT_EVERY_STEP, "--set", "time.end=30"]
    rows = printed(cli(*command, "-o", "new.csv", "--json"))["rows"]
    for row, released in zip(rows, resumed_by_the_release(name), strict=True):
        assert row[column] != pytest.approx(released[column], rel=0.1)
