"""`matrix-free` in 1D on one rank, where A is tridiagonal and A e = r is solved exactly.

The elimination runs from both ends to the middle, as two chains that do not wait for each other. A
periodic seam is one more edge, which the Sherman-Morrison formula adds.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task, run
from sgmpi.jit.vectors import multiply_add
from sgmpi.model.equation import Model
from sgmpi.schemes.implicit.iteration import Correction
from sgmpi.schemes.implicit.matrix import StepMatrix


class _Line(NamedTuple):
    """The nodes are padded to an odd count. `_factor` turns the first three into their factors."""

    inverse: Array
    """A's row sums, and then one over the pivots."""
    outer: Array
    """-A's entries that face away from the middle, and then those over the pivots."""
    inner: Array
    """The same toward the middle. In the middle row, `outer` is the lower and this the upper."""
    is_free: Array
    r: Array
    d: Array
    first: int
    """The offset of the first node in r and d."""
    last: int
    """The number of the last true node."""
    seam: Array
    """What e loses for each unit of its own step across the seam; empty between walls."""
    ghosts: Any
    meter: Any


class _Rows(NamedTuple):
    """What `_renew` makes a _Line from."""

    line: _Line
    shift: Array
    outer: Array
    inner: Array
    factor: Task
    respond: Task
    """Solves for `response`, without the seam."""
    response: Array
    seam: float


def tridiagonal(
    model: Model, matrix: StepMatrix, shift: Array, d: Array, status: Any, r: Array | None = None
) -> Correction:
    """Factor A. `r` is the field from which to take the residual, by default a new one."""
    layout, part, meter = model.layout, model.grid.x, model.grid.meter
    n, middle = part.size, part.size // 2
    lower, upper, is_free, *factors = np.zeros((6, n | 1))
    is_free[:n] = part.is_free
    lower[:n], _, upper[:n] = model.operator.bands(*matrix.coupling)[0][0].T
    seam = float(lower[0])
    if not part.axis.periodic:  # A ghost beyond a wall is the inner node.
        upper[0] += lower[0]
        lower[n - 1] += upper[n - 1]
    lower[0] = upper[n - 1] = 0.0
    lower[middle + 1 :], upper[middle + 1 :] = upper[middle + 1 :], lower[middle + 1 :].copy()

    r = layout.field() if r is None else r
    response, ghosts = layout.field()[0], model.halo.rules("change", 1)[0]
    per_seam = np.zeros(n * part.axis.periodic)
    inverse, outer, inner = factors
    line = _Line(
        inverse, outer, inner, is_free, r[0], d[0], layout.left, n - 1, per_seam, ghosts, meter
    )
    respond = Task(_solve, line._replace(d=response, seam=per_seam[:0], meter=meter.copy()))
    renewal = Task(
        _renew, _Rows(line, shift[0], lower, upper, Task(_factor, line), respond, response, seam)
    )
    renewal()
    return Correction(Task(_solve, line), r, layout, 0.0, renewal)


@kernel
def _renew(a: _Rows) -> None:
    line, first, last = a.line, a.line.first, a.line.first + a.line.last
    for i in range(line.inverse.size):
        line.inverse[i], line.outer[i], line.inner[i] = a.shift[first + i], a.outer[i], a.inner[i]
    run(a.factor)
    if line.seam.size:
        for i in range(line.r.size):
            line.r[i] = a.response[i] = 0.0
        line.r[first] += 1
        line.r[last] -= 1
        run(a.respond)
        strength = a.seam / (1 + a.seam * (a.response[first] - a.response[last]))
        for i in range(line.seam.size):
            line.seam[i] = strength * a.response[first + i]


@kernel
def _factor(a: _Line) -> None:
    """Keeps the rows' sums in place of their diagonals, so that nothing cancels in a stiff A."""
    middle = a.inverse.size // 2
    from_both = 0.0
    for start, step, toward in ((0, 1, a.outer[middle]), (2 * middle, -1, a.inner[middle])):
        kept = 0.0  # The share of the last pivot that is its row's sum.
        for i in range(start, middle, step):
            row_sum = a.inverse[i] + a.outer[i] * kept
            a.inverse[i] = 1 / (row_sum + a.inner[i]) if a.is_free[i] else 0.0
            kept = row_sum * a.inverse[i] if a.is_free[i] else 1.0
        from_both += toward * kept
    a.inverse[middle] = a.is_free[middle] / (a.inverse[middle] + from_both)
    for i in range(a.inverse.size):
        a.outer[i] *= a.inverse[i]
        a.inner[i] *= a.inverse[i]


@kernel
def _solve(a: _Line) -> None:
    r, d, inverse, outer, inner = a.r[a.first :], a.d[a.first :], a.inverse, a.outer, a.inner
    middle = inverse.size // 2
    low = high = 0.0
    for k in range(middle):
        i, j = np.uint64(k), np.uint64(2 * middle - k)
        r[i] = low = multiply_add(outer[i], low, r[i] * inverse[i])
        r[j] = high = multiply_add(outer[j], high, r[j] * inverse[j])
    low = high = r[middle] * inverse[middle] + outer[middle] * low + inner[middle] * high
    r[middle] = low
    d[middle] += low
    for k in range(1, middle + 1):
        i, j = np.uint64(middle - k), np.uint64(middle + k)
        r[i] = low = inner[i] * low + r[i]
        r[j] = high = inner[j] * high + r[j]
        d[i] += low
        d[j] += high
    across = r[0] - r[a.last]
    for k in range(a.seam.size):
        d[k] -= across * a.seam[k]
    for rule in a.ghosts:
        a.d[rule.ghost] = a.d[rule.source]
    a.meter[0].inner += 1
