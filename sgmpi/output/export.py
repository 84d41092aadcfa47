"""The series or a frame in formats for other programs, written piece by piece."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from sgmpi.case import Array
from sgmpi.case.messages import listing
from sgmpi.errors import CaseError
from sgmpi.output.files import write_text, writing
from sgmpi.output.results import StoredRun

_PIECE = 1 << 20
"""So many values are in memory at a time, unless one row has more."""
_TEXT_PIECE = 1 << 16
_MAT_LIMIT = 2**31 - 256
"""Bytes in one variable of a MAT-file of level 5."""


def export_series(run: StoredRun, path: Path) -> dict[str, Any]:
    if path.suffix.lower() != ".csv":
        raise CaseError(f"the series is written as .csv, not {path.name}. For a frame, add --field")
    datasets = {name: run.dataset(f"series/{name}") for name in run.series}
    count = len(run.saved.rows)
    columns = [
        f"{name}:{probe}" if dataset.ndim > 1 else name
        for name, dataset in datasets.items()
        for probe in range(dataset.shape[1] if dataset.ndim > 1 else 1)
    ]

    def lines() -> Iterator[str]:
        yield ",".join(columns) + "\n"
        for rows in _pieces(count, _TEXT_PIECE // len(columns)):
            yield _text(np.column_stack([dataset[rows] for dataset in datasets.values()]))

    write_text(path, lines())
    return {"rows": count, "columns": columns}


def export_frame(run: StoredRun, field: str, time: float | None, path: Path) -> dict[str, Any]:
    """The frame nearest to `time`, or the last."""
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise CaseError(f"the format of {path} is not known. Use {listing(list(_WRITERS))}")
    if getattr(run, field) is None:
        raise CaseError(f"the run saved no frames of {field}: output.fields left it out")
    if not len(run.time):
        raise CaseError("the run has saved no frame yet")
    if time is not None and not run.time[0] - run.case.dt <= time <= run.time[-1] + run.case.dt:
        raise CaseError(
            f"--time {time:.10g} is outside the frames, which go from t = {run.time[0]:.10g} "
            f"to {run.time[-1]:.10g}"
        )
    number = len(run.time) - 1 if time is None else int(np.abs(run.time - time).argmin())
    frame = _Frame(run, field, number)
    with writing(path) as draft, draft.open("w+b") as file:
        write(frame, file)
    return {"field": field, "time": frame.time, "shape": list(frame.shape)}


class _Frame:
    def __init__(self, run: StoredRun, name: str, number: int) -> None:
        self.name, self.time = name, float(run.time[number])
        self._dataset, self._number = run.dataset(name), number
        self.dtype, (self.height, self.width) = self._dataset.dtype, self._dataset.shape[1:]
        self.axes = {"y": run.y, "x": run.x} if run.case.dimensions == 2 else {"x": run.x}
        self.shape = tuple(axis.size for axis in self.axes.values())

    def read(self, rows: slice, columns: slice) -> Array:
        return self._dataset[self._number, rows, columns]

    def pieces(self, size: int) -> Iterator[tuple[slice, slice]]:
        """In the order of memory."""
        for rows in _pieces(self.height, size // self.width):
            yield from ((rows, columns) for columns in _pieces(self.width, size))


def _pieces(count: int, size: int) -> Iterator[slice]:
    size = max(1, size)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def _text(table: Array) -> str:
    return "".join(",".join(map(repr, row)) + "\n" for row in table.tolist())


def _csv(frame: _Frame, file: IO[bytes]) -> None:
    file.write(f"{','.join([*sorted(frame.axes), frame.name])}\n".encode())
    for rows, columns in frame.pieces(_TEXT_PIECE):
        places = [frame.axes["x"][columns]]
        places += [frame.axes["y"][rows, None]] if "y" in frame.axes else []
        parts = np.broadcast_arrays(*places, frame.read(rows, columns))
        file.write(_text(np.column_stack([part.ravel() for part in parts])).encode())


def _npy(frame: _Frame, file: IO[bytes]) -> None:
    header = {"descr": frame.dtype.str, "fortran_order": False, "shape": frame.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for piece in frame.pieces(_PIECE):
        file.write(frame.read(*piece).tobytes())


def _npz(frame: _Frame, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open(f"{frame.name}.npy", "w", force_zip64=True) as member:
            _npy(frame, member)
        for name, values in {**frame.axes, "t": np.array(frame.time)}.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, values)


def _nc(frame: _Frame, file: IO[bytes]) -> None:
    """NetCDF-4 is HDF5 with dimension scales."""
    with h5py.File(file, "w", track_order=True) as root:
        field = root.create_dataset(frame.name, frame.shape, frame.dtype)
        field.attrs["time"] = frame.time
        for dimension, (name, values) in zip(field.dims, frame.axes.items(), strict=True):
            root.create_dataset(name, data=values).make_scale(name)
            dimension.attach_scale(root[name])
        for rows, columns in frame.pieces(_PIECE):
            values = frame.read(rows, columns)
            field[(rows, columns)[-len(frame.shape) :]] = values if field.ndim > 1 else values[0]


def _mat(frame: _Frame, file: IO[bytes]) -> None:
    """Write a MAT-file, for which SciPy needs the whole frame in memory."""
    import scipy.io

    if 8 * frame.height * frame.width > _MAT_LIMIT:
        raise CaseError("a .mat file holds at most 2 GB in a variable. MATLAB also reads .nc")
    values = np.asarray(frame.read(slice(None), slice(None)), np.float64)
    scipy.io.savemat(file, {**frame.axes, "t": frame.time, frame.name: values})


_WRITERS: dict[str, Callable[[_Frame, IO[bytes]], None]] = {
    ".csv": _csv,
    ".npy": _npy,
    ".npz": _npz,
    ".mat": _mat,
    ".nc": _nc,
}
