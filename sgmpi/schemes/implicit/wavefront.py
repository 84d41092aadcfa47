"""Several Chebyshev sweeps in one pass over memory.

The block is cut into strips of columns. Within a strip the sweeps advance together as a wavefront,
each behind the one before by the stencil's reach, so the rows in flight stay in the cache. Every
sweep spoils as many more layers at the rim, which the halo pays for.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgmpi.case import Array
from sgmpi.grid.layout import Layout, aligned_zeros, round_up
from sgmpi.jit import BYTES
from sgmpi.jit.compiling import by_type, inline, kernel
from sgmpi.jit.vectors import load, prefetch, store, with_item
from sgmpi.model.operator import Edges, Stencil, exact_laplacian

Reals = NDArray[Any]

_WIDEST_STRIP = 640
# Rows are padded to whole vectors, so that no loop has a scalar remainder.
_VECTOR = BYTES // 4
_PAD = 16
# The rings after the two of e.
_Z, _INVERSE, _EAST, _NORTH = 2, 3, 4, 5
# Smaller values, relative to ‖r‖, would decay into subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-20

PASS = np.dtype(
    [(name, np.int64) for name in ("done", "upto", "total", "old")]
    + [(name, np.float64) for name in ("scale", "unscale")]
)
"""A pass does sweeps `done` + 1 to `upto`, of `total`, for the right-hand side r times `scale`.

