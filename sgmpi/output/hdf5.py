"""The few ways in which sgmpi uses HDF5.

One rank makes a file whole, with every dataset contiguous and allocated. From then on only raw
data is written, so a kill at any moment leaves the file's structure intact.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sgmpi.errors import CaseError
from sgmpi.hdf5 import open_hdf5
from sgmpi.output.files import encodable, failing_as


def require_parallel() -> None:
    if not h5py.get_config().mpi:
        raise CaseError(
            "this h5py was built without MPI, as those from PyPI are, and cannot write one file "
            "from all ranks. Use conda-forge's 'h5py=*=mpi_*', Debian's python3-h5py-mpi or "
            "your site's parallel h5py; run_mpi.sh sets one up"
        )


@contextmanager
def create_file(path: Path) -> Iterator[h5py.File]:
    """Create a file in HDF5 1.8's format, which has checksums on its structure.

    Numbers are aligned, so that each is written whole.
    """
    with _DeferringFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", libver=("v108", "v108"), alignment_interval=8) as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


class _DeferringFile(io.FileIO):
    """A file that keeps a failed write to itself, and drops all later ones.

    HDF5 cannot let go of a file that it has failed to write, and later crashes the process.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        while rest and not self.failure:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def open_to_read(path: Path, formats: dict[str, int]) -> h5py.File:
    """Open a file of one of our formats, given with the newest version of each that we know."""
    with failing_as(CaseError, path, "read"):
        if not path.is_file():
            raise CaseError(f"there is no file {path}")
        if not h5py.is_hdf5(path):
            path.open("rb").close()  # Tell a file that we may not read from one of another kind.
            raise CaseError(f"{path} is not an HDF5 file")
        file = open_hdf5(path, may_grow=True)
        try:
            kind, version = file.attrs.get("format"), file.attrs.get("format_version", 0)
            kind = kind.decode() if isinstance(kind, bytes) else kind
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
    """Create a contiguous dataset and reserve its place in the file, without writing to it."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind, space = h5py.h5t.py_create(np.dtype(dtype)), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=properties))


def write_string(group: h5py.Group, name: str, text: str) -> None:
    """Store text as a string of fixed length, the only kind that parallel HDF5 can write."""
    data = encodable(text).encode()
    group.create_dataset(name, data=np.array(data, h5py.string_dtype("utf-8", len(data))))


def read_string(group: h5py.Group, name: str) -> str:
    dataset = group[name]
    data = bytes(dataset[()])
    # NumPy drops the zeros at the end, and what is left of a case may pass for another.
    if b"\0" in data or len(data) < dataset.dtype.itemsize:
        raise CaseError(f"a part of its {name} is missing")
    return data.decode("utf-8")
