"""What a reader of arrays is asked for, what it gives back, and how much it may unpack."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.basics import Array, ArrayFile, Axis
from sgmpi.case.messages import shorten
from sgmpi.errors import CaseError

MAX_VALUES = 50_000_000
"""Of an image or an archive, which every rank unpacks whole."""
MAX_BYTES = 8 * MAX_VALUES


@dataclass(frozen=True)
class Request:
    """An array, and the grid that wants its values."""

    array: ArrayFile
    x: Axis
    y: Axis
    gaps: bool = False
    """Whether values may be missing, as they may outside a region."""
    warns: bool = False
    """Only the block with the first node does, so that not every rank speaks."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.nodes, self.x.nodes

    @property
    def flat(self) -> bool:
        return self.y.nodes == 1

    @property
    def must_cover(self) -> bool:
        """Whether coordinates must reach all over the box, and not only over a region."""
        return not self.gaps or self.array.key == "domain.region"


class Lattice(NamedTuple):
    """Values in rows and columns. An axis without coordinates spans the domain."""

    values: Any
    """Indexed [y, x] by two slices, and perhaps read only then."""
    x: Array | None = None
    y: Array | None = None
    is_listed: bool = False
    """Whether the file gave them point by point."""
    is_brightness: bool = False
    """Whether they are the shades of a picture, from black 0 to white 1."""


class Points(NamedTuple):
    """Values at distinct places that form no lattice."""

    x: Array
    y: Array
    values: Array


Reading = Lattice | Points | list[Lattice | Points]
"""What a reader gives back. A list has one entry for each layer of a stack."""


@dataclass(frozen=True)
class View:
    """Two dimensions of a stored array as rows and columns, read as they are sliced."""

    stored: Any
    dimensions: tuple[int | None, int | None] = (0, 1)
    """Those that are y and x. None adds one of length 1."""
    flipped: tuple[bool, bool] = (False, False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if k is None else self.stored.shape[k] for k in self.dimensions)

    def __getitem__(self, window: tuple[slice, slice]) -> Any:
        index: list[Any] = [0] * len(self.stored.shape)
        sizes = []
        for k, part, size, flipped in zip(
            self.dimensions, window, self.shape, self.flipped, strict=True
        ):
            start, stop, _ = part.indices(size)
            sizes.append(stop - start)
            if k is not None:
                index[k] = slice(size - stop, size - start) if flipped else slice(start, stop)
        block = np.asarray(self.stored[tuple(index)])
        if (self.dimensions[0] or 0) > (self.dimensions[1] or 0):
            block = block.T
        steps = [-1 if flipped else 1 for flipped in self.flipped]
        return block.reshape(sizes)[:: steps[0], :: steps[1]]


def as_rows(stored: Any, request: Request) -> View:
    """An array whose dimensions have no names. A 1D problem takes a row or a column."""
    shape = tuple(stored.shape or ())
    if request.flat and shape and shape[0] > 0 and shape[1:] in ((), (1,)):
        return View(stored, (None, 0))
    if len(shape) == 2 and 0 not in shape and (not request.flat or shape[0] == 1):
        return View(stored)
    cure = (
        "Give one row or one column of values, or two columns: distinct x, and the values"
        if request.flat
        else "Give a 2D array in [y, x] order, or three columns: x, y and the values"
    )
    if request.array.layers and not request.array.is_shared:
        cure += f". For layers that differ, give [layer, {'x' if request.flat else 'y, x'}]"
    raise CaseError(f"{shapes(shape, request)} {cure}.")


def shapes(shape: tuple[int, ...], request: Request) -> str:
    return f"the array has shape {shape}, but the grid has (ny, nx) = {request.shape} nodes."


def require_real(stored: Any) -> None:
    if stored.dtype.kind not in "biuf":
        kind = "complex" if stored.dtype.kind == "c" else f"of type {stored.dtype}"
        raise CaseError(f"the values are {kind}. Save an array of real numbers.")


def limit_size(amount: int, most: int = MAX_VALUES, unit: str = "values") -> None:
    if amount > most:
        raise CaseError(
            f"it unpacks to {amount:,} {unit}, and the limit is {most:,}. "
            "Save less, or use .npy or uncompressed HDF5, of which each rank reads only its part."
        )


@contextmanager
def read_as(kind: str, cure: str) -> Iterator[None]:
    """Around a library's reader, which may answer a damaged file with any kind of error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except CaseError:
        raise
    except Exception as error:
        cause = shorten(str(error) or type(error).__name__)
        raise CaseError(f"this is not a whole {kind} ({cause}). {cure}") from None
