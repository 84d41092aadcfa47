"""NetCDF's conventions for packed and missing values, which HDF5 files follow too."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.errors import CaseError

ATTRIBUTES = (
    *("scale_factor", "add_offset", "_Unsigned"),
    *("_FillValue", "missing_value", "valid_min", "valid_max", "valid_range"),
)

_UNWRITTEN = {
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
    "i2": 1 - 2**15,
    "i4": 1 - 2**31,
    "i8": 2 - 2**63,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
}
"""What NetCDF leaves where nothing was written, if a variable has no _FillValue of its own.

Bytes have too few values to spare one, so NetCDF's own tools show all of theirs as numbers.
"""


@dataclass(frozen=True)
class Unpacked:
    """A stored array that gives its true values as it is sliced, with NaN for a missing one."""

    stored: Any
    attributes: Mapping[str, Any]
    is_netcdf: bool
    """In other files the default fill values of plain and of unsigned integers are numbers."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape or ())

    @property
    def dtype(self) -> Any:
        is_scaled = "scale_factor" in self.attributes or "add_offset" in self.attributes
        return (
            np.dtype(float) if is_scaled and self.stored.dtype.kind in "iu" else self.stored.dtype
        )

    def __getitem__(self, index: Any) -> Any:
        packed = self._unsigned(np.asarray(self.stored[index]))
        with np.errstate(all="ignore"):
            values = packed.astype(np.float64)
            values[self._is_missing(packed)] = np.nan
            if "scale_factor" in self.attributes:
                values *= self._decimal("scale_factor")
            if "add_offset" in self.attributes:
                values += self._decimal("add_offset")
        return values

    def _is_missing(self, packed: Any) -> Any:
        marks = [*self._like(packed, "_FillValue"), *self._like(packed, "missing_value")]
        is_missing = np.isin(packed, marks)
        code = self.stored.dtype.str[1:]
        has_default = self.is_netcdf or (
            self.dtype.kind == "f" and code in ("f4", "f8", "i2", "i4")
        )
        if has_default and code in _UNWRITTEN and "_FillValue" not in self.attributes:
            is_missing |= packed == np.array(_UNWRITTEN[code], code)
        ends = self._like(packed, "valid_range")
        for least in (*self._like(packed, "valid_min"), *ends[:1]):
            is_missing |= packed < least
        for most in (*self._like(packed, "valid_max"), *ends[1:2]):
            is_missing |= packed > most
        return is_missing

    def _like(self, packed: Any, name: str) -> Any:
        """An attribute's numbers, rounded as the stored values are."""
        numbers = self._numbers(name)
        return numbers.astype(packed.dtype) if packed.dtype.kind == "f" else self._unsigned(numbers)

    def _unsigned(self, numbers: Any) -> Any:
        """The classic format has only signed integers, and says so where it means others."""
        if numbers.dtype.kind == "i" and "true" in str(self.attributes.get("_Unsigned")).lower():
            return numbers.astype(f"u{self.stored.dtype.itemsize}")
        return numbers

    def _numbers(self, name: str) -> Any:
        numbers = np.ravel(self.attributes.get(name, []))
        try:
            return numbers if numbers.dtype.kind in "iuf" else numbers.astype(str).astype(float)
        except (ValueError, TypeError):
            return np.empty(0)

    def _decimal(self, name: str) -> float:
        """A factor of 0.001 in single precision means 0.001, and not 0.00100000005."""
        numbers = self._numbers(name)
        if numbers.size != 1 or not np.isfinite(numbers[0]):
            raise CaseError(f"its attribute {name} is not one number. Correct or remove it.")
        return float(str(numbers[0]))