The first pass starts from e₁, and later ones from the state `old`. The last adds e times `unscale`
to d, ghosts included, and earlier ones leave e in the other state.
"""


class Sweeps(NamedTuple):
    r: Array
    layout: Layout
    """Of r, the states and `inverse`."""
    d: Array
    d_layout: Layout
    inverse: Reals
    """D⁻¹"""
    row_is_free: NDArray[np.bool_]
    stencil: Stencil | Edges
    """N off its diagonal."""
    centre: float
    """N on its diagonal."""
    omega: Reals
    states: Reals
    rings: Reals
    this_pass: Any


def workspace(layout: Layout, dtype: type, has_edges: bool) -> Reals:
    """Rings of rows: eₖ for even and for odd k, D⁻¹ r, D⁻¹, and the edges if they differ."""
    strips = -(-layout.columns // (_WIDEST_STRIP - 2 * layout.margin))
    width = round_up(-(-layout.columns // strips) + 2 * layout.margin, _VECTOR)
    return aligned_zeros(
        (4 + 2 * has_edges, layout.top + 1 + (layout.top > 0), width + 2 * _PAD), dtype
    )


@inline
def _copy(source: Reals, target: Reals, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@inline
def _clear(row: Reals) -> None:
    for i in range(row.size):
        row[i] = 0


@inline
def _scale_residual(r: Array, factor: float, inverse: Reals, out: Reals, n: int) -> None:
    kind = out.dtype.type
    for i in range(n):
        value = kind(factor * r[i])
        out[i] = inverse[i] * (value if abs(value) > kind(_NEGLIGIBLE) else kind(0))


@inline
def _relax_row(a: Sweeps, stencil: Any, at: Any, k: int, n: int, soon: Any) -> None:
    """One row of eₖ₊₁. `at` has the offsets of the rows in the rings."""
    rings, (new, old, last, z, inverse), (ahead, ahead_at) = a.rings, at, soon
    omega = a.omega[k - 1]
    keep = 1.0 - omega if k > 1 else 0.0  # e₀ is 0.
    for i in range(0, n, BYTES // rings.itemsize):
        around = exact_laplacian(stencil, rings, last + i, 0.0)
        if len(stencil.below) > 1:
            around += a.centre * load(rings, last + i)
        jacobi = load(rings, z + i) + load(rings, inverse + i) * around
        store(rings, new + i, keep * load(rings, old + i) + omega * jacobi)
        prefetch(ahead, ahead_at + i)


@by_type
def _take_edges(stencil: Any, rings: Any, slot: Any, start: Any, n: Any) -> Any:
    """Copy a row of them into the rings, where they are aligned and stay in the cache."""

    def by_edge(stencil: Any, rings: Any, slot: Any, start: Any, n: Any) -> None:
        _copy(stencil.east[start:], rings[_EAST, slot, _PAD:], n)
        _copy(stencil.north[start:], rings[_NORTH, slot, _PAD:], n)

    return (
        by_edge if stencil.instance_class is Edges else lambda stencil, rings, slot, start, n: None
    )


@by_type
def _in_ring(stencil: Any, rings: Any, slot: Any, ring: Any) -> Any:
    """The stencil for the row in this slot of the ring that starts at the offset `ring`."""

    def uniform(stencil: Any, rings: Any, slot: Any, ring: Any) -> Any:
        below, above = _round_the_ring(stencil, slot, rings.shape[1], rings.shape[2])
        return Stencil(stencil.x, stencil.y, below, above, stencil.diagonal)

    def by_edge(stencil: Any, rings: Any, slot: Any, ring: Any) -> Any:
        below, above = _round_the_ring(stencil, slot, rings.shape[1], rings.shape[2])
        return Edges(rings[_EAST], rings[_NORTH], 1.0, -ring, below, above)

    return by_edge if stencil.instance_class is Edges else uniform


@inline
def _round_the_ring(stencil: Any, slot: int, slots: int, line: int) -> Any:
    below, above = stencil.below, stencil.above
    for k in range(len(below) if slots > 1 else 0):
        below = with_item(below, k, (_wrapped(slot - k - 1, slots) - slot) * line)
        above = with_item(above, k, (_wrapped(slot + k + 1 - slots, slots) - slot) * line)
    return below, above


@inline
def _wrapped(slot: int, slots: int) -> int:
    return slot + slots if slot < 0 else slot


@inline
def _ring(sweep: int) -> int:
    """Where e is after this many sweeps."""
    return _Z if sweep <= 0 else sweep % 2


@kernel
def relax(a: Sweeps) -> None:
    """The pass that `this_pass` describes."""
    this, layout, rings, r, d = a.this_pass[0], a.layout, a.rings, a.r, a.d
    done, upto, old, new = this.done, this.upto, a.states[this.old], a.states[1 - this.old]
    reach, lag = len(a.stencil.below), a.d_layout.top
    spoiled, slots, line = reach * (upto - done), rings.shape[1], rings.shape[2]
    z, inverses, ring, varies = rings[_Z], rings[_INVERSE], slots * line, len(a.inverse) > 1
    # The pass gives rows j0 to j1 and columns i0 to i1 of r's layout: all that d has.
    j0, j1 = layout.top - lag, layout.top + layout.rows + lag
    i0, i1 = layout.left - reach, layout.left + layout.columns + reach
    strip, to_d = line - 2 * _PAD - 2 * spoiled, a.d_layout.left - layout.left
    for left in range(i0, i1, strip):
        count = min(strip, i1 - left)
        start, n = left - spoiled, count + 2 * spoiled
        padded = -(-n // _VECTOR) * _VECTOR
        for k in range(len(rings) * slots):
            _clear(rings[k // slots, k % slots, _PAD + n :])
        _copy(a.inverse[0, start:], inverses[0, _PAD:], n)
        slot = 0
        for j in range(j0 - lag * (upto - done), j1 + lag * (upto - done)):
            slot = slot + 1 if slot + 1 < slots else 0
            inverse_j = inverses[slot if varies else 0, _PAD:]
            if varies:
                _copy(a.inverse[j, start:], inverse_j, n)
            _scale_residual(r[j, start:], this.scale, inverse_j, z[slot, _PAD:], n)
            _take_edges(a.stencil, rings, slot, j * layout.pitch + start, n)
            if done > 0:
                _copy(old[0, j, start:], rings[(done - 1) % 2, slot, _PAD:], n)
                _copy(old[1, j, start:], rings[done % 2, slot, _PAD:], n)

            last_row = j - lag * (upto - done)
            next_r = (j + 1) * r.shape[1] + start
            next_d = (last_row - j0) * d.shape[1] + left + to_d
            at = slot
            for k in range(done + 1, upto + 1):
                row, at = j - lag * (k - done), _wrapped(at - lag, slots)
                if row < j0 - lag * (upto - k):
                    continue
                if not a.row_is_free[row]:
                    _clear(rings[k % 2, at])
                    continue
                here = at * line + _PAD
                offsets = (
                    k % 2 * ring + here,
                    (_ring(k - 2) if done == 0 else k % 2) * ring + here,
                    _ring(k - 1) * ring + here,
                    _Z * ring + here,
                    _INVERSE * ring + (here if varies else _PAD),
                )
                # The sweeps take turns to fetch, in halves, the next rows of r and of d.
                turn = (k - done - 1) % 4
                half = turn % 2 * (BYTES // 8)
                soon = (r, next_r + half) if turn < 2 else (d, next_d + half)
                _relax_row(
                    a, _in_ring(a.stencil, rings, at, offsets[2] - here), offsets, k, padded, soon
                )

            if last_row < j0:
                continue
            e = rings[_ring(upto), at, _PAD + spoiled :]
            if upto == this.total:
                target, unscale = d[last_row - j0, left + to_d :], this.unscale
                for i in range(count):
                    target[i] += unscale * e[i]
            else:
                before = rings[_ring(upto - 1), at, _PAD + spoiled :]
                _copy(before, new[0, last_row, left:], count)
                _copy(e, new[1, last_row, left:], count)
