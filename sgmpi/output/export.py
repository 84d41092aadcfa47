"""The series or a frame in formats for other programs, written piece by piece."""

from __future__ import annotations

import itertools
import math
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
"""So many values are in memory at a time, at most."""
_TEXT_PIECE = 1 << 16
_MAT_LIMIT = 2**31 - 256
"""Bytes in one variable of a MAT-file of level 5."""


def export_series(run: StoredRun, path: Path) -> dict[str, Any]:
    if path.suffix.lower() != ".csv":
        raise CaseError(f"the series is written as .csv, not {path.name}. For a frame, add --field")
    datasets = {name: run.dataset(f"series/{name}") for name in run.series}
    count = len(run.saved.rows)
    columns = [
        ":".join([name, *map(str, index)])
        for name, dataset in datasets.items()
        for index in np.ndindex(dataset.shape[1:])
    ]

    def lines() -> Iterator[str]:
        yield ",".join(columns) + "\n"
        for rows in _pieces(count, _TEXT_PIECE // len(columns)):
            parts = (dataset[rows] for dataset in datasets.values())
            yield _text(np.hstack([part.reshape(len(part), -1) for part in parts]))

    write_text(path, lines())
    return {"rows": count, "columns": columns}


def export_frame(
    run: StoredRun, field: str, time: float | None, layer: int | None, path: Path
) -> dict[str, Any]:
    """Write the frame nearest to `time`, or the last. Of a stack, write one layer or all."""
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise CaseError(f"the format of {path} is not known. Use {listing(list(_WRITERS))}")
    run.frames_of(field)
    if layer is not None:
        run.check_layer(layer)
    frame = _Frame(run, field, run.nearest_frame(time), layer)
    with writing(path) as draft, draft.open("w+b") as file:
        write(frame, file)
    picked = {} if layer is None else {"layer": layer}
    return {"field": field, "time": frame.time, **picked, "shape": list(frame.shape)}


class _Frame:
    """One frame, without the y of a 1D run, and without the index of a layer that was picked."""

    def __init__(self, run: StoredRun, name: str, number: int, layer: int | None) -> None:
        self.name, self.time = name, float(run.time[number])
        self._dataset, self.dtype = run.dataset(name), run.dataset(name).dtype
        self._fixed = {"time": number, "layer": layer, "y": 0}
        self._names = ("time", *["layer"] * bool(run.case.stack), "y", "x")
        axes = {
            "layer": run.layer if layer is None else None,
            "y": run.y if run.case.dimensions == 2 else None,
            "x": run.x,
        }
        self.axes: dict[str, Any] = {key: at for key, at in axes.items() if at is not None}
        self.shape = tuple(axis.size for axis in self.axes.values())

    def read(self, piece: tuple[slice, ...]) -> Array:
        index = self._fixed | dict(zip(self.axes, piece, strict=True))
        return self._dataset[tuple(index[name] for name in self._names)]

    def pieces(self, size: int) -> Iterator[tuple[slice, ...]]:
        """Yield parts of up to `size` values, in the order of memory."""
        shape = self.shape
        steps = (size // math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
        return itertools.product(*map(_pieces, shape, steps))


def _pieces(count: int, size: int) -> Iterator[slice]:
    size = max(1, size)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def _text(table: Array) -> str:
    return "".join(",".join(map(repr, row)) + "\n" for row in table.tolist())


def _csv(frame: _Frame, file: IO[bytes]) -> None:
    file.write(f"{','.join([*reversed(frame.axes), frame.name])}\n".encode())
    for piece in frame.pieces(_TEXT_PIECE):
        places = (axis[part] for axis, part in zip(frame.axes.values(), piece, strict=True))
        parts = [*np.meshgrid(*places, indexing="ij")[::-1], frame.read(piece)]
        file.write(_text(np.column_stack([part.ravel() for part in parts])).encode())


def _npy(frame: _Frame, file: IO[bytes]) -> None:
    header = {"descr": frame.dtype.str, "fortran_order": False, "shape": frame.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for piece in frame.pieces(_PIECE):
        file.write(frame.read(piece).tobytes())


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
        for piece in frame.pieces(_PIECE):
            field[piece] = frame.read(piece)


def _mat(frame: _Frame, file: IO[bytes]) -> None:
    """Write a MAT-file, for which SciPy needs the whole frame in memory."""
    import scipy.io

    if 8 * math.prod(frame.shape) > _MAT_LIMIT:
        raise CaseError("a .mat file holds at most 2 GB in a variable. MATLAB also reads .nc")
    values = np.asarray(frame.read((slice(None),) * len(frame.shape)), np.float64)
    scipy.io.savemat(file, {**frame.axes, "t": frame.time, frame.name: values})


_WRITERS: dict[str, Callable[[_Frame, IO[bytes]], None]] = {
    ".csv": _csv,
    ".npy": _npy,
    ".npz": _npz,
    ".mat": _mat,
    ".nc": _nc,
}
