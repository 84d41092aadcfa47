"""An existing HDF5 file whose datasets all ranks fill through MPI-IO."""

from __future__ import annotations

import fcntl
import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from sgmpi.errors import OutputError
from sgmpi.machine.parallel import ClosedTogether, Comm, together
from sgmpi.output.bands import as_band
from sgmpi.output.files import failing_as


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
        try:
            self.sync()  # At its first flush HDF5 checks the file's length, which `close` hides.
        except OutputError:
            self.close()
            raise

    def write_block(self, name: str, corner: tuple[int, int], block: NDArray[Any]) -> None:
        """Write a field. Each rank gives its block, if only an empty one, and the block's corner.

        A stack's block has all layers.
        """
        self._write_planes(name, (0, *corner), block)

    def write_frames(self, name: str, start: tuple[int, ...], blocks: NDArray[Any]) -> None:
        """Write equally many frames from each rank. `start` is the first frame, row and column."""
        frame, top, left = start
        self._write_planes(name, (frame * math.prod(blocks.shape[1:-2]), top, left), blocks)

    def _write_planes(self, name: str, start: tuple[int, ...], blocks: NDArray[Any]) -> None:
        """A plane is indexed [y, x]. Planes are counted through all frames and layers."""
        dataset, (plane, top, left) = self.datasets[name], start
        count, (height, width) = math.prod(blocks.shape[:-2]), blocks.shape[-2:]
        stacked = np.ascontiguousarray(blocks, dataset.dtype).reshape(count * height, width)
        band, (first, left) = as_band(stacked, (top * count, left), self.comm)
        first += plane * height - top * count

        def write() -> None:
            # Whole planes follow each other in the file. Parts of them do not.
            is_whole = (height, band.shape[1]) == dataset.shape[-2:]
            done, outer = 0, (*dataset.shape[:-2], height)
            while done < len(band) and band.size:
                place, shape = _next_box(outer, first + done, len(band) - done, is_whole)
                piece = band[done : done + math.prod(shape)].reshape(*shape, -1)
                _write(dataset, (*place[:-1], top + place[-1], left), piece)
                done += math.prod(shape)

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

    def close(self) -> None:
        """Close the file without writing to it. Only what was synced is sure to be on the disk.

        As HDF5 closes a file, rank 0 writes its first bytes again, unchanged. If that failed, all
        ranks would hang. It would also harm a file that has been copied over this one.
        """
        if self.comm.rank == 0:
            _divert_writes(self.descriptor)
            os.close(self.descriptor)
        self._agreed(self._file.close)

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

    def _agreed(self, action: Callable[[], Any]) -> Any:
        with together(self.comm), failing_as(OutputError, self.name):
            result = action()
        return result


def _divert_writes(descriptor: int) -> None:
    """Point every descriptor with which this process can write that one's file at /dev/null."""
    status = os.fstat(descriptor)
    with open(os.devnull, "r+b") as nowhere:
        for other in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):  # The listing's own descriptor is closed by now.
                may_write = fcntl.fcntl(other, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
                if may_write and os.path.samestat(os.fstat(other), status):
                    os.dup2(nowhere.fileno(), other, inheritable=False)


def _next_box(
    lengths: tuple[int, ...], first: int, most: int, may_span: bool
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the corner and the shape of the largest box of up to `most` rows from the `first`.

    Rows are counted through an array of these `lengths`. Unless it `may_span` planes, the box stays
    within the last axis.
    """
    place = tuple(int(k) for k in np.unravel_index(first, lengths))
    axis = len(lengths) - 1
    while may_span and axis and not place[axis] and math.prod(lengths[axis:]) <= most:
        axis -= 1
    inner = lengths[axis + 1 :]
    count = min(most // math.prod(inner), lengths[axis] - place[axis])
    return place, (*[1] * axis, count, *inner)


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
