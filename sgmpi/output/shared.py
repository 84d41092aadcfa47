"""An existing HDF5 file whose datasets all ranks fill through MPI-IO."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from sgmpi.errors import OutputError
from sgmpi.machine.parallel import ClosedTogether, Comm, StuckError, together
from sgmpi.output.bands import as_band
from sgmpi.output.files import failing_as

_SUPERBLOCK = 48
"""Bytes."""
# Collecting one of these would start the close that cannot finish.
_STUCK: list[h5py.File] = []


class SharedFile(ClosedTogether):
    """Every method is collective, and a failure on any rank is raised on all."""

    def __init__(self, path: Path, comm: Comm, name: Path | None = None) -> None:
        """`name` is the one that a file which is written aside will take."""
        self._path, self.comm, self.name = path, comm, name or path
        # MPI-IO may hang if only some ranks can open a file, as on a node's own disk.
        self._agreed(lambda: path.open("r+b").close())
        self._file = self._agreed(self._open)
        self.datasets = self._agreed(lambda: _all_datasets(self._file))
        self.descriptor: int = self._agreed(lambda: -1 if comm.rank else os.open(path, os.O_RDWR))
        """Rank 0's own way into the file, whatever becomes of its name."""

    def write_block(self, name: str, corner: tuple[int, int], block: NDArray[Any]) -> None:
        """Each rank gives its block of a 2D dataset, which may be empty, and its first index."""
        dataset = self.datasets[name]
        band, corner = as_band(np.ascontiguousarray(block, dataset.dtype), corner, self.comm)
        self._agreed(lambda: _write(dataset, corner, band))

    def write_frames(self, name: str, start: tuple[int, ...], blocks: NDArray[Any]) -> None:
        """The same for a stack of frames, of which all ranks give equally many."""
        dataset, (frame, top, left), (count, height, width) = (
            self.datasets[name],
            start,
            blocks.shape,
        )
        stacked = np.ascontiguousarray(blocks, dataset.dtype).reshape(count * height, width)
        band, (first, left) = as_band(stacked, (top * count, left), self.comm)
        first -= top * count

        def write() -> None:
            row, stop = first, first + len(band) * bool(width)
            while row < stop:
                # Whole frames follow each other in the file. Parts of them do not.
                whole = (
                    (stop - row) // height if (height, band.shape[1]) == dataset.shape[1:] else 0
                )
                rows = min(stop - row, height - row % height)
                shape = (whole, height) if whole and rows == height else (1, rows)
                piece = band[row - first :][: shape[0] * shape[1]].reshape(*shape, -1)
                _write(dataset, (frame + row // height, top + row % height, left), piece)
                row += shape[0] * shape[1]

        self._agreed(write)

    def write_rows(self, start: int, columns: dict[str, NDArray[Any]]) -> None:
        """Rank 0 writes values that every rank has."""

        def write() -> None:
            for name, values in columns.items() if self.comm.rank == 0 else ():
                self.datasets[name][start : start + len(values)] = values

        if columns:
            self._agreed(write)

    def sync(self) -> None:
        """When this returns, what every rank has written is on the disk."""
        self._agreed(self._file.flush)

    def close(self, is_foreign: bool = False) -> None:
        """`is_foreign`: another file has been copied over this one, and must stay as it is."""
        try:
            start = self._agreed(self._rewrite_start)
        except OutputError as error:
            _STUCK.append(self._file)
            raise StuckError(str(error)) from None
        self._agreed(self._file.close)
        if is_foreign:
            self._agreed(lambda: self._rewrite_start(start))
        if self.comm.rank == 0:
            os.close(self.descriptor)

    def _open(self) -> h5py.File:
        # ROMIO takes what precedes a colon for the type of file system, as in nfs:a.h5.
        path = str(self._path.absolute())
        try:
            file = h5py.File(path, "r+", driver="mpio", comm=self.comm)
        except OSError:
            if ":" not in path:
                raise
            file = h5py.File(f"ufs:{path}", "r+", driver="mpio", comm=self.comm)
        return file

    def _rewrite_start(self, start: bytes = b"") -> bytes:
        """HDF5 does so on rank 0 as it closes a file, and hangs if that fails. So try it first."""
        if self.comm.rank == 0:
            start = start or os.pread(self.descriptor, _SUPERBLOCK, 0)
            os.pwrite(self.descriptor, start, 0)
        return start

    def _agreed(self, action: Callable[[], Any]) -> Any:
        with together(self.comm), failing_as(OutputError, self.name):
            result = action()
        return result


def _write(dataset: h5py.Dataset, start: tuple[int, ...], values: NDArray[Any]) -> None:
    if values.size:
        dataset[tuple(slice(k, k + n) for k, n in zip(start, values.shape, strict=True))] = values


def _all_datasets(group: h5py.Group, prefix: str = "") -> dict[str, h5py.Dataset]:
    found: dict[str, h5py.Dataset] = {}
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            found |= _all_datasets(item, f"{prefix}{name}/")
        else:
            found[prefix + name] = item
    return found
