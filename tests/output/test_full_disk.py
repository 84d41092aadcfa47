"""A disk that fills while a run is copied into another file, or writes its last checkpoint."""

import errno
import itertools
import os
import resource
from contextlib import contextmanager, nullcontext

import h5py
import pytest
from output.runs import assert_same, contents, small

import sgmpi
from sgmpi.errors import OutputError
from sgmpi.output import files
from sgmpi.output.shared import SharedFile
from sgmpi.running.storage import Storage

pytestmark = pytest.mark.mpi


@contextmanager
def no_file_beyond(size, patch, comm):
    """The system itself fails the writes, among them those with which HDF5 makes the file."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    begin = Storage._begin_file

    def limited(self):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size * 5000, limits[1]))
        try:
            return begin(self)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    patch.setattr(Storage, "_begin_file", limited)
    yield


@contextmanager
def no_write_after(count, patch, comm):
    """The last rank has room for so many pieces of the copy, syncs and claims of blocks."""
    calls = itertools.count()

    def failing(function):
        def call(*arguments):
            if comm.rank == comm.size - 1 and next(calls) >= 4 * count:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return function(*arguments)

        return call

    for owner, name in [(h5py.Dataset, "__setitem__"), (files, "_sync"), (files, "_fallocate")]:
        patch.setattr(owner, name, failing(getattr(owner, name)))
    yield


@pytest.mark.parametrize("filling", [no_file_beyond, no_write_after])
@pytest.mark.parametrize("change", [{"time.stop_when": "t > 0.3"}, {"time.end": 1.25}])
def test_the_run_fails_with_its_file_whole_and_resumes(shared_path, comm, filling, change):
    case, make = small(change), Storage._make_file
    sgmpi.run(case, shared_path / "unbroken.h5")
    for room in itertools.count():

        def on_a_full_disk(self, room=room):
            if self._stored is None:
                return make(self)
            with pytest.MonkeyPatch.context() as inner, filling(room, inner, comm):
                return make(self)

        path = shared_path / f"{room}.h5"
        if "time.end" in change:
            sgmpi.run(small(), path)
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(Storage, "_make_file", on_a_full_disk)
                sgmpi.run(case, path, resume=True)
            break
        except OutputError as error:
            assert error.exit_code == 1 and f"cannot write {path}" in str(error)
        assert len(contents(path)["time"]) >= 2
        comm.barrier()
        assert not list(shared_path.glob("*.partial"))
        comm.barrier()
        sgmpi.run(case, path, resume=True)
        assert_same(path, shared_path / "unbroken.h5")
    assert room > 0


@pytest.mark.parametrize("calls_left", [0, 1])
def test_no_write_is_left_for_the_closing_of_a_checkpoint(shared_path, monkeypatch, calls_left):
    """HDF5 cannot recover if one fails. The disk dies before or after the last sync."""
    limits, close, sync = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        h5py.File.close,
        SharedFile.sync,
    )
    syncs = itertools.count()

    def closing_on_a_dead_disk(self):
        if self.driver == "mpio":
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            close(self)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    def failing_sync(self):
        sync(self)
        if "checkpoint" in self.name.name and next(syncs) > calls_left:
            raise OutputError(f"cannot write {self.name}")

    monkeypatch.setattr(h5py.File, "close", closing_on_a_dead_disk)
    monkeypatch.setattr(SharedFile, "sync", failing_sync)
    case, path = small({"time.end": 0.25}), shared_path / "a.h5"
    with nullcontext() if calls_left else pytest.raises(OutputError, match="--resume continues"):
        sgmpi.run(case, path)
    monkeypatch.undo()
    assert sgmpi.run(case, path, resume=True)["status"] == "complete"
    assert contents(path)["time"].tolist() == [0, 0.25]
