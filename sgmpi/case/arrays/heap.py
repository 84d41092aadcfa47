"""Reading an HDF5 file's attributes without trusting its global heap.

Text attributes lie in that heap, which has no checksum. HDF5 walks through it by the sizes that it
finds there, and never returns if one of them is 0.
"""

from __future__ import annotations

import io
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py

_SIGNATURE = b"GCOL\x01"
_HEADER = 16
"""Bytes before a heap's first object, and before each object's data. The last 8 hold a size."""


def check_heap(path: Path, names: Collection[str] | None = None) -> None:
    """Raise OSError unless HDF5 can safely read the attributes of the file's root; or, given
    `names`, those attributes of any object.
    """

    def read(name: str, item: Any) -> None:
        for key in item.attrs if names is None else filter(item.attrs.__contains__, names):
            item.attrs[key]

    with _Guarded(path) as guarded:
        try:
            with h5py.File(guarded, "r") as file:
                read("/", file) if names is None else file.visititems(read)
        finally:
            if guarded.is_damaged:
                raise OSError("the block that holds its text attributes is damaged")


class _Guarded(io.FileIO):
    """Checks each heap as HDF5 fetches it, and hands over zeros for a bad one, which it refuses."""

    is_damaged = False

    def readinto(self, buffer: Any) -> int | None:
        start, count = self.tell(), super().readinto(buffer)
        if self._at(start, len(_SIGNATURE)) == _SIGNATURE and not self._is_sound(start):
            self.is_damaged = True
            memoryview(buffer).cast("B")[: len(_SIGNATURE)] = bytes(len(_SIGNATURE))
        return count

    def _is_sound(self, start: int) -> bool:
        """Whether the objects of the heap follow each other up to its end."""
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
