"""The results file, and which nodes its frames hold. docs/results.md describes it for readers."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from sgmpi.case import Array, Case, case_to_toml
from sgmpi.case.output_window import nodes_within
from sgmpi.case.series import series_shapes
from sgmpi.output.files import encodable, reserve
from sgmpi.output.hdf5 import allocate, create_file, write_string
from sgmpi.output.schedule import Schedule

FORMAT, VERSION = "sgmpi", 2
"""The newest version, which only a stack needs."""
AT_PROBES = ("probe_u", "probe_v")


@dataclass(frozen=True)
class Identity:
    """What ties a results file to its checkpoint and to its input."""

    run_id: str
    input_digests: Mapping[str, str]


def version_of(case: Case) -> int:
    """Return the format version of the case's results and checkpoint. 2 has the index `layer`."""
    return 2 if case.stack else 1


def saved_nodes(case: Case) -> tuple[range, range]:
    """Return the rows and the columns of the grid that a frame holds."""
    window, stride = case.output.window or {}, case.output.stride
    rows, columns = nodes_within(case.y, window.get("y")), nodes_within(case.x, window.get("x"))
    return rows[::stride], columns[::stride]


def saved_places(case: Case) -> tuple[Array, Array]:
    """Return the y of those rows, and the x of those columns."""
    y, x = (
        axis.coordinates(np.arange(nodes.start, nodes.stop, nodes.step))
        for axis, nodes in zip((case.y, case.x), saved_nodes(case), strict=True)
    )
    return y, x


def frame_shape(case: Case) -> tuple[int, ...]:
    return (*case.shape[:-2], *map(len, saved_nodes(case)))


def frame_bytes(case: Case) -> int:
    output = case.output
    return math.prod(frame_shape(case)) * len(output.fields) * np.dtype(output.dtype).itemsize


def row_bytes(case: Case) -> int:
    return 8 * sum(math.prod(shape) for shape in series_shapes(case).values())


def results_size(case: Case, schedule: Schedule) -> int:
    """In bytes, with an allowance for the file's structure."""
    frame, row = frame_bytes(case), row_bytes(case)
    frames, rows = len(schedule.frames), len(schedule.rows)
    held = sum(array.require().nbytes for array in case.held_arrays.values())
    return frames * (frame + 16) + rows * (row + 8) + 8 * sum(frame_shape(case)) + held + 20_000


def create(
    path: Path,
    case: Case,
    schedule: Schedule,
    identity: Identity,
    about: Mapping[str, object],
    modes: int = 0,
) -> None:
    """A whole file in which no frame and no row counts yet. `about` becomes attributes."""
    with create_file(path) as file:
        file.attrs.update(format=FORMAT, format_version=version_of(case), **about)
        file.attrs.update(name=encodable(case.name), run_id=identity.run_id)
        file.attrs["input_digests"] = json.dumps(identity.input_digests)
        write_string(file, "case", case_to_toml(case))
        steps = file.create_group("schedule")
        _scale(steps, "frames", schedule.frames)
        _scale(steps, "rows", schedule.rows)

        time = _scale(file, "time", np.full(len(schedule.frames), np.nan))
        layer = [layer_scale(file, case)] if case.stack else []
        y, x = (_scale(file, *named) for named in zip("yx", saved_places(case), strict=True))

        series = file.create_group("series")
        rows = _scale(series, "time", np.full(len(schedule.rows), np.nan))
        count = len(case.output.probes)
        probe = [_scale(series, "probe", np.arange(count))] if count else []
        for name, shape in series_shapes(case).items():
            if name != "time":
                inner = [*probe, *layer] if name in AT_PROBES else layer[: len(shape)]
                _labelled(series, name, [rows, *inner], "float64")
        for name in case.output.fields:
            _labelled(file, name, [time, *layer, y, x], case.output.dtype)
        if modes:
            group = file.create_group("modes")
            mode = _scale(group, "mode", np.arange(modes))
            _labelled(group, "omega_squared", [mode], "float64")
            _labelled(group, "u", [mode, *layer, y, x], case.output.dtype)
        for key, array in case.held_arrays.items():
            group, values = file.create_group(f"arrays/{key}"), array.require()
            counts = [_scale(group, f"axis_{k}", np.arange(n)) for k, n in enumerate(values.shape)]
            _labelled(group, "values", counts, values.dtype)
            group["values"][...] = values
    reserve(path)


def committed(times: h5py.Dataset) -> Array:
    """The times of the frames or rows that count: those before the first NaN."""
    values = times[...]
    pending = np.isnan(values)
    return values[: pending.argmax()] if pending.any() else values


def layer_scale(file: h5py.File, case: Case) -> h5py.Dataset:
    return _scale(file, "layer", np.arange(case.layers))


def _scale(group: h5py.Group, name: str, values: ArrayLike) -> h5py.Dataset:
    dataset = group.create_dataset(name, data=values)
    dataset.make_scale(name)
    return dataset


def _labelled(group: h5py.Group, name: str, scales: list[h5py.Dataset], dtype: str) -> None:
    dataset = allocate(group, name, tuple(len(scale) for scale in scales), dtype)
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)
