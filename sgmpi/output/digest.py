"""A checksum of a distributed array that does not depend on how the array is split."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sgmpi.case import Array
from sgmpi.case.formulas.random_fields import mixed

_NODES_AT_ONCE = 1 << 15
_LAYER_SHIFT = 21
"""Of the 32 bits that number a row, those above these hold its layer."""


def partial_digest(block: Array, row: int, column: int) -> int:
    """The share of a block whose first node is at (row, column). It has all layers, if any."""
    planes = block if block.ndim == 3 else block[None]
    layers, height, width = planes.shape
    columns = np.arange(column, column + width, dtype=np.uint64)
    total, step = 0, max(1, _NODES_AT_ONCE // max(1, width))
    for first in range(0, layers * height, step):
        k, j = np.divmod(np.arange(first, min(first + step, layers * height)), height)
        bits = np.ascontiguousarray(planes[k, j], np.float64).view(np.uint64)
        rows = ((k << _LAYER_SHIFT) + row + j).astype(np.uint64)[:, None]
        bits += ((rows << np.uint64(32)) + columns + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        total += int(mixed(bits).sum())  # A change to any single node changes the sum.
    return total


def combine(shares: Iterable[dict[str, int]]) -> dict[str, str]:
    """The digests of named arrays, from every rank's shares of them."""
    totals: dict[str, int] = {}
    for share in shares:
        for name, value in share.items():
            totals[name] = totals.get(name, 0) + value
    return {name: f"{total % 2**64:016x}" for name, total in totals.items()}
