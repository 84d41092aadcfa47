"""NumPy arrays that a program gives in place of a file, and what stands for them in text."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.errors import CaseError

NO_FILE = Path("the array in memory")
"""What messages show in place of a path."""
_PLACEHOLDER_KEY = "array"


@dataclass(frozen=True)
class HeldArray:
    """A private copy of the user's array. Two are equal if shape, type and values are."""

    description: str
    values: Any = field(default=None, compare=False, repr=False)
    """None in a case that was read back from text, which keeps only the description."""

    def __str__(self) -> str:
        return "a NumPy array"

    def placeholder(self) -> dict[str, str]:
        return {_PLACEHOLDER_KEY: self.description}

    def require(self) -> Any:
        if self.values is None:
            raise CaseError(
                "a stored case does not hold its values. "
                "Run the script that defines it, or give a file in its place."
            )
        return self.values


def unmasked(given: Any) -> Any:
    """Return a plain array, with NaN for the numbers that a masked array, or its rows, hide."""
    array = np.ma.asarray(given) if isinstance(given, list | tuple) else given
    if np.ma.is_masked(array) and array.dtype.kind in "biuf":
        return np.ma.filled(array.astype(np.float64), np.nan)
    return np.asarray(array)


def held(given: Any, key: str) -> HeldArray | None:
    """Return a HeldArray for an array or for its placeholder, and None for any other value."""
    if isinstance(given, HeldArray):
        return given
    if isinstance(given, Mapping) and list(given) == [_PLACEHOLDER_KEY]:
        return HeldArray(str(given[_PLACEHOLDER_KEY]))
    if not isinstance(given, np.ndarray) or given.ndim == 0:
        return None
    if given.dtype.kind not in "biuf":
        raise CaseError(f"{key}: the values are of type {given.dtype}. Give real numbers.")
    values = np.array(unmasked(given), order="C")
    values.flags.writeable = False
    checksum = hashlib.sha256(values.reshape(-1).view(np.uint8).data).hexdigest()[:16]
    return HeldArray(f"shape {values.shape}, {values.dtype}, sha256 {checksum}", values)
