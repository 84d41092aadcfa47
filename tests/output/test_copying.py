"""The copy into a longer or shorter file counts against the walltime, and the next job goes on."""

import shutil
import signal

import pytest
from output.runs import assert_same, small, snapshot

import sgmpi
from sgmpi.output import copying, schedule


@pytest.fixture(autouse=True)
def large_files(monkeypatch):
    monkeypatch.setattr(copying, "_BYTES_AT_ONCE", 300)


def late(case, path):
    return sgmpi.run(case, path, resume=True, walltime=1e-6)


@pytest.mark.mpi
def test_jobs_that_are_out_of_time_share_the_copy(shared_path, comm):
    path, longer = shared_path / "a.h5", small({"time.end": 0.625})
    sgmpi.run(small({"time.end": 0.5}), path)
    before, jobs = path.read_bytes(), 0
    while (summary := late(longer, path))["status"] == "stopped":
        assert (summary["steps"], path.read_bytes()) == (4, before)
        assert (jobs := jobs + 1) < 9
    assert jobs > 0
    sgmpi.run(longer, shared_path / "unbroken.h5")
    assert_same(path, shared_path / "unbroken.h5")
    assert not [*shared_path.glob("*.unfinished"), *shared_path.glob("*.partial")]


def test_a_signal_stops_the_copy(tmp_path, monkeypatch, caplog):
    path, copy = tmp_path / "a.h5", copying._copy_frames
    sgmpi.run(small(), path)
    before = snapshot(tmp_path)
    monkeypatch.setattr(
        copying, "_copy_frames", lambda *a: (signal.raise_signal(signal.SIGUSR1), copy(*a))
    )
    with caplog.at_level("INFO"):
        assert sgmpi.run(small({"time.end": 2}), path, resume=True)["status"] == "stopped"
    assert "stopped by SIGUSR1 at t = 1;" in caplog.text
    with sgmpi.open_results(tmp_path / "a.h5.unfinished") as begun:
        assert len(begun.time) == 1
    assert before.items() < snapshot(tmp_path).items()


@pytest.mark.parametrize("change", ["end", "run", "damage"])
def test_a_copy_that_does_not_fit_is_not_used(tmp_path, change):
    path, begun = tmp_path / "a.h5", tmp_path / "a.h5.unfinished"
    sgmpi.run(small(), path)
    late(small({"time.end": 2}), path)
    if change == "run":
        sgmpi.run(small({"initial.u": 1}), tmp_path / "b.h5")
        late(small({"initial.u": 1, "time.end": 2}), tmp_path / "b.h5")
        shutil.move(tmp_path / "b.h5.unfinished", begun)
    if change == "damage":
        begun.write_bytes(begun.read_bytes()[:-1])
    case = small({"time.end": 3 if change == "end" else 2})
    for name in (path, tmp_path / "unbroken.h5"):
        sgmpi.run(case, name, resume=True)
    assert_same(path, tmp_path / "unbroken.h5")
    assert not begun.exists()


def test_the_copy_that_ends_a_run_early_can_be_stopped_too(tmp_path):
    path, case = tmp_path / "a.h5", small({"time.stop_when": "t > 0.3"})
    summaries = [late(case, path) for _ in range(9)]
    states = [(s["steps"], s["status"], s["stop_time"]) for s in summaries]
    assert states[2:4] == [(3, "stopped", None)] * 2
    assert states[-1] == (3, "complete", 0.375)
    sgmpi.run(case, tmp_path / "unbroken.h5")
    assert_same(path, tmp_path / "unbroken.h5")
    assert not list(tmp_path.glob("*.unfinished"))


def test_the_copy_that_lengthens_a_run_with_a_condition_can_be_stopped_too(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_FIRST_ROWS", 2)
    path, case = tmp_path / "a.h5", small({"time.stop_when": "t > 9"})
    steps = [late(case, path)["steps"] for _ in range(5)]
    assert steps[1:3] == [2, 2] and steps[-1] < 8
    for name in (path, tmp_path / "unbroken.h5"):
        sgmpi.run(case, name, resume=True)
    assert_same(path, tmp_path / "unbroken.h5")
