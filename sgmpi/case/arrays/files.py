"""Reading node values from .npy files, HDF5 files and text tables."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case.arrays.resample import resample_block
from sgmpi.case.arrays.tables import read_table
from sgmpi.case.basics import Array, ArrayFile, Axis
from sgmpi.case.messages import listing, located
from sgmpi.case.textfile import unreadable
from sgmpi.errors import CaseError

HDF5_SUFFIXES = (".h5", ".hdf5")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (".npy", *HDF5_SUFFIXES, *TEXT_SUFFIXES)


def read_block(
    array: ArrayFile, x: Axis, y: Axis, rows: slice, cols: slice, gaps: bool = False
) -> Array:
    """The values at the nodes `[rows, cols]`, in a new C-ordered array. With `gaps`, NaN may stay.

    Only that part of a binary file is read, so a bad value is found on some ranks only.
    """
    if array.key != "initial.u":
        x, y = replace(x, jump=0.0), replace(y, jump=0.0)
    with opened_on(array, x, y) as source:
        return resample_block(*source, x, y, rows, cols, gaps)


@contextmanager
def opened_on(array: ArrayFile, x: Axis, y: Axis) -> Iterator[tuple[Any, Axis, Axis]]:
    """The values, which are read as they are sliced, and their own axes over this domain."""
    with located(f"{array.key}: {array.path}"), _opened(array, flat=y.nodes == 1) as stored:
        if stored.dtype.kind not in "biuf":
            kind = "complex" if stored.dtype.kind == "c" else f"of type {stored.dtype}"
            raise CaseError(f"the values are {kind}. Save an array of real numbers.")
        source = _as_rows(stored, x, y)
        if not array.resample and source.shape != (y.nodes, x.nodes):
            raise _wrong_shape(stored.shape, x, y)
        yield source, _spanning(x, source.shape[1]), _spanning(y, source.shape[0])


@contextmanager
def _opened(array: ArrayFile, flat: bool) -> Iterator[Any]:
    suffix = array.path.suffix.lower()
    try:
        if array.held:
            yield array.held.require()
        elif suffix in HDF5_SUFFIXES:
            with _open_hdf5(array.path) as file:
                yield _dataset(file, array.dataset)
        elif suffix == ".npy":
            yield _open_npy(array.path)
        else:
            yield read_table(array.path, any_shape=array.resample, flat=flat)
    except OSError as error:
        raise unreadable(error) from None


def _open_npy(path: Path) -> Any:
    from tokenize import TokenError

    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, SyntaxError, TypeError, OverflowError, TokenError) as error:
        raise CaseError(
            f"this is not a whole .npy file of numbers ({error}). Write it with numpy.save."
        ) from None


def _open_hdf5(path: Path) -> Any:
    import h5py

    # Python words the reason for a missing or forbidden file better than HDF5 does.
    path.open("rb").close()
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        raise CaseError(
            f"cannot open it as HDF5 ({error}). Give a whole file that no program is writing."
        ) from None


def _dataset(file: Any, name: str | None) -> Any:
    import h5py

    if name is not None and isinstance(found := file.get(name), h5py.Dataset):
        return found
    names: list[str] = []
    file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
    if name is None and len(names) == 1:
        return file[names[0]]
    cause = "no dataset is named" if name is None else f"there is no dataset {name}"
    cure = f"Set dataset to one of: {listing(names)}." if names else "The file holds none."
    raise CaseError(f"{cause}. {cure}")


@dataclass(frozen=True)
class _Row:
    """A flat array or a single column, sliced as if it were one row."""

    stored: Any

    @property
    def shape(self) -> tuple[int, int]:
        return 1, self.stored.shape[0]

    def __getitem__(self, window: tuple[slice, slice]) -> Any:
        return self.stored[window[1]].reshape(1, -1)


def _as_rows(stored: Any, x: Axis, y: Axis) -> Any:
    shape: tuple[int, ...] = tuple(stored.shape or ())
    if y.nodes == 1 and shape and shape[0] > 0 and shape[1:] in ((), (1,)):
        return _Row(stored)
    if len(shape) == 2 and 0 not in shape and (y.nodes > 1 or shape[0] == 1):
        return stored
    cure = "Give one row or one column" if y.nodes == 1 else "Give a 2D array in [y, x] order"
    raise CaseError(f"{_shapes(shape, x, y)} {cure}, of values only, without coordinates.")


def _shapes(shape: tuple[int, ...], x: Axis, y: Axis) -> str:
    return f"the array has shape {shape}, but the grid has (ny, nx) = {(y.nodes, x.nodes)} nodes."


def _wrong_shape(shape: tuple[int, ...], x: Axis, y: Axis) -> CaseError:
    if shape == (x.nodes, y.nodes):
        cure = "The order is [y, x], so transpose it."
    elif shape in ((y.cells + 1, x.cells + 1), (x.cells + 1,), (x.cells + 1, 1), (1, x.cells + 1)):
        cure = "A periodic axis leaves out its repeated end node, so drop that."
    else:
        cure = "Give one value a node and no coordinates, or add resample = true to interpolate."
    return CaseError(f"{_shapes(shape, x, y)} {cure}")


def _spanning(axis: Axis, nodes: int) -> Axis:
    """The axis of `nodes` values that span the domain as the nodes of `axis` do."""
    if axis.periodic or nodes == 1:
        # One value between two walls is constant along the axis, as on a periodic cell.
        return replace(axis, cells=nodes, periodic=True)
    return replace(axis, cells=nodes - 1)
