import fcntl

import h5py
import numpy as np
import pytest
from output.runs import contents, small, stopping_at
from support import run_python

import sgmpi


@pytest.fixture
def stopped(tmp_path):
    with stopping_at(5):
        sgmpi.run(small(), tmp_path / "a.h5")
    return tmp_path / "a.h5"


def test_only_saved_entries_are_shown_and_they_index_like_an_array(stopped):
    s = np.s_
    indices = [-1, s[:], s[::-1], s[1:9], s[5:], s[...], s[..., 2], s[0, ::-1], s[:, 1, -2]]
    indices += [s[[2, 0]], s[1, :, [3, 1]][:2], s[..., 1, 2, 3], s[np.int64(1), np.int64(2)], ()]
    with sgmpi.open_results(stopped) as results, h5py.File(stopped) as file:
        assert (list(results.time), results.complete) == ([0, 0.25, 0.5], False)
        assert results.series["probe_u"].shape == (6, 1)
        expected = file["u"][:3]
        for index in indices:
            assert np.array_equal(results.u[index], expected[index]), index
        assert np.array_equal(list(results.u), np.asarray(results.u))
        with pytest.raises(IndexError):
            results.u[3]


def test_an_open_reader_takes_no_lock_and_hides_no_newer_frames(stopped, tmp_path):
    sgmpi.run(small(), tmp_path / "unbroken.h5")
    with sgmpi.open_results(stopped) as early, stopped.open("rb") as file:
        early.u[0], early.series["energy"]
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(file, fcntl.LOCK_UN)
        sgmpi.run(small(), stopped, resume=True)
        found, expected = contents(stopped), contents(tmp_path / "unbroken.h5")
    assert all(np.array_equal(found[name], expected[name]) for name in expected)


def test_a_file_that_is_open_without_locking(stopped):
    with h5py.File(stopped, locking=False):
        assert len(contents(stopped)["time"]) == 3


def test_reading_and_previewing_start_no_mpi(stopped):
    program = f"""
import sys, sgmpi
from sgmpi.cli import main
assert sgmpi.open_results({str(stopped)!r}).u[-1].shape == (4, 12)
for command in (["info", {str(stopped)!r}], ["examples"], ["run", "ring", "--dry-run"]):
    assert main(command) == 0
assert not {{"mpi4py.MPI", "petsc4py.PETSc"}} & set(sys.modules)
"""
    result = run_python("-c", program)
    assert result.returncode == 0, result.stderr
