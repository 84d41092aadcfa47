"""A run that a condition ends is complete, and stays so."""

import json

import h5py
import numpy as np
import pytest
from output.runs import failing_at, stopping_at
from solving import box
from support import assert_one_error

import sgmpi
from sgmpi.errors import OutputError
from sgmpi.output import schedule
from sgmpi.output.results import StoredRun
from sgmpi.output.writer import ResultsWriter
from sgmpi.running.storage import Storage


def drifting(condition="place > limit", **time):
    """u = t."""
    case = box((8,), 0.1, 10, parameters={"limit": 2.25}, equation={"phi": 0}, initial={"v": 1})
    case["time"] |= {"stop_when": condition, **time}
    return case | {"measure": {"place": {"mean": "u"}}, "output": {"every": 1}}


def assert_ends_at(path, frames):
    with h5py.File(path) as file:
        assert file["time"][...] == pytest.approx(frames)
        assert file["u"][:, 0, 3] == pytest.approx(frames)
        assert file["series/place"][...] == pytest.approx(np.arange(0, frames[-1] + 0.01, 0.1))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("condition", "frames"),
    [
        ("place > limit", [0, 1, 2, 2.3]),
        ("mean_u > 1.95 and t > 1", [0, 1, 2]),
        ("energy > 0", [0]),
        ("time > 9.95", list(range(11))),
    ],
)
def test_the_file_ends_where_the_condition_holds(shared_path, condition, frames):
    path = shared_path / "a.h5"
    for end in (10, 10, 20):
        summary = sgmpi.run(drifting(condition, end=end), path, resume=True)
        assert (summary["status"], summary["steps"]) == ("complete", round(10 * frames[-1]))
        assert [summary["stop_time"], summary["measures"]["place"]] == pytest.approx(
            [frames[-1]] * 2
        )
        assert_ends_at(path, frames)
    onward = box((8,), equation={"phi": 0}, initial={"from": path}, measure={"a": {"max": "u"}})
    assert sgmpi.run(onward)["measures"]["a"] == pytest.approx(frames[-1] + 1)


@pytest.mark.mpi
@pytest.mark.parametrize("has_checkpoint", [True, False])
@pytest.mark.parametrize("where", ["checkpoint", "shorten", "last frame"])
def test_a_job_that_dies_as_it_ends_is_resumed(
    shared_path, comm, monkeypatch, where, has_checkpoint
):
    path, add_frame = shared_path / "a.h5", ResultsWriter.add_frame

    def die(*arguments):
        raise OutputError("gone")

    with monkeypatch.context() as patch, pytest.raises(OutputError):
        if where == "last frame":
            patch.setattr(
                ResultsWriter, "add_frame", lambda *a: die() if a[1] == 23 else add_frame(*a)
            )
        else:
            patch.setattr(Storage, where, die)
        sgmpi.run(drifting(), path)
    with sgmpi.open_results(path) as results:
        assert not results.complete
    comm.barrier()
    if comm.rank == 0 and not has_checkpoint:
        path.with_suffix(".checkpoint.h5").unlink(missing_ok=True)
    assert sgmpi.run(drifting(), path, resume=True)["stop_time"] == pytest.approx(2.3)
    assert_ends_at(path, [0, 1, 2, 2.3])


def test_the_command_says_how_it_went(cli):
    run = ("run", "hysteresis", "--set", "time.end=5", "--set", 'measure.top={max="u"}', "--json")
    for condition, time, words in [
        ("top > 99", None, "never held"),
        ("top < 1", 0, "from the start"),
    ]:
        result = cli(*run, "--set", f"time.stop_when={condition}", "-o", "a.h5", "--overwrite")
        assert (result.returncode, json.loads(result.stdout)["stop_time"]) == (0, time)
        assert result.stderr.count(words) == 1
        info = json.loads(cli("info", "a.h5", "--json").stdout)
        assert (info["status"], info["stop_time"]) == ("complete", time)
    again = (*run, "-o", "a.h5", "--resume", "--set")
    assert_one_error(cli(*again, "time.stop_when=top < 2"), 2, "time.stop_when")
    changed = cli(*again, "time.stop_when=top < 1", "--set", 'measure.top={min="u"}')
    assert_one_error(changed, 2, 'measure.top: {max = "u"} -> {min = "u"}')
    assert_one_error(cli(*run, "--no-output", "--set", "time.stop_when=1/top"), 1, "not finite")


def distant(condition, end=1e10):
    return sgmpi.load_case(drifting(condition, end=end), {"output.series_every": 0.1})


@pytest.mark.mpi
def test_a_file_with_a_distant_end_grows_with_the_steps(shared_path, monkeypatch):
    """To its end, this run would have 1e11 rows."""
    monkeypatch.setattr(schedule, "_FIRST_ROWS", 4)
    path, case, rooms = shared_path / "a.h5", distant("place > 4.05"), []
    for step in (3, 4, 12, 13):
        with stopping_at(step):
            assert sgmpi.run(case, path, resume=True)["status"] == "stopped"
        with StoredRun(path) as stored:
            rooms.append(len(stored.planned.rows))
            assert not stored.complete
    assert rooms == [6, 14, 38, 38]
    with failing_at(39):
        sgmpi.run(case, path, resume=True)
    assert sgmpi.run(case, path, resume=True)["steps"] == sgmpi.run(case)["steps"] == 41
    assert_ends_at(path, [0, 1, 2, 3, 4, 4.1])


def test_a_growing_run_that_never_stops_has_every_row_and_can_be_extended(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_FIRST_ROWS", 4)
    for end in (2, 7):
        assert sgmpi.run(distant("place > 99", end), tmp_path / "a.h5", resume=True)["time"] == end
        assert_ends_at(tmp_path / "a.h5", range(end + 1))


def test_a_distant_end_needs_no_schedule_in_a_sweep_or_a_dry_run(cli):
    settings = ["time.end=1e10", "output.series_every=0.1", "output.every=1", "time.stop_when=t>2"]
    case = ["hysteresis", "--json", *(f"--set={setting}" for setting in settings)]
    (row,) = json.loads(cli("sweep", *case, "--vary=gamma=0.5").stdout)["rows"]
    assert row["stop_time"] == pytest.approx(2.1)
    preview = json.loads(cli("run", *case, "--dry-run").stdout)
    assert preview["results_mb"] < 1 and "grows" in preview["warnings"][0]


def test_the_time_of_the_rows_is_not_that_of_the_output():
    seconds = sgmpi.run(drifting())["seconds"]
    assert seconds["output"] == 0 < seconds["series"]
