"""MATLAB's files up to v7. Those of v7.3 are HDF5."""

from __future__ import annotations

import math
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sgmpi.case.arrays.data import limit_size, read_as
from sgmpi.case.arrays.variables import Variables

MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
"""The classes of MATLAB's arrays of numbers."""

_HEADER, _MATRIX = 128, 14
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_NUMERIC_CLASSES = range(5, 16)
"""The format's codes: for a part that holds numbers or text, and for an array of numbers."""


def read_matlab(path: Path) -> Variables:
    """The arrays of numbers. Cells, structures and text are left packed."""
    import scipy.io

    with read_as("MATLAB file", "Write it with save -v7 or -v7.3."), path.open("rb") as file:
        _check_tags(file)
        sizes = {
            name: math.prod(map(int, shape))
            for name, shape, kind in scipy.io.whosmat(file)
            if kind in MATLAB_NUMBERS and not name.startswith("__")
        }
        limit_size(sum(sizes.values()))
        found = scipy.io.loadmat(file, variable_names=list(sizes)) if sizes else {}
        return Variables({name: _dense(found[name]) for name in sizes})


def _check_tags(file: BinaryIO) -> None:
    """SciPy crashes on a part of unknown type. A compressed array has a checksum instead."""
    order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[_HEADER - 2 :])

    def words(place: int) -> tuple[int, ...]:
        file.seek(place)
        return struct.unpack(f"{order}II", file.read(8))

    start, size = _HEADER, file.seek(0, 2)
    while order and start + 8 <= size:
        kind, length = words(start)
        place, start = start + 8, start + 8 + length
        if kind == _MATRIX and length and words(place + 8)[0] % 256 in _NUMERIC_CLASSES:
            while place < start:
                kind, length = words(place)
                if kind % 2**16 not in _PLAIN_TYPES:
                    raise ValueError(f"it is damaged at byte {place}")
                # A part of up to 4 bytes has its length next to its type.
                place += 8 if kind >= 2**16 else 8 + -(-length // 8) * 8
    file.seek(0)


def _dense(matrix: Any) -> Any:
    if not hasattr(matrix, "toarray"):
        return np.asarray(matrix)
    matrix = matrix.tocsc()
    matrix.check_format()
    return matrix.toarray()
