"""Opening an HDF5 file to read, be it a user's array or a file that sgmpi wrote.

The reader holds no lock, and does not trust the file's global heap. Text attributes lie in that
heap, which has no checksum. HDF5 walks through it by the sizes that it finds there, and never
returns if one of them is 0.
"""

from __future__ import annotations

import fcntl
import io
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

_SIGNATURE = b"GCOL\x01"
_HEADER = 16
"""Bytes before a heap's first object, and before each object's data. The last 8 hold a size."""


def open_hdf5(
    path: Path, attributes: Collection[str] | None = None, *, may_grow: bool = False
) -> h5py.File:
    """Open a file to read, or raise OSError if its text attributes are damaged.

    `attributes` names those that the caller will read, on any object. By default these are all the
    attributes of the root. `may_grow` says that a run may still be adding frames to the file.
    """
    _check_heap(path, attributes)
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    if may_grow:
        # HDF5 shares its read-ahead among a process's handles, where it would hide newer frames.
        access.set_sieve_buf_size(0)
    # On NFS a reader's lock would hold up MPI-IO, and many cluster file systems have no locks. But
    # a process's handles must agree on locking, so ask for h5py's default and then let go.
    try:
        handle = h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access)
    except OSError:
        access.set_file_locking(False, False)
        return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))
    with suppress(OSError):
        fcntl.flock(handle.get_vfd_handle(), fcntl.LOCK_UN)
    return h5py.File(handle)


def _check_heap(path: Path, names: Collection[str] | None) -> None:
    def read(name: str, item: Any) -> None:
        for key in item.attrs if names is None else filter(item.attrs.__contains__, names):
            item.attrs[key]

    with _HeapCheckingFile(path) as guarded:
        try:
            with h5py.File(guarded, "r") as file:
                read("/", file) if names is None else file.visititems(read)
        finally:
            if guarded.is_damaged:
                raise OSError("the block that holds its text attributes is damaged")


class _HeapCheckingFile(io.FileIO):
    """A file that checks each heap as HDF5 reads it, and blanks a bad one so that HDF5 gives up."""

    is_damaged = False

    def readinto(self, buffer: Any) -> int | None:
        start, count = self.tell(), super().readinto(buffer)
        if self._at(start, len(_SIGNATURE)) == _SIGNATURE and not self._is_sound(start):
            self.is_damaged = True
            memoryview(buffer).cast("B")[: len(_SIGNATURE)] = bytes(len(_SIGNATURE))
        return count

    def _is_sound(self, start: int) -> bool:
        """Return whether the objects of the heap follow each other up to its end."""
        end, place = start + self._number(start + 8, 8), start + _HEADER
        if not place <= end <= os.fstat(self.fileno()).st_size:
            return False
        while place + _HEADER <= end:
            size = self._number(place + 8, 8)
            if self._number(place, 2) == 0:  # The free space, whose size includes its header.
                return place + size == end
            place += _HEADER + -(-size // 8) * 8
        return place <= end

    def _number(self, start: int, length: int) -> int:
        return int.from_bytes(self._at(start, length), "little")

    def _at(self, start: int, length: int) -> bytes:
        return os.pread(self.fileno(), length, start)
