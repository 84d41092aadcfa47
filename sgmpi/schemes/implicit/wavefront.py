"""Several Chebyshev sweeps in one pass over memory.

The block is cut into strips of columns. Within a strip the sweeps advance together as a wavefront,
each one row behind the one before, so the rows in flight stay in the cache. Every sweep spoils one
more layer at the rim, which the halo pays for.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgmpi.case import Array
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.vectors import BYTES, load, prefetch, store

Reals = NDArray[Any]

_WIDEST_STRIP = 640
# Rows are padded to whole vectors, so that no loop has a scalar remainder.
_VECTOR = BYTES // 4
_PAD = 16
# The rings after the two of e.
_Z, _INVERSE = 2, 3
# Smaller values, relative to ‖r‖, would decay into subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-20


def workspace(columns: int, depth: int, gy: int, dtype: type) -> Reals:
    """Four rings of rows, aligned to cache lines: eₖ for even and for odd k, D⁻¹ r, and D⁻¹."""
    inner = columns - 2 * depth
    strips = -(-inner // (_WIDEST_STRIP - 2 * depth))
    width = -(-(-(-inner // strips) + 2 * depth) // _VECTOR) * _VECTOR
    shape = (4, (depth + 1) * gy + 1, width + 2 * _PAD)
    size = shape[0] * shape[1] * shape[2]
    memory: Reals = np.zeros(size + 16, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + size].reshape(shape)


@inline
def _copy(source: Reals, target: Reals, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@inline
def _scale_residual(r: Array, factor: float, inverse: Reals, out: Reals, n: int) -> None:
    kind = out.dtype.type
    for i in range(n):
        value = kind(factor * r[i])
        out[i] = inverse[i] * (value if abs(value) > kind(_NEGLIGIBLE) else kind(0))


@inline
def _relax(rings: Reals, at: Any, weights: Any, n: int, soon: Array, soon_at: int) -> None:
    """One row of eₖ₊₁. `at` has the offsets of the rows in `rings`.

    Opposite neighbours are added first, so that a mirrored or wrapped ghost gets exactly the value
    that its owner computes.
    """
    new, old, south, middle, north, z, inverse = at
    cx, cy, omega, keep = weights
    for i in range(0, n, BYTES // rings.itemsize):
        around = cx * (load(rings, middle + i - 1) + load(rings, middle + i + 1))
        around = around + cy * (load(rings, south + i) + load(rings, north + i))
        jacobi = load(rings, z + i) + load(rings, inverse + i) * around
        store(rings, new + i, keep * load(rings, old + i) + omega * jacobi)
        prefetch(soon, soon_at + i)


@inline
def _ring(sweep: int) -> int:
    """Where e is after this many sweeps."""
    return _Z if sweep <= 0 else sweep % 2


@kernel
def sweep(
    inverse: Reals,
    row_is_free: NDArray[np.bool_],
    cx: Any,
    cy: Any,
    margin: tuple[int, int],
    rings: Reals,
    r: Array,
    d: Array,
    old: Reals,
    new: Reals,
    omega: Reals,
    done: int,
    upto: int,
    total: int,
    scale: float,
    unscale: float,
) -> None:
    """Sweeps done + 1 to `upto`, of `total`, for the right-hand side r times `scale`.

    The first pass starts from e₁ and later ones from `old`. The last adds e times `unscale` to d,
    ghosts included, and earlier ones leave their state in `new`.
    """
    gy = min(margin[0], 1)
    sweeps, slots, width = upto - done, rings.shape[1], rings.shape[2] - 2 * _PAD
    z, inverses = rings[_Z], rings[_INVERSE]
    line, ring = rings.shape[2], slots * rings.shape[2]
    varies = inverse.shape[0] > 1
    # The pass gives rows j0 to j1 and columns i0 to i1 of r's frame: those of d.
    j0, j1 = margin[0] - gy, r.shape[0] - margin[0] + gy
    i0, i1 = margin[1] - 1, r.shape[1] - margin[1] + 1
    for left in range(i0, i1, width - 2 * sweeps):
        count = min(width - 2 * sweeps, i1 - left)
        start, n = left - sweeps, count + 2 * sweeps
        padded = -(-n // _VECTOR) * _VECTOR
        rings[:, :, _PAD + n :] = 0
        _copy(inverse[0, start:], inverses[0, _PAD:], n)
        slot = 0
        for j in range(j0 - gy * sweeps, j1 + gy * sweeps):
            slot = slot + 1 if slot + 1 < slots else 0
            inverse_j = inverses[slot if varies else 0, _PAD:]
            if varies:
                _copy(inverse[j, start:], inverse_j, n)
            _scale_residual(r[j, start:], scale, inverse_j, z[slot, _PAD:], n)
            if done > 0:
                _copy(old[0, j, start:], rings[(done - 1) % 2, slot, _PAD:], n)
                _copy(old[1, j, start:], rings[done % 2, slot, _PAD:], n)

            next_r = (j + 1) * r.shape[1] + start
            next_d = (j - gy * sweeps - j0) * d.shape[1] + left - i0
            at = slot
            for k in range(done + 1, upto + 1):
                row, above = j - gy * (k - done), at
                at = at - 1 if at > 0 else slots - 1
                below = at - 1 if at > 0 else slots - 1
                if row < j0 - gy * (upto - k):
                    continue
                if not row_is_free[row]:
                    rings[k % 2, at, :] = 0
                    continue
                before, here = _ring(k - 1) * ring + _PAD, at * line + _PAD
                offsets = (
                    k % 2 * ring + here,
                    (_ring(k - 2) if done == 0 else k % 2) * ring + here,
                    before + below * line,
                    before + at * line,
                    before + above * line,
                    _Z * ring + here,
                    _INVERSE * ring + (here if varies else _PAD),
                )
                weight = omega[k - 1]
                keep = 1.0 - weight if k > 1 else 0.0  # e₀ is 0.
                # The sweeps take turns to fetch, in halves, the next rows of r and of d.
                turn = (k - done - 1) % 4
                soon, soon_at = (r, next_r) if turn < 2 else (d, next_d)
                soon_at += turn % 2 * (BYTES // 8)
                _relax(rings, offsets, (cx, cy, weight, keep), padded, soon, soon_at)

            row = j - gy * sweeps
            if row < j0:
                continue
            e = rings[_ring(upto), at, _PAD + sweeps :]
            if upto == total:
                target = d[row - j0, left - i0 :]
                for i in range(count):
                    target[i] += unscale * e[i]
            else:
                _copy(rings[_ring(upto - 1), at, _PAD + sweeps :], new[0, row, left:], count)
                _copy(e, new[1, row, left:], count)
