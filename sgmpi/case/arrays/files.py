"""Reading an array of a case, whatever its format, on a block of the grid."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.arrays import archives, hdf5
from sgmpi.case.arrays.data import Lattice, Points, Reading, Request, require_real
from sgmpi.case.arrays.images import read_image
from sgmpi.case.arrays.layouts import read_table
from sgmpi.case.arrays.masks import mask_of
from sgmpi.case.arrays.matlab import read_matlab
from sgmpi.case.arrays.placing import placed
from sgmpi.case.arrays.points import from_bare_array
from sgmpi.case.arrays.resample import resample_block
from sgmpi.case.arrays.variables import from_variables
from sgmpi.case.basics import HDF5_SUFFIXES, TEXT_SUFFIXES, Array, ArrayFile, Axis
from sgmpi.case.messages import located
from sgmpi.case.textfile import unreadable

IMAGE_SUFFIXES = (".png", ".tif", ".tiff")
NAMED_SUFFIXES = (".npz", *HDF5_SUFFIXES, ".nc", ".nc4", ".mat")
"""Of files that hold arrays by name."""
SUFFIXES = (".npy", *NAMED_SUFFIXES, *IMAGE_SUFFIXES, *TEXT_SUFFIXES)


def read_block(
    array: ArrayFile, x: Axis, y: Axis, rows: slice, cols: slice, gaps: bool = False
) -> Array:
    """The values at the nodes `[rows, cols]`, in a new C-ordered array. With `gaps`, NaN may stay.

    Only that part is checked, so a bad value may be found on some ranks only. In a stack the
    result is [layer, y, x] if the array has layers, or is resampled across jumps that differ.
    """
    if array.key != "initial.u":
        x, y = x.without_jump(), y.without_jump()
    request = Request(array, x, y, gaps, warns=not (rows.start or cols.start))

    def on_grid(data: Lattice | Points, layer: int) -> Array:
        own = replace(request, x=x.in_layer(layer), y=y.in_layer(layer))
        return resample_block(*placed(data, own), own.x, own.y, rows, cols, gaps)

    with _opened(request) as found:
        if not isinstance(found, list):
            if not (array.resample and (x.layer_jumps or y.layer_jumps)):
                return on_grid(found, 0)
            found = [found] * array.layers
        layers = []
        for layer, data in enumerate(found):
            with located(f"layer {layer}"):
                layers.append(on_grid(data, layer))
        return np.stack(layers)


class Pixels(NamedTuple):
    """A region's values, which are read as they are sliced, and their own axes over the domain."""

    values: Any
    x: Axis
    y: Axis
    warning: str | None


@contextmanager
def opened_on(array: ArrayFile, x: Axis, y: Axis) -> Iterator[Pixels]:
    """Open the array of a region. Its pixels are inside where they are neither 0 nor NaN."""
    request = Request(array, x.without_jump(), y.without_jump(), gaps=True)
    with _opened(request) as data:
        assert not isinstance(data, list)  # The layers share their region.
        warning = None
        if isinstance(data, Lattice) and data.is_brightness:
            mask, warning = mask_of(data.values)
            data = Lattice(mask)
        warning = warning and f"{array.key}: in {array.path}, {warning}"
        yield Pixels(*placed(data, request, as_pixels=True), warning)


@contextmanager
def _opened(request: Request) -> Iterator[Reading]:
    array = request.array
    path, suffix = array.path, array.path.suffix.lower()
    with located(f"{array.key}: {path}"):
        if array.held:
            yield from_bare_array(array.held.require(), request)
            return
        try:
            if array.is_table:
                yield read_table(request)
                return
            # Python words the reason for a missing or forbidden file better than the libraries do.
            path.open("rb").close()
            if suffix in IMAGE_SUFFIXES:
                yield read_image(request)
            elif suffix == ".npy":
                require_real(stored := archives.open_npy(path))
                yield from_bare_array(stored, request)
            elif suffix == ".npz":
                yield from_variables(archives.read_npz(path), request)
            elif suffix in HDF5_SUFFIXES or hdf5.is_hdf5(path):
                with hdf5.opened(request) as variables:
                    yield from_variables(variables, request)
            elif suffix == ".mat":
                yield from_variables(read_matlab(path, request), request)
            else:
                yield from_variables(archives.read_classic_netcdf(path, request), request)
        except OSError as error:
            raise unreadable(error) from None
