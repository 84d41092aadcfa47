"""The cheapest figures of a field: its integral, and its value at a point."""

from __future__ import annotations

from typing import NamedTuple

from sgmpi.backends.cpu.coefficients import value_at
from sgmpi.case import Array
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.vectors import filled, load, prefetch, total
from sgmpi.model.operator import Weights


class Integral(NamedTuple):
    field: Array
    layout: Layout
    weights: Weights
    share: Array | None
    result: Array
    """One number for the whole field, or one for each layer of a stack."""


@kernel
def integral(a: Integral) -> None:
    """Put this rank's share of Σ w f into the result, with the very bits that energy.py gives."""
    layout = a.layout
    for layer in range(a.result.size):
        a.result[layer] = 0.0
    for j in range(layout.top, layout.top + layout.rows):
        row = filled(0.0)
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at = j * layout.pitch + i
            prefetch(a.field, at + layout.pitch)
            row += (load(a.weights.x, i) * value_at(a.share, j, i)) * load(a.field, at)
        a.result[j % layout.layers if a.result.size > 1 else 0] += a.weights.y[j] * total(row)


class Pick(NamedTuple):
    values: Array
    offsets: Indices
    weights: Array
    shift: float
    result: Array


@kernel
def pick(a: Pick) -> None:
    """Put the weighted sum of a few values, plus the shift, into result[0]."""
    result = 0.0
    for k in range(a.offsets.size):
        result += a.weights[k] * a.values[a.offsets[k]]
    a.result[0] = result + a.shift
