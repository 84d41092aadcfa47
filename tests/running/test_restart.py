"""Stopping, resuming and extending give the results of an unbroken run."""

import shutil

import numpy as np
import pytest
from mpi4py import MPI
from output.runs import assert_same, before_step, contents, failing_at, small, snapshot, stopping_at

import sgmpi
from sgmpi.errors import OutputError
from sgmpi.machine.parallel import idle_barrier
from sgmpi.output import checkpoint, files

NOISY = {"beta": "0.1 + 0.01*x", "sigma": 0.02, "forcing": "sin(t)*y", "temperature": 0.05}
BOUNDARIES = {
    "periodic": {"all": "periodic"},
    "moving": {"all": {"u": "0.3*sin(3*t + x)"}},
    "neumann": {"all": {"du_dn": "0.2*cos(2*t + y)"}},
    "jump": {
        "x": {"periodic_jump": "2*pi"},
        "bottom": {"u": "pi*x/3 + 0.3*sin(3*t)"},
        "top": {"du_dn": "0.2*cos(2*t)"},
    },
}


def driven(solver, boundary="jump", end=1):
    overrides = {"solver.method": solver, "time.end": end}
    return small(overrides, equation=NOISY, boundary=BOUNDARIES[boundary])


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_resuming_is_exact(tmp_path, solver, boundary):
    case, path = driven(solver, boundary), tmp_path / "a.h5"
    unbroken = sgmpi.run(case, tmp_path / "unbroken.h5")
    for step in (2, 5):
        with stopping_at(step):
            assert sgmpi.run(case, path, resume=True)["steps"] == step
    assert sgmpi.run(case, path, resume=True)["energy"] == unbroken["energy"]
    assert_same(path, tmp_path / "unbroken.h5")


@pytest.mark.mpi
def test_a_signal_to_one_rank_stops_all_and_any_rank_count_resumes(shared_path, comm, solver):
    case = driven(solver, end=0.5)
    same, other, unbroken = (shared_path / f"{name}.h5" for name in ("same", "other", "unbroken"))
    sgmpi.run(case, unbroken)
    with stopping_at(3, here=comm.rank == comm.size - 1):
        summary = sgmpi.run(case, same)
    assert (summary["status"], summary["steps"]) == ("stopped", 3)
    if comm.rank == 0:
        shutil.copy(same, other)
        shutil.copy(files.checkpoint_path(same), files.checkpoint_path(other))
        sgmpi.run(case, other, resume=True, comm=MPI.COMM_SELF)
    idle_barrier(comm)
    sgmpi.run(case, same, resume=True)
    assert_same(same, unbroken)
    assert_same(other, unbroken, 1e-8)


@pytest.mark.mpi
def test_extending_on_more_ranks(shared_path, comm):
    path, unbroken = shared_path / "a.h5", shared_path / "unbroken.h5"
    if comm.rank == 0:
        sgmpi.run(driven("matrix-free", end=0.25), path, comm=MPI.COMM_SELF)
        sgmpi.run(driven("matrix-free", end=0.5), unbroken, comm=MPI.COMM_SELF)
    idle_barrier(comm)
    sgmpi.run(driven("matrix-free", end=0.5), path, resume=True)
    assert_same(path, unbroken, 1e-8)


@pytest.mark.parametrize("stop", [None, 3])
@pytest.mark.parametrize("end", [1, 2])
def test_entries_past_the_checkpoint_appear_once(tmp_path, solver, stop, end):
    path = tmp_path / "a.h5"
    if stop:
        with stopping_at(stop):
            sgmpi.run(driven(solver), path)
    with failing_at(7):
        sgmpi.run(driven(solver), path, resume=True)
    assert contents(path)["time"].tolist() == [0, 0.25, 0.5, 0.75]
    sgmpi.run(driven(solver, end=end), path, resume=True)
    sgmpi.run(driven(solver, end=end), tmp_path / "unbroken.h5")
    assert_same(path, tmp_path / "unbroken.h5")


def test_extending_keeps_the_last_frame_and_the_stored_intervals(tmp_path, solver, caplog):
    path = tmp_path / "a.h5"
    sgmpi.run(driven(solver, end=0.375), path)
    sgmpi.run(sgmpi.load_case(driven(solver), {"output.every": 0.5}), path, resume=True)
    sgmpi.run(driven(solver), tmp_path / "unbroken.h5")
    found, unbroken = contents(path), contents(tmp_path / "unbroken.h5")
    assert found["time"].tolist() == [0, 0.25, 0.375, 0.5, 0.75, 1]
    assert np.array_equal(np.delete(found["u"], 2, axis=0), unbroken["u"])
    assert np.array_equal(found["series/energy"], unbroken["series/energy"])
    assert "keeps the output intervals" in caplog.text


def test_reduced_frames_resume_from_a_whole_checkpoint(tmp_path):
    reduced = {"output.stride": 3, "output.dtype": "float32", "output.fields": ["v"]}
    sgmpi.run(small(reduced | {"time.end": 0.5}), tmp_path / "a.h5")
    sgmpi.run(small(reduced), tmp_path / "a.h5", resume=True)
    sgmpi.run(small(reduced), tmp_path / "unbroken.h5")
    assert_same(tmp_path / "a.h5", tmp_path / "unbroken.h5")


