"""HDF5 files, and the formats that are built on it: NetCDF-4 and MATLAB v7.3."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case.arrays.data import MAX_VALUES, Request, limit_size, read_as
from sgmpi.case.arrays.matlab import MATLAB_NUMBERS
from sgmpi.case.arrays.packing import ATTRIBUTES, Unpacked
from sgmpi.case.arrays.variables import Dimension, Variables, axis_named

_VALUES_PER_NODE = 16
"""A large grid may have a compressed array of its own size, or a mask that is 4 times finer."""
_TEXTS = ("NAME", "axis", "MATLAB_class", "DIMENSION_LABELS")
_WITHOUT_COORDINATES = "This is a netCDF dimension but not"

_damage_reported = partial(read_as, "HDF5 file", "Give one that no program is writing.")


def is_hdf5(path: Path) -> bool:
    import h5py

    return h5py.is_hdf5(path)


@contextmanager
def opened(request: Request) -> Iterator[Variables]:
    from sgmpi.hdf5 import open_hdf5

    path = request.array.path
    with _damage_reported():
        file = _held_by_program(path) or open_hdf5(path, (*_TEXTS, *ATTRIBUTES))
    with file:
        with _damage_reported(), path.open("rb") as start:
            is_matlab = path.suffix.lower() == ".mat" or start.read(6) == b"MATLAB"
            variables = _variables(file, request, is_matlab)
        yield variables


def _held_by_program(path: Path) -> Any:
    """Return a new handle on a file that the user's program has open, and otherwise None.

    HDF5 refuses to open it again with other locking flags, and the disk may lack its latest writes.
    """
    from h5py import File, h5f, h5fd

    for handle in h5f.get_obj_ids(types=h5f.OBJ_FILE):
        is_plain = handle.get_access_plist().get_driver() == h5fd.SEC2
        if is_plain and os.path.samestat(os.fstat(handle.get_vfd_handle()), path.stat()):
            return File(handle.reopen())
    return None


def _variables(file: Any, request: Request, is_matlab: bool) -> Variables:
    import h5py

    datasets: dict[str, Any] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not (is_matlab and _is_internal(name, item)):
            datasets[name] = item

    file.visititems(note)
    # A walk through the file does not follow links.
    if (name := request.array.dataset) and isinstance(item := file.get(name), h5py.Dataset):
        datasets[name.strip("/")] = item
    most = max(MAX_VALUES, _VALUES_PER_NODE * math.prod(request.shape))
    is_netcdf = (
        request.array.path.suffix.lower() in (".nc", ".nc4") or "_NCProperties" in file.attrs
    )
    arrays = {
        name: Unpacked(
            _Dataset(item, item.dtype, is_matlab or "MATLAB_class" in item.attrs, most),
            {key: item.attrs[key] for key in ATTRIBUTES if key in item.attrs},
            is_netcdf and not request.array.is_as_released,
        )
        for name, item in datasets.items()
    }
    scales = {name: item for name, item in datasets.items() if h5py.h5ds.is_scale(item.id)}
    for name, scale in scales.items():
        if _text(scale, "NAME").startswith(_WITHOUT_COORDINATES):
            del arrays[name]

    def dimensions_of(name: str) -> list[Dimension]:
        with _damage_reported():
            return _dimensions(datasets[name], scales, arrays)

    return Variables(arrays, frozenset(scales), dimensions_of, "." if is_matlab else "/")


def _is_internal(name: str, item: Any) -> bool:
    """For what MATLAB does not show as an array of numbers."""
    return (
        name.startswith("#")
        or _text(item, "MATLAB_class") not in ("", *MATLAB_NUMBERS)
        or "MATLAB_empty" in item.attrs
        or "MATLAB_sparse" in item.parent.attrs
    )


def _dimensions(dataset: Any, scales: dict[str, Any], arrays: dict[str, Any]) -> list[Dimension]:
    """Found from the scales' side. The dataset's own list lies in a heap of the file, on which
    HDF5 can loop for ever if it is damaged."""
    labels = dict(enumerate(np.ravel(dataset.attrs.get("DIMENSION_LABELS", []))))
    found = [Dimension(_decoded(labels.get(k, ""))) for k in range(len(dataset.shape or ()))]
    for name, scale in scales.items():
        for reference, k in np.ravel(scale.attrs.get("REFERENCE_LIST", [])):
            if _leads_to(reference, dataset) and k < len(found):
                texts = (_text(scale, attribute) for attribute in ("NAME", "axis"))
                label = next(filter(axis_named, chain((found[k].name, name), texts)), name)
                if found[k].coordinates is None or axis_named(name):
                    found[k] = Dimension(label, arrays.get(name))
    return found


def _leads_to(reference: Any, dataset: Any) -> bool:
    try:
        return bool(dataset.file[reference] == dataset)
    except (KeyError, ValueError):  # A scale remembers datasets that have been deleted.
        return False


def _text(item: Any, attribute: str) -> str:
    return _decoded(item.attrs.get(attribute, ""))


def _decoded(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class _Dataset:
    """As its writer saw it. MATLAB stores the dimensions in reverse."""

    item: Any
    dtype: Any
    is_reversed: bool
    most: int
    """How many values it may unpack to."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.item.shape or ())[:: -1 if self.is_reversed else 1]

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        item = self.item
        with _damage_reported():
            if not (item.is_virtual or item.external) and item.id.get_storage_size() < item.nbytes:
                limit_size(max(item.size, math.prod(item.chunks or ())), self.most)
            return np.transpose(item[index[::-1]]) if self.is_reversed else item[index]
