"""A results file that is taken away during its run."""

import shutil

import numpy as np
import pytest
from output.runs import assert_same, before_step, contents, failing_at, small, snapshot, stopping_at

import sgmpi
from sgmpi.errors import OutputError
from sgmpi.output import watch


def run_and(action, path, step=3, case=None, **options):
    with before_step(step, action), pytest.raises(OutputError) as caught:
        sgmpi.run(case or small(), path, **options)
    assert caught.value.exit_code == 1
    return str(caught.value)


@pytest.mark.mpi
def test_moved_results_resume_once_they_are_back(shared_path, comm):
    path, moved = shared_path / "a.h5", shared_path / "moved.h5"
    message = run_and(lambda: comm.rank or path.rename(moved), path)
    assert "a.h5 was deleted or moved during the run. The state at t = 0.5 is in" in message
    if comm.rank == 0:
        moved.rename(path)
    for name in (path, shared_path / "unbroken.h5"):
        sgmpi.run(small(), name, resume=True)
    assert_same(path, shared_path / "unbroken.h5")


@pytest.mark.parametrize("step", [0, 7], ids=["first", "last"])
def test_a_new_run_starts_from_the_checkpoint_of_deleted_results(tmp_path, step):
    path = tmp_path / "a.h5"
    assert "was deleted" in run_and(path.unlink, path, step)
    assert set(snapshot(tmp_path)) == {"a.checkpoint.h5"}
    sgmpi.run(small(initial={"from": str(tmp_path / "a.checkpoint.h5")}), tmp_path / "next.h5")
    sgmpi.run(small(), tmp_path / "unbroken.h5")
    first, unbroken = contents(tmp_path / "next.h5")["u"][0], contents(tmp_path / "unbroken.h5")
    assert np.array_equal(first, unbroken["u"][1 + step // 2])


@pytest.mark.parametrize("end", [0.5, 1, 3], ids=["shorter", "alike", "longer"])
@pytest.mark.parametrize("put", [shutil.move, shutil.copyfile], ids=["mv", "cp"])
def test_the_files_of_another_run_that_take_the_place_stay_whole(tmp_path, put, end):
    path = tmp_path / "a.h5"
    sgmpi.run(small({"time.end": end}), tmp_path / "b.h5")
    before = snapshot(tmp_path)

    def replace():
        for suffix in ("h5", "checkpoint.h5"):
            put(tmp_path / f"b.{suffix}", tmp_path / f"a.{suffix}")

    message = run_and(replace, path)
    assert ("was replaced" if put is shutil.move else "was overwritten") in message
    after = snapshot(tmp_path)
    assert all(after[f"a.{suffix}"] == before[f"b.{suffix}"] for suffix in ("h5", "checkpoint.h5"))
    (rescued,) = tmp_path.glob("a-*.checkpoint.h5")
    assert str(rescued) in message
    assert sgmpi.run(small(initial={"from": str(rescued)}))["status"] == "complete"


def test_an_older_copy_of_the_same_run_that_is_copied_over_it(tmp_path):
    path, older = tmp_path / "a.h5", tmp_path / "older"
    with stopping_at(2):
        sgmpi.run(small(), path)
    shutil.copy(path, older)
    assert "was overwritten" in run_and(lambda: shutil.copyfile(older, path), path, 5, resume=True)
    assert path.read_bytes() == older.read_bytes()


def test_a_run_that_writes_nothing_for_long_still_notices(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "_PAUSE", 0)
    path, case = tmp_path / "a.h5", small({"output.times": [], "time.end": 9})
    assert "t = 0.5 is in" in run_and(path.unlink, path, case=case)


def test_a_folder_that_is_removed(tmp_path):
    (folder := tmp_path / "scratch").mkdir()
    message = run_and(lambda: shutil.rmtree(folder), folder / "a.h5")
    assert "deleted or moved during the run, and the state could not be saved" in message


def test_a_step_that_fails_meanwhile_does_not_become_the_checkpoint(tmp_path):
    with before_step(2, (tmp_path / "a.h5").unlink), failing_at(3):
        sgmpi.run(small(), tmp_path / "a.h5")
    assert not snapshot(tmp_path)
