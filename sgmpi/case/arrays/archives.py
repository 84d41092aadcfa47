"""NumPy's files, and classic NetCDF."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case.arrays.data import MAX_BYTES, Request, limit_size, read_as
from sgmpi.case.arrays.packing import ATTRIBUTES, Unpacked
from sgmpi.case.arrays.variables import Dimension, Variables


def open_npy(path: Path) -> Any:
    with read_as(".npy file of numbers", "Write it with numpy.save."):
        return np.lib.format.open_memmap(path, mode="r")


def read_npz(path: Path) -> Variables:
    arrays = {}
    with read_as(".npz file", "Write it with numpy.savez."), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        limit_size(sum(member.file_size for member in members), MAX_BYTES, "bytes")
        for member in members:
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = _member(file)
    return Variables(arrays)


def _member(file: Any) -> Any:
    """Python objects are left packed, since unpickling them could run code."""
    npy = np.lib.format
    is_old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return np.empty(0, object)
    limit_size(math.prod(shape) * dtype.itemsize, MAX_BYTES, "bytes")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_classic_netcdf(path: Path, request: Request) -> Variables:
    import scipy.io

    limit_size(path.stat().st_size, MAX_BYTES, "bytes")
    cure = "Write it as NetCDF-4, or in the classic or the 64-bit offset format."
    with read_as("NetCDF file", cure), path.open("rb") as file:
        if file.read(4) not in (b"CDF\1", b"CDF\2"):
            raise ValueError("its format is not known")
        file.seek(0)
        with scipy.io.netcdf_file(file, mmap=False) as netcdf:
            variables = dict(netcdf.variables)
    arrays = {
        name: Unpacked(
            item.data,
            {k: getattr(item, k) for k in ATTRIBUTES if hasattr(item, k)},
            is_netcdf=not request.array.is_as_released,
        )
        for name, item in variables.items()
    }
    scales = {name: arrays[name] for name, item in variables.items() if item.dimensions == (name,)}
    dimensions = {
        name: [Dimension(dimension, scales.get(dimension)) for dimension in item.dimensions]
        for name, item in variables.items()
    }
    return Variables(arrays, frozenset(scales), dimensions.__getitem__)
