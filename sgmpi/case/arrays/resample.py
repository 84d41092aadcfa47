"""One rank's block of node values, taken from an array on the same or another grid."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgmpi.case.basics import Array, Axis
from sgmpi.case.messages import show
from sgmpi.errors import CaseError

_ROUND_OFF = 1e-9  # in cells of the source


class _Stencil(NamedTuple):
    """Linear interpolation along one axis. `low` and `high` index the joined `windows`."""

    windows: list[slice]
    low: NDArray[np.int64]
    high: NDArray[np.int64]
    weight: Array
    jump: Array
    """What the periodic seam adds to the interpolated value."""


def resample_block(
    source: Any,
    source_x: Axis,
    source_y: Axis,
    x: Axis,
    y: Axis,
    rows: slice,
    cols: slice,
    gaps: bool = False,
) -> Array:
    """Bilinear values of `source[y, x]` at the nodes `[rows, cols]` of the grid x, y.

    Reads only the window that it needs. The jumps of the source's axes are added across their
    seams, so for a field that does not jump, such as v, pass axes without them. With `gaps`,
    NaN is left out of each mean, and results where it had most of the weight.
    """
    if tuple(source.shape) != (source_y.nodes, source_x.nodes):
        raise CaseError(
            f"the array has shape {tuple(source.shape)}, but its own grid has "
            f"{(source_y.nodes, source_x.nodes)} nodes. Give it at every node."
        )
    _check_covers(source_x, x, "x")
    _check_covers(source_y, y, "y")
    j, i = np.arange(*rows.indices(y.nodes)), np.arange(*cols.indices(x.nodes))
    if j.size == 0 or i.size == 0:
        return np.empty((j.size, i.size))
    if (source_x, source_y) == (x, y):
        return _window(source, slice(*rows.indices(y.nodes)), slice(*cols.indices(x.nodes)), gaps)
    return interpolated(source, _stencil(source_x, x, i), _stencil(source_y, y, j), gaps)


def interpolated(source: Any, along_x: _Stencil, along_y: _Stencil, gaps: bool) -> Array:
    window = np.block(
        [[_window(source, r, c, gaps) for c in along_x.windows] for r in along_y.windows]
    )
    is_known = ~np.isnan(window)
    if is_known.all():
        return np.ascontiguousarray(_interpolate(_interpolate(window, along_x).T, along_y).T)
    plain_x, plain_y = (along._replace(jump=0 * along.jump) for along in (along_x, along_y))
    total, weight = (
        _interpolate(_interpolate(values, plain_x).T, plain_y).T
        for values in (np.where(is_known, window, 0.0), is_known * 1.0)
    )
    means = total / np.where(weight > 0.5, weight, np.nan) + along_x.jump + along_y.jump[:, None]
    return np.ascontiguousarray(means)


def _check_covers(source: Axis, target: Axis, name: str) -> None:
    if max(source.start - target.start, target.stop - source.stop) > _ROUND_OFF * source.h:
        raise CaseError(
            f"domain.{name} = {show([target.start, target.stop])} reaches outside the "
            f"{show([source.start, source.stop])} that the data covers. Keep the domain within it."
        )


def _window(source: Any, rows: slice, cols: slice, gaps: bool) -> Array:
    with np.errstate(over="ignore"):
        values = np.array(source[rows, cols], dtype=np.float64, order="C")
    finite = ~np.isinf(values) if gaps else np.isfinite(values)
    if not finite.all():
        j, i = np.argwhere(~finite)[0]
        kind = "NaN or a fill value" if np.isnan(values[j, i]) else values[j, i]
        raise CaseError(
            f"the value at [y, x] = [{rows.start + j}, {cols.start + i}], counted from 0, "
            f"is not finite ({kind}). Give a number at every node."
        )
    return values


def _stencil(source: Axis, target: Axis, index: NDArray[Any]) -> _Stencil:
    # Without the coordinates themselves, which lose digits on a domain far from 0.
    position = (target.start - source.start) / source.h + index * (target.h / source.h)
    node = np.rint(position)
    position = np.where(abs(position - node) <= _ROUND_OFF, node, position).clip(0, source.cells)
    return stencil_at(position, source.nodes, source.jump)


def stencil_at(position: Array, nodes: int, jump: float) -> _Stencil:
    """For fractional indices. Those down to -1 and up to `nodes` lie across a periodic seam."""
    low, high = np.floor(position).astype(np.int64), np.ceil(position).astype(np.int64)
    weight = position - low
    first, last = int(low.min()), int(high.max())
    windows = [slice(nodes - 1, nodes)] if first < 0 else []
    if first < nodes and last >= 0:
        windows.append(slice(max(first, 0), min(last + 1, nodes)))
    if last == nodes:
        windows.append(slice(0, 1))
    crossed = (position - (nodes - 1)).clip(0, 1) + position.clip(-1, 0)
    return _Stencil(windows, low - first, high - first, weight, jump * crossed)


def _interpolate(values: Array, stencil: _Stencil) -> Array:
    """Along the last axis."""
    result = values[:, stencil.low] * (1 - stencil.weight)
    result += values[:, stencil.high] * stencil.weight
    result += stencil.jump
    return result
