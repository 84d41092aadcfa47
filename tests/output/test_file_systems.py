"""Locks, names and allocation, on mocks of the file systems that clusters have."""

import errno
import fcntl
import os
import shutil
from types import SimpleNamespace

import pytest
from output.runs import assert_same, small, snapshot
from support import run_python

import sgmpi
from sgmpi.output import files, lock
from sgmpi.output.shared import SharedFile


def failing(code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    return fail


def seen_from_another_host(path):
    """Whether a process that sees no flock of ours finds the output locked, and can take it."""
    program = """
import fcntl, pathlib, sys
from sgmpi.output.lock import Lock, is_locked
fcntl.flock = lambda *arguments: None
path = pathlib.Path(sys.argv[1])
print(is_locked(path), Lock(path).take(0))
"""
    return run_python("-c", program, path).stdout.split()


@pytest.mark.parametrize("has_open_file_locks", [True, False])
def test_a_lock_reaches_other_hosts_where_flock_does_not(
    tmp_path, monkeypatch, has_open_file_locks
):
    if not has_open_file_locks:
        monkeypatch.setattr(fcntl, "fcntl", failing(errno.EINVAL))
    path = tmp_path / "a.h5"
    held = lock.Lock(path)
    assert held.take(0)
    assert lock.is_locked(path) and not lock.Lock(path).take(0)
    assert seen_from_another_host(path) == ["True", "False"]
    held.release()
    assert seen_from_another_host(path) == ["False", "True"]


def test_a_job_of_release_1_and_a_newer_one_keep_each_other_out(tmp_path):
    path = tmp_path / "a.h5"
    with (tmp_path / "a.h5.lock").open("w") as older:
        fcntl.flock(older, fcntl.LOCK_EX)
        held = lock.Lock(path)
        assert lock.is_locked(path) and not held.take(0)
        fcntl.flock(older, fcntl.LOCK_UN)
        assert held.take(0)
        with pytest.raises(BlockingIOError):
            fcntl.flock(older, fcntl.LOCK_EX | fcntl.LOCK_NB)
    held.release()


def test_a_job_is_not_kept_out_by_its_own_flock(tmp_path, monkeypatch):
    """Here the two kinds of lock are one, and have different owners."""

    def flock(descriptor, mode):
        fcntl.lockf(descriptor, mode)

    monkeypatch.setattr(fcntl, "flock", flock)
    held = lock.Lock(tmp_path / "a.h5")
    assert held.take(0)
    assert seen_from_another_host(tmp_path / "a.h5") == ["True", "False"]
    held.release()


def test_without_any_locks_a_run_warns(tmp_path, monkeypatch, caplog):
    for name in ("flock", "fcntl", "lockf"):
        monkeypatch.setattr(fcntl, name, failing(errno.ENOSYS))
    assert sgmpi.run(small(), tmp_path / "a.h5")["status"] == "complete"
    assert caplog.text.count("has no locks") == 1


def test_a_job_leaves_the_lock_file_of_its_successor(tmp_path):
    held = lock.Lock(tmp_path / "a.h5")
    assert held.take(0)
    (tmp_path / "a.h5.lock").unlink()
    (tmp_path / "a.h5.lock").touch()
    held.release()
    assert (tmp_path / "a.h5.lock").exists()


def test_a_checkpoint_without_its_results_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "a.h5"
    sgmpi.run(small(), path)
    path.rename(tmp_path / "moved.h5")
    before = snapshot(tmp_path)
    for options in ({}, {"resume": True}):
        with pytest.raises(sgmpi.CaseError, match=r"a\.checkpoint\.h5"):
            sgmpi.run(small(), path, **options)
    assert snapshot(tmp_path) == before
    assert sgmpi.run(small(), path, overwrite=True)["status"] == "complete"


@pytest.mark.mpi
def test_a_host_that_remembers_names_writes_to_the_right_files(shared_path, comm, monkeypatch):
    """Like an NFS client, every rank gets the file that a name led to when it first opened it."""
    start, remembered = SharedFile.__init__, {}

    def remembering(self, path, comm, name=None):
        if path not in remembered:
            remembered[path] = shared_path / f"remembered-{len(remembered)}"
            if comm.rank == 0:
                os.link(path, remembered[path])
            comm.barrier()
        start(self, remembered[path], comm, name or path)

    path, longer = shared_path / "a.h5", small({"time.end": 0.5})
    sgmpi.run(longer, shared_path / "unbroken.h5")
    monkeypatch.setattr(SharedFile, "__init__", remembering)
    sgmpi.run(small({"time.end": 0.25}), path, checkpoint_every=1e-9)
    sgmpi.run(longer, path, resume=True)
    assert_same(path, shared_path / "unbroken.h5")


def test_what_killed_jobs_left_aside_is_cleared_and_nothing_else(tmp_path):
    left = ["a.h5.partial", "a.h5.0123abcd.partial", "a.checkpoint.h5.89abcdef.partial"]
    kept = {"a.h5.mine.partial", "aXh5.partial", "b.h5.0123abcd.partial"}
    for name in (*left, *kept, "a.xdmf.0123abcd.partial"):
        (tmp_path / name).touch()
    sgmpi.run(small(), tmp_path / "a.h5")
    assert {path.name for path in tmp_path.glob("*.partial")} == kept


@pytest.fixture
def hollow(tmp_path):
    """A file of 4 MB that has no blocks yet."""
    with (tmp_path / "hollow").open("wb") as file:
        file.truncate(1 << 22)
    return tmp_path / "hollow"


def test_blocks_are_claimed_where_that_is_possible(hollow):
    with hollow.open("r+b") as file:
        if files._fallocate(file.fileno(), 1):
            pytest.skip("this file system has no fallocate")
    files.reserve(hollow)
    assert hollow.stat().st_blocks * 512 >= 1 << 22


def test_without_fallocate_nothing_is_written_and_the_free_space_counts(hollow, monkeypatch):
    monkeypatch.setattr(files, "_fallocate", lambda *arguments: errno.EOPNOTSUPP)
    files.reserve(hollow)
    assert hollow.stat().st_blocks * 512 < 1 << 16
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1 << 21))
    with pytest.raises(OSError, match="No space left"):
        files.reserve(hollow)
