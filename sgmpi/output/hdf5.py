"""The few ways in which sgmpi uses HDF5.

One rank makes a file whole, with every dataset contiguous and allocated. From then on only raw
data is written, so a kill at any moment leaves the file's structure intact.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..errors import CaseError, OutputError
from ..parallel import Comm, together
from .files import failing_as


def require_parallel() -> None:
    if not h5py.get_config().mpi:
        raise CaseError(
            "this h5py was built without MPI, as those from PyPI are, and cannot write one file "
            "from all ranks. Use conda-forge's 'h5py=*=mpi_*', Debian's python3-h5py-mpi or "
            "your site's parallel h5py; run_mpi.sh sets one up"
        )


def open_to_read(path: Path, formats: dict[str, int]) -> h5py.File:
    """Open a file of one of our formats, given with the newest version of each that we know."""
    if not path.is_file():
        raise CaseError(f"there is no file {path}")
    with failing_as(CaseError, path, "read"):
        if not h5py.is_hdf5(path):
            path.open("rb").close()  # Tell a file that we may not read from one of another kind.
            raise CaseError(f"{path} is not an HDF5 file")
        # No lock: it would hold up no writer of ours, and many cluster file systems have none.
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:
            file = h5py.File(path, "r")  # The process has it open already, with a lock.
        try:
            kind, version = file.attrs.get("format"), file.attrs.get("format_version", 0)
            if not isinstance(kind, str) or kind not in formats:
                found = f" (its format is {kind!r})" if isinstance(kind, str) else ""
                raise CaseError(f"{path} is not a file of format {next(iter(formats))!r}{found}")
            if version > formats[kind]:
                raise CaseError(f"{path} has format version {version}, and needs a newer sgmpi")
        except BaseException:
            file.close()
            raise
    return file


def allocate(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """A contiguous dataset with its place in the file, and nothing written to it."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind, space = h5py.h5t.py_create(np.dtype(dtype)), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=properties))


def write_text(group: h5py.Group, name: str, text: str) -> None:
    """As a string of fixed length, since parallel HDF5 has no other kind of string dataset."""
    data = text.encode("utf-8", "backslashreplace")
    group.create_dataset(name, data=np.array(data, h5py.string_dtype("utf-8", len(data))))


def read_text(group: h5py.Group, name: str) -> str:
    return bytes(group[name][()]).decode("utf-8")


class SharedFile:
    """An existing file that all ranks write through MPI-IO. Every method is collective."""

    def __init__(self, path: Path, comm: Comm) -> None:
        self._path, self._comm = path, comm
        self._collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        self._collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
        self._file = self._agreed(lambda: h5py.File(path, "r+", driver="mpio", comm=comm))
        self._datasets = self._agreed(lambda: _all_datasets(self._file))

    def write_block(self, name: str, start: tuple[int, ...], block: NDArray[Any]) -> None:
        """Each rank writes its block, which may be empty, from the index `start` on."""
        dataset = self._datasets[name]
        data = np.ascontiguousarray(block if block.size else [0], dataset.dtype)
        in_file, in_memory = dataset.id.get_space(), h5py.h5s.create_simple(data.shape)
        if block.size:
            in_file.select_hyperslab(start, block.shape)
        else:
            # h5py's own slicing would skip the call on this rank, and hang the others.
            in_file.select_none()
            in_memory.select_none()
        self._agreed(lambda: dataset.id.write(in_memory, in_file, data, dxpl=self._collective))

    def write_rows(self, start: int, columns: dict[str, NDArray[Any]]) -> None:
        """Rank 0 writes values that every rank has."""

        def write() -> None:
            for name, values in columns.items() if self._comm.rank == 0 else ():
                self._datasets[name][start : start + len(values)] = values

        self._agreed(write)

    def sync(self) -> None:
        """When this returns, what every rank has written is on the disk."""
        self._agreed(self._file.flush)

    def close(self) -> None:
        self._agreed(self._file.close)

    def _agreed(self, action: Callable[[], Any]) -> Any:
        with together(self._comm), failing_as(OutputError, self._path):
            result = action()
        return result


def _all_datasets(group: h5py.Group, prefix: str = "") -> dict[str, h5py.Dataset]:
    found: dict[str, h5py.Dataset] = {}
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            found |= _all_datasets(item, f"{prefix}{name}/")
        else:
            found[prefix + name] = item
    return found