def test_a_complete_run_is_left_as_it_is(tmp_path):
    first = sgmpi.run(small(), tmp_path / "a.h5")
    before = snapshot(tmp_path)
    (tmp_path / "a.xdmf").unlink()  # As after a kill that followed the last frame.
    again = sgmpi.run(small(), tmp_path / "a.h5", resume=True)
    assert (again["status"], again["energy"]) == ("complete", first["energy"])
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("domain.h", 0.25, "domain.cells"),
        ("time.dt", 0.0625, "time.dt"),
        ("time.end", 0.5, "time.end"),
        ("equation.beta", 0.1, "equation.beta"),
        ("initial.u", "x", "initial.u"),
        ("output.stride", 2, "output.stride"),
    ],
)
def test_a_changed_case_is_refused(tmp_path, key, value, named):
    with stopping_at(3):
        sgmpi.run(small(), tmp_path / "a.h5")
    before = snapshot(tmp_path)
    with pytest.raises(sgmpi.CaseError, match=f"has changed.*{named}"):
        sgmpi.run(small({key: value}), tmp_path / "a.h5", resume=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("end", [1, 2], ids=["complete", "extended"])
def test_a_changed_array_is_refused_and_a_moved_one_is_not(tmp_path, end):
    def run(name, phi, end):
        np.save(tmp_path / name, phi)
        case = small({"time.end": end}, equation={"phi": {"file": str(tmp_path / name)}})
        return sgmpi.run(case, tmp_path / "a.h5", resume=True)

    phi = np.linspace(1, 2, 48).reshape(4, 12)
    run("phi.npy", phi, 1)
    with pytest.raises(sgmpi.CaseError, match=r"equation\.phi: other values"):
        run("phi.npy", phi[::-1], end)
    assert run("moved.npy", phi, end)["time"] == end


def test_a_failed_checkpoint_leaves_the_one_before(tmp_path, monkeypatch):
    def fail(path):
        raise OSError(28, "full")

    path = tmp_path / "a.h5"
    with stopping_at(3):
        sgmpi.run(small(), path)
    before = snapshot(tmp_path)["a.checkpoint.h5"]
    with monkeypatch.context() as patch, pytest.raises(OutputError, match=r"No space.*--resume"):
        patch.setattr(checkpoint, "publish", fail)
        sgmpi.run(small(), path, resume=True)
    assert snapshot(tmp_path)["a.checkpoint.h5"] == before
    assert not list(tmp_path.glob("*.partial"))
    sgmpi.run(small(), path, resume=True)
    sgmpi.run(small(), tmp_path / "unbroken.h5")
    assert_same(path, tmp_path / "unbroken.h5")


def test_a_rank_that_outlives_its_job_cannot_reach_the_next_ones_files(tmp_path):
    """It still has the half-written files open, so the next job must not reuse them."""
    path = tmp_path / "a.h5"
    sgmpi.run(small({"time.end": 0.5}), path)
    with (
        files.aside(path).open("wb") as results,
        files.aside(files.checkpoint_path(path)).open("wb") as state,
    ):
        sgmpi.run(small(), path, resume=True)
        before = snapshot(tmp_path)
        for file in (results, state):
            file.write(b"late" * 1000)
    assert snapshot(tmp_path) == before


def test_files_that_do_not_belong_together_are_refused(tmp_path):
    path, other, older = tmp_path / "a.h5", tmp_path / "b.h5", tmp_path / "older"
    with stopping_at(2):
        sgmpi.run(small(), path)
    shutil.copy(path, older)
    with stopping_at(6):
        sgmpi.run(small(), path, resume=True)
    older.replace(path)
    with pytest.raises(sgmpi.CaseError, match="is ahead of"):
        sgmpi.run(small(), path, resume=True)
    sgmpi.run(small(), other)
    files.checkpoint_path(other).replace(files.checkpoint_path(path))
    with pytest.raises(sgmpi.CaseError, match="checkpoint of another run"):
        sgmpi.run(small(), path, resume=True)
    path.unlink()
    with pytest.raises(sgmpi.CaseError, match=r"its results file .* is not"):
        sgmpi.run(small(), path, resume=True)


def test_jobs_that_are_out_of_time_still_advance(tmp_path):
    summaries = [sgmpi.run(small(), tmp_path / "a.h5", resume=True, walltime=1e-6) for _ in "12"]
    assert [(s["status"], s["steps"]) for s in summaries] == [("stopped", 1), ("stopped", 2)]


def test_periodic_checkpoints_change_nothing(tmp_path, solver):
    path = tmp_path / "a.h5"
    with failing_at(5):
        sgmpi.run(driven(solver), path, checkpoint_every=1e-9)
    state = checkpoint.Checkpoint(files.checkpoint_path(path))
    state.close()
    assert state.header.step == 5
    sgmpi.run(driven(solver), path, resume=True, checkpoint_every=1e-9)
    sgmpi.run(driven(solver), tmp_path / "unbroken.h5")
    assert_same(path, tmp_path / "unbroken.h5")


@pytest.mark.parametrize("how", ["overwrite", "resume"])
def test_the_paraview_index_never_describes_an_older_file(tmp_path, how):
    def indexed():
        return (tmp_path / "a.xdmf").read_text().count("<Time ")

    seen = []
    sgmpi.run(small(), tmp_path / "a.h5")
    assert indexed() == 5
    with before_step(9, lambda: seen.extend(tmp_path.glob("*.xdmf"))):
        sgmpi.run(small({"time.end": 2}), tmp_path / "a.h5", **{how: True})
    assert (seen, indexed()) == ([], 9)
