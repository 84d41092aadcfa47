"""MATLAB's files up to v7. Those of v7.3 are HDF5."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sgmpi.case.arrays.data import MAX_BYTES, Request, limit_size, read_as
from sgmpi.case.arrays.variables import Variables, is_settled

MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
"""The classes of MATLAB's arrays of numbers."""

_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_NUMERIC_CLASSES = range(5, 16)
"""The format's codes: for a part that holds numbers or text, and for an array of numbers."""
_ENOUGH_FOR_A_TAG = 1024
"""Compressed bytes."""


def read_matlab(path: Path, request: Request) -> Variables:
    """Return the arrays of numbers. Structs are unpacked only if the array is not outside them."""
    import scipy.io

    with read_as("MATLAB file", "Write it with save -v7 or -v7.3."), path.open("rb") as file:
        _check_variables(file, has_structs=False)
        listed = [entry for entry in scipy.io.whosmat(file) if not entry[0].startswith("__")]
        sizes = {
            name: math.prod(map(int, shape))
            for name, shape, kind in listed
            if kind in MATLAB_NUMBERS
        }
        limit_size(sum(sizes.values()))
        found = scipy.io.loadmat(file, variable_names=list(sizes)) if sizes else {}
        arrays = {name: _dense(found[name]) for name in sizes}
        structs = [name for name, shape, kind in listed if kind == "struct" and shape == (1, 1)]
        if not structs or is_settled(Variables(arrays), request):
            return Variables(arrays)
        limit_size(_check_variables(file, has_structs=True), MAX_BYTES, "bytes")
        found = scipy.io.loadmat(file, variable_names=structs)
        fields = dict(field for name in structs for field in _fields(name, found[name]))
        limit_size(sum(math.prod(field.shape) for field in fields.values()))
        arrays |= {name: _dense(field) for name, field in fields.items()}
        return Variables(arrays, separator=".", needs_name=True)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the arrays of numbers in a struct, and in the structs within it, by their paths."""
    dtype = getattr(value, "dtype", np.dtype(object))
    if dtype.kind in "biufc":
        yield name, value
    elif dtype.names and type(value) is np.ndarray and value.size == 1:
        for field in dtype.names:
            yield from _fields(f"{name}/{field}", value.flat[0][field])


def _check_variables(file: BinaryIO, has_structs: bool) -> int:
    """Check the tags of the arrays of numbers, or of all, and return their unpacked size in bytes.

    SciPy crashes on a part of unknown type. A compressed variable has a checksum instead.
    """
    file.seek(0)
    order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[_HEADER - 2 :])

    def words(place: int) -> tuple[int, ...]:
        file.seek(place)
        return struct.unpack(f"{order}II", file.read(8))

    def check_matrix(place: int, end: int) -> None:
        is_numeric = place < end and words(place + 8)[0] % 256 in _NUMERIC_CLASSES
        while place < end and (is_numeric or has_structs):
            kind, length = words(place)
            if kind == _MATRIX and not is_numeric:
                check_matrix(place + 8, place + 8 + length)
            elif kind % 2**16 not in _PLAIN_TYPES:
                raise ValueError(f"it is damaged at byte {place}")
            # A part of up to 4 bytes has its length next to its type.
            place += 8 if kind >= 2**16 else 8 + -(-length // 8) * 8

    start, size, unpacked = _HEADER, file.seek(0, 2), 0
    while order and start + 8 <= size:
        kind, length = words(start)
        place, start = start + 8, start + 8 + length
        if kind == _MATRIX:
            check_matrix(place, start)
        elif kind == _COMPRESSED and has_structs:
            tag = zlib.decompressobj().decompress(file.read(_ENOUGH_FOR_A_TAG), 8)
            length = struct.unpack(f"{order}II", tag)[1]
        unpacked += length
    file.seek(0)
    return unpacked


def _dense(matrix: Any) -> Any:
    if not hasattr(matrix, "toarray"):
        return np.asarray(matrix)
    matrix = matrix.tocsc()
    matrix.check_format()
    return matrix.toarray()
