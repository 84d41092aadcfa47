"""The arrays of a stack: [layer, y, x], or [layer, x] in 1D. One without layers serves them all.

A reader gives an array with layers as a list, and each entry is then placed like any other array.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.case.arrays.coordinates import counts
from sgmpi.case.arrays.data import Lattice, Points, Reading, Request, as_rows
from sgmpi.errors import CaseError


def is_layer(name: str) -> bool:
    """Return whether a dimension, an array or a column of this name counts the layers."""
    return name.rpartition("/")[2].strip().lower() in ("layer", "layers")


def has_layers(shape: tuple[int, ...], request: Request) -> bool:
    """Return whether the first index of an array, whose dimensions have no names, is the layer."""
    array = request.array
    if not array.layers or len(shape) != 2 or not request.flat:
        return bool(array.layers) and len(shape) == 3
    rows, columns = shape
    if rows == 1 or columns > 2 or columns == request.x.nodes:
        return rows > 1
    # What is left may also be a column of values along x, or columns of x and the values.
    fits = rows == array.layers and array.resample and not array.is_shared
    if columns == 2 and fits and array.coordinates is None:
        raise CaseError(
            f"its {rows} rows may be the layers, or may each hold an x and a value. "
            "Add coordinates = false for the first, or coordinates = true for the second."
        )
    return fits if columns == 1 else array.coordinates is False


def each_layer(
    read: Callable[[int], Lattice | Points], count: int, request: Request, labels: Any = None
) -> list[Lattice | Points]:
    """Read the `count` layers of an array, in the order of their labels if they have any."""
    array, axes = request.array, "x" if request.flat else "y, x"
    if array.is_shared or count != array.layers:
        cause, cure = (
            ("the layers share this value", f"Give one array [{axes}].")
            if array.is_shared
            else (
                f"stack.layers is {array.layers}",
                f"Give [layer, {axes}] with {array.layers}, or one array [{axes}] for all.",
            )
        )
        if request.flat and count == 2:
            cure += " If its two rows are x and the values, add coordinates = true."
        elif request.flat and array.is_table and count == array.layers + 1:
            cure += " If its first row holds labels, add header = true."
        raise CaseError(f"the array has {count} layer{'s' * (count != 1)}, but {cause}. {cure}")
    if labels is None:
        return [read(k) for k in range(count)]
    if not counts(np.sort(labels)):
        raise CaseError(f"its layers are not numbered from 0 to {count - 1}. Number them so.")
    return [read(k) for k in np.argsort(labels).tolist()]


def as_values(stored: Any, request: Request, x: Any = None, labels: Any = None) -> Reading:
    """Take an array whose dimensions have no names as plain values, with or without layers."""
    if not has_layers(tuple(stored.shape or ()), request):
        return Lattice(as_rows(stored, request), x)

    def read(k: int) -> Lattice:
        return Lattice(as_rows(OneLayer(stored, k), request), x)

    return each_layer(read, stored.shape[0], request, labels)


@dataclass(frozen=True)
class OneLayer:
    """One layer of a stored array, which is read as it is sliced."""

    stored: Any
    layer: int
    dimension: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n for k, n in enumerate(self.stored.shape) if k != self.dimension)

    @property
    def dtype(self) -> Any:
        return self.stored.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        return self.stored[(*index[: self.dimension], self.layer, *index[self.dimension :])]
