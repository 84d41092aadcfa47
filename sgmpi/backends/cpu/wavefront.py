"""Several Chebyshev sweeps in one pass over memory.

The block is cut into strips of columns. Within a strip the sweeps advance together as a wavefront,
each behind the one before by the stencil's reach, so the rows in flight stay in the cache. Every
sweep spoils as many more layers at the rim, which the halo pays for.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgmpi.backends.cpu.stencil import exact_laplacian
from sgmpi.case import Array
from sgmpi.grid.layout import Layout, aligned_zeros, round_up
from sgmpi.jit import BYTES
from sgmpi.jit.compiling import by_type, inline, kernel
from sgmpi.jit.vectors import load, load_one, prefetch, store, store_one, with_item
from sgmpi.model.operator import Edges, Stencil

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
    """The layout of r, of the states and of `inverse`."""
    d: Array
    d_layout: Layout
    inverse: Reals
    """D⁻¹"""
    row_is_free: NDArray[np.bool_]
    stencil: Stencil | Edges
    """N off its diagonal."""
    centre: float
    """N on its diagonal."""
    kept: float
    """The share of eₖ that a damped sweep keeps. `inverse` then has the rest as a factor."""
    omega: Reals
    states: Reals
    rings: Reals
    this_pass: Any


def workspace(layout: Layout, dtype: type, has_edges: bool) -> Reals:
    """Return rings of rows: eₖ for even and for odd k, D⁻¹ r, D⁻¹, and the edges if they differ."""
    strips = -(-layout.columns // (_WIDEST_STRIP - 2 * layout.margin))
    width = round_up(-(-layout.columns // strips) + 2 * layout.margin, _VECTOR)
    return aligned_zeros(
        (4 + 2 * has_edges, layout.top + 1 + (layout.top > 0), width + 2 * _PAD), dtype
    )


@inline
def _copy(source: Reals, start: int, target: Reals, to: int, n: int) -> None:
    for i in range(n):
        store_one(target, to + i, load_one(source, start + i))


@inline
def _clear(target: Reals, start: int, n: int) -> None:
    for i in range(n):
        store_one(target, start + i, 0.0)


@inline
def _scale_residual(r: Array, start: int, scale: float, rings: Reals, at: Any, n: int) -> None:
    """Put D⁻¹ r into its ring. `at` has the offsets of that row and of D⁻¹."""
    kind, (z, inverse) = rings.dtype.type, at
    for i in range(n):
        value = kind(scale * load_one(r, start + i))
        value = value if abs(value) > kind(_NEGLIGIBLE) else kind(0)
        store_one(rings, z + i, load_one(rings, inverse + i) * value)


@inline
def _relax_row(rings: Reals, stencil: Any, at: Any, factors: Any, n: int, soon: Any) -> None:
    """Compute one row of eₖ₊₁. `at` has the offsets of the rows in the rings."""
    (new, old, last, z, inverse), (ahead, ahead_at) = at, soon
    keep, omega, centre, kept = factors
    for i in range(0, n, BYTES // rings.itemsize):
        around = exact_laplacian(stencil, rings, last + i, 0.0)
        if len(stencil.below) > 1:
            around += centre * load(rings, last + i)
        jacobi = load(rings, z + i) + load(rings, inverse + i) * around
        if kept:
            jacobi += kept * load(rings, last + i)
        store(rings, new + i, keep * load(rings, old + i) + omega * jacobi)
        prefetch(ahead, ahead_at + i)


@by_type
def _take_edges(stencil: Any, start: Any, rings: Any, to: Any, n: Any) -> Any:
    """Copy a row of the edges into the rings, where they are aligned and stay in the cache."""

    def by_edge(stencil: Any, start: Any, rings: Any, to: Any, n: Any) -> None:
        ring = rings.shape[1] * rings.shape[2]
        _copy(stencil.east, start, rings, _EAST * ring + to, n)
        _copy(stencil.north, start, rings, _NORTH * ring + to, n)

    return by_edge if stencil.instance_class is Edges else lambda stencil, start, rings, to, n: None


@by_type
def _in_ring(stencil: Any, rings: Any, slot: Any, ring: Any) -> Any:
    """Return the stencil for the row in this slot of the ring that starts at the offset `ring`."""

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
    """Return the ring that holds e after this many sweeps."""
    return _Z if sweep <= 0 else sweep % 2


@kernel
def relax(a: Sweeps) -> None:
    """Take the pass that `this_pass` describes."""
    this, layout, rings, r, d = a.this_pass[0], a.layout, a.rings, a.r, a.d
    done, upto, pitch, field = this.done, this.upto, layout.pitch, a.r.size
    old, new = 2 * field * this.old, 2 * field * (1 - this.old)  # Offsets into the states.
    reach, lag = len(a.stencil.below), a.d_layout.top
    spoiled, slots, line = reach * (upto - done), rings.shape[1], rings.shape[2]
    ring, varies = slots * line, len(a.inverse) > 1
    # The pass gives rows j0 to j1 and columns i0 to i1 of r's layout: all that d has.
    j0, j1 = layout.top - lag, layout.top + layout.rows + lag
    i0, i1 = layout.left - reach, layout.left + layout.columns + reach
    strip, to_d = line - 2 * _PAD - 2 * spoiled, a.d_layout.left - layout.left
    for left in range(i0, i1, strip):
        count = min(strip, i1 - left)
        start, n = left - spoiled, count + 2 * spoiled
        padded = -(-n // _VECTOR) * _VECTOR
        for k in range(len(rings) * slots):
            _clear(rings, k * line + _PAD + n, line - _PAD - n)
        _copy(a.inverse, start, rings, _INVERSE * ring + _PAD, n)
        slot = 0
        for j in range(j0 - lag * (upto - done), j1 + lag * (upto - done)):
            slot = slot + 1 if slot + 1 < slots else 0
            source, here = j * pitch + start, slot * line + _PAD
            inverse = _INVERSE * ring + (here if varies else _PAD)
            _copy(a.inverse, source, rings, inverse, n * varies)
            _scale_residual(r, source, this.scale, rings, (_Z * ring + here, inverse), n)
            _take_edges(a.stencil, source, rings, here, n)
            for k in range(2 if done else 0):
                _copy(
                    a.states, old + k * field + source, rings, (done - 1 + k) % 2 * ring + here, n
                )

            last_row = j - lag * (upto - done)
            in_d = (last_row - j0) * a.d_layout.pitch + left + to_d
            for k in range(done + 1, upto + 1):
                row = j - lag * (k - done)
                at = _wrapped(slot - lag * (k - done), slots)
                here = at * line + _PAD
                if row < j0 - lag * (upto - k):
                    continue
                if not a.row_is_free[row]:
                    _clear(rings, k % 2 * ring + at * line, line)
                    continue
                offsets = (
                    k % 2 * ring + here,
                    (k % 2 if done else _ring(k - 2)) * ring + here,
                    _ring(k - 1) * ring + here,
                    _Z * ring + here,
                    _INVERSE * ring + (here if varies else _PAD),
                )
                omega = a.omega[k - 1]
                factors = (1.0 - omega if k > 1 else 0.0, omega, a.centre, a.kept)  # e₀ is 0.
                # The sweeps take turns to fetch, in halves, the next rows of r and of d.
                turn = (k - done - 1) % 4
                half = turn % 2 * (BYTES // 8)
                soon = (r, source + pitch + half) if turn < 2 else (d, in_d + half)
                stencil = _in_ring(a.stencil, rings, at, offsets[2] - here)
                _relax_row(rings, stencil, offsets, factors, padded, soon)

            if last_row < j0:
                continue
            if upto == this.total:
                e, unscale = _ring(upto) * ring + here + spoiled, this.unscale
                for i in range(count):
                    store_one(d, in_d + i, load_one(d, in_d + i) + unscale * load_one(rings, e + i))
            else:
                for k in range(2):
                    e = _ring(upto - 1 + k) * ring + here + spoiled
                    _copy(rings, e, a.states, new + k * field + last_row * pitch + left, count)
