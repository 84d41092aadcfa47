"""Reading a results file, also while its run goes on."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from sgmpi.case import Array, case_from_toml
from sgmpi.case.series import holds, series_shapes
from sgmpi.errors import CaseError
from sgmpi.output import layout
from sgmpi.output.files import failing_as
from sgmpi.output.hdf5 import open_to_read, read_string
from sgmpi.output.schedule import Schedule

_CURE = "Restore a copy, or run the case again"


class Frames:
    """The saved frames of one field, indexed [time, y, x], or in a stack [time, layer, y, x].

    Only what is indexed is read.
    """

    def __init__(self, dataset: h5py.Dataset, count: int) -> None:
        self._dataset = dataset
        self.shape: tuple[int, ...] = (count, *dataset.shape[1:])
        self.ndim, self.dtype = len(self.shape), dataset.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if first is Ellipsis:
            is_full = len(rest) == self.ndim
            first, rest = (rest[0], rest[1:]) if is_full else (slice(None), [..., *rest])
        if type(first) is int and -len(self) <= first < len(self):
            return self._frame(first % len(self), rest)  # At a cost that does not grow with them.
        chosen = np.arange(len(self))[first]
        if chosen.ndim == 0:
            return self._frame(int(chosen), rest)
        like = np.broadcast_to(np.zeros((), self.dtype), self.shape[1:])[tuple(rest)]
        values = np.empty((len(chosen), *like.shape), self.dtype)
        for place, number in enumerate(chosen):
            values[place] = self._frame(number, rest)
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<frames of shape {self.shape}, {self.dtype}>"

    def _frame(self, number: int, rest: list[Any]) -> Any:
        if all(map(_is_plain, rest)):
            return self._dataset[(number, *rest)]
        return self._dataset[number][tuple(rest)]  # Indexing that only NumPy can do.


def _is_plain(index: Any) -> bool:
    """Return whether h5py takes this index as NumPy does."""
    if isinstance(index, slice):
        return (index.step or 1) > 0
    return index is Ellipsis or isinstance(index, int)


class _Series(Mapping[str, Array]):
    def __init__(self, group: h5py.Group, names: list[str]) -> None:
        self._datasets = {name: group[name] for name in names}
        self._count = len(layout.committed(group["time"]))

    def __getitem__(self, name: str) -> Array:
        return self._datasets[name][: self._count]

    def __iter__(self) -> Iterator[str]:
        return iter(self._datasets)

    def __len__(self) -> int:
        return len(self._datasets)


class Results:
    """The frames and rows that were saved when the file was opened.

    `u` or `v` is None if `output.fields` left it out. `layer` numbers the layers of a stack, and is
    None without one. Only a state at rest has `modes`, with their `omega_squared`.
    """

    def __init__(self, path: Path) -> None:
        self._file = file = open_to_read(path, {layout.FORMAT: layout.VERSION})
        with self._damage_reported(path):
            arrays = {key: file[f"arrays/{key}/values"] for key in file.get("arrays", ())}
            self.case = case_from_toml(read_string(file, "case"), str(file.attrs["name"]), arrays)
            if file.attrs["format_version"] != layout.version_of(self.case):
                raise CaseError("its format version does not fit its case")
            self.modes: Frames | None = None
            self.omega_squared: Array | None = None
            if "modes" in file:
                self._read_modes()
            self.x: Array = file["x"][...]
            self.y: Array = file["y"][...]
            self.layer = np.arange(self.case.layers) if self.case.stack else None
            self._check_coordinates()
            self.time = layout.committed(file["time"])
            self.complete = len(self.time) == len(file["time"])
            fields = {name: Frames(file[name], len(self.time)) for name in self.case.output.fields}
            self.u, self.v = fields.get("u"), fields.get("v")
            names = list(series_shapes(self.case))
            self.series: Mapping[str, Array] = _Series(file["series"], names)

    def _read_modes(self) -> None:
        """A state at rest is stored as a run that ends where it starts."""
        case, shapes = self.case, self._file["modes/u"]
        self.case = replace(case, steps=0, time=replace(case.time, stop_when=None))
        self.omega_squared = values = self._file["modes/omega_squared"][...]
        if shapes.shape != (*values.shape, *layout.frame_shape(case)):
            raise CaseError("its modes do not fit its case")
        self.modes = Frames(shapes, len(values))

    def _check_coordinates(self) -> None:
        for name, exact in zip("yx", layout.saved_places(self.case), strict=True):
            stored, axis = getattr(self, name), getattr(self.case, name)
            if stored.shape != exact.shape or not np.allclose(stored, exact, 1e-12, axis.h / 1e3):
                raise CaseError(f"its {name} does not fit its case")

    @contextmanager
    def _damage_reported(self, path: Path) -> Iterator[None]:
        try:
            with failing_as(CaseError, path, "read"):
                yield
        except CaseError as error:
            self.close()
            raise CaseError(f"{path} is damaged: {error}. {_CURE}") from None

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class StoredRun(Results):
    """Results with what sgmpi itself needs to describe, continue or extend them."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path, file = path, self._file
        with self._damage_reported(path):
            self.attributes = dict(file.attrs)
            digests = json.loads(file.attrs["input_digests"])
            self.identity = layout.Identity(file.attrs["run_id"], digests)
            self.planned = Schedule(file["schedule/frames"][...], file["schedule/rows"][...])
            rows = self.series["time"]
            frames = self.planned.frames[: len(self.time)]
            self.saved = Schedule(frames, self.planned.rows[: len(rows)])
            if not (
                self.planned.is_valid(self.case)
                and np.array_equal(self.time, self.case.time_at(self.saved.frames))
                and np.array_equal(rows, self.case.time_at(self.saved.rows))
                and frames.max(initial=-1) <= self.saved.rows.max(initial=-1)
            ):
                raise CaseError("its times do not fit its case")

    def column(self, name: str, *index: int | None) -> Array:
        """Return the saved rows of a series, or of the one probe or layer that `index` picks."""
        picked = (number for number in index if number is not None)
        return self.dataset(f"series/{name}")[(slice(len(self.saved.rows)), *picked)]

    def check_layer(self, layer: int) -> None:
        """Refuse a value of --layer that the run does not have."""
        last = self.case.layers - 1
        if not 0 <= layer <= last:
            cure = f"Its layers are 0 to {last}" if last else "It has only layer 0"
            raise CaseError(f"--layer: {self.path} has no layer {layer}. {cure}")

    def nearest_frame(self, time: float | None) -> int:
        """Return the number of the frame that --time means, which by default is the last."""
        if not len(self.time):
            raise CaseError("the run has saved no frame yet")
        if time is None:
            return len(self.time) - 1
        if not self.time[0] - self.case.dt <= time <= self.time[-1] + self.case.dt:
            raise CaseError(
                f"--time {time:.10g} is outside the frames, which go from "
                f"t = {self.time[0]:.10g} to {self.time[-1]:.10g}"
            )
        return int(np.abs(self.time - time).argmin())

    def frames_of(self, name: str) -> Frames:
        """Return the frames of u or v, or refuse if the run saved none."""
        if (frames := getattr(self, name)) is None:
            raise CaseError(f"{self.path} has no frames of {name}: output.fields left it out")
        return frames

    def is_repacked(self) -> bool:
        """Return whether another program has stored the data in chunks, as compression does."""
        names = ("time", *self.case.output.fields, *(f"series/{name}" for name in self.series))
        return any(self.dataset(name).chunks for name in names)

    def last_row(self) -> dict[str, Any]:
        last = len(self.saved.rows) - 1
        return {name: self.dataset(f"series/{name}")[last] for name in self.series}

    def stop_time(self) -> float | None:
        """When `time.stop_when` ended the run, if it did."""
        if not (self.complete and self.case.time.stop_when):
            return None
        is_early = self.planned.last < self.case.steps
        return (
            float(self.time[-1])
            if is_early or holds(self.case.time.stop_when, self.last_row())
            else None
        )

    def dataset(self, name: str) -> h5py.Dataset:
        """Whole, with the entries that do not count yet."""
        return self._file[name]


def is_results(path: Path) -> bool:
    """Return whether `path` is meant as results. A damaged or empty .h5 file counts."""
    with failing_as(CaseError, path, "read"):
        if not path.is_file():
            cure = f"Did you mean {path}.h5?" if Path(f"{path}.h5").is_file() else "Check the path"
            raise CaseError(f"there is no file {path}. {cure}")
        return path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a results file. Reads lazily, and starts no MPI."""
    return Results(Path(os.path.expanduser(path)))
