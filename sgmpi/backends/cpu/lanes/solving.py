"""The instructions `factor` and `solve` of batch/code.py. Arrays are indexed [node, lane].

Each lane ends its iteration by its own test, and keeps its d from then on.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from sgmpi.backends.cpu.coefficients import terms_at, value_at
from sgmpi.backends.cpu.physics import step_product, step_residual
from sgmpi.batch.code import System
from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel, pasted
from sgmpi.jit.vectors import any_above, filled, load, load_one, magnitude, store, where_above
from sgmpi.model.iteration_rule import passing_norm
from sgmpi.model.philox import square_root
from sgmpi.model.potential import Term, mean_restoring_force

MEMOS = 3
"""The rows of `Solve.memos`: 1 while a lane iterates, its first ‖r‖, and its last."""
_TINY = 1e-9


@kernel
def factor(arguments: tuple[Array, Indices, Any]) -> None:
    to, width, (shift, lowers, uppers, seams, free) = arguments
    nodes, lanes = len(to) // 4, to.shape[1]
    part, last = nodes * lanes, (nodes - 1) * lanes
    for i in range(0, width[0], LANES):
        # The response to a unit at the first node, less one at the last, gives the seam's factors.
        kept, response = filled(1.0), filled(0.0)
        for j in range(nodes):
            lower, upper, at = value_at(lowers, j, i), value_at(uppers, j, i), j * lanes + i
            row_sum = value_at(shift, j, i) + lower * kept
            inverse = value_at(free, j, i) / (row_sum + upper)
            kept = where_above(inverse, 0.0, row_sum * inverse, 1.0)
            response = inverse * (lower * response + (1.0 * (j == 0) - 1.0 * (j == nodes - 1)))
            store(to, at, inverse)
            store(to, part + at, lower * inverse)
            store(to, 2 * part + at, upper * inverse)
            store(to, 3 * part + at, response)
        for at in range(last - lanes + i, -1, -lanes):
            response = load(to, 3 * part + at) + load(to, 2 * part + at) * response
            store(to, 3 * part + at, response)
        seam = load(seams, i)
        strength = seam / (1.0 + seam * (response - load(to, 3 * part + last + i)))
        for at in range(3 * part + i, 4 * part, lanes):
            store(to, at, strength * load(to, at))


class Solve(NamedTuple):
    d: Array
    width: Indices
    system: System
    terms: Term
    memory: Array
    links: Indices
    """For each node and coupling, the offsets of the coupling in `memory` and of the next d."""
    has_seam: bool
    max_iterations: int
    inverse: Array
    """The factor of that name, times the share of r that is left to A."""
    e: Array
    memos: Array


@kernel
def solve(a: Solve) -> None:
    """All Vectors take each round in turn, so that their long chains of arithmetic overlap."""
    s, lanes, width = a.system, a.d.shape[1], a.width[0]
    for i in range(0, width, LANES):
        store(a.memos, i, filled(1.0))
        store(a.memos, 2 * lanes + i, filled(math.inf))
        for j in range(len(a.d)):
            store(a.d, j * lanes + i, value_at(s.guess, j, i))
    count, goes_on = 0, True
    while goes_on:
        goes_on = False
        for i in range(0, width, LANES):
            if count > 1 and not any_above(load(a.memos, i), 0.0):
                continue
            # Two copies, so that neither has a choice in its loop.
            rr, dd, dr, dad = _residual(a, i, False) if count else _residual(a, i, True)
            is_open = _judge(a, i, count, square_root(rr), square_root(dd))
            # The first copy may round otherwise, so no lane takes its last sums from that.
            if count == 0 or (any_above(is_open, 0.0) and count < a.max_iterations):
                _correct(a, i, is_open)
                goes_on = True
            else:
                # d·r is the energy that the step would gain through its residual. This makes it 0.
                stretch = where_above(0.5 * dad, magnitude(dr), dr / dad, 0.0) + 0.0 * (rr + dd)
                stretch, is_open = where_above(is_open, 0.0, math.nan, stretch), filled(0.0)
                for j in range(len(a.d)):
                    d = load(a.d, j * lanes + i)
                    store(a.d, j * lanes + i, d + (stretch * value_at(s.free, j, i)) * d)
            store(a.memos, i, is_open)
        count += 1


@pasted
def _residual(a: Solve, i: int, is_first: bool) -> Any:
    """Form r, and eliminate upward. Return ‖r‖², ‖d‖², d·r and d·A d."""
    s, lanes, couplings = a.system, a.d.shape[1], a.links.shape[1]
    rr = dd = dr = dad = e = filled(0.0)
    for j in range(len(a.d)):
        at = j * lanes + i
        d, coupling = load(a.d, at), filled(0.0)
        mean, change = mean_restoring_force(terms_at(a.terms, j, i), load(s.u, at), d, is_first)
        if is_first:
            share = _share_of_a(value_at(s.shift, j, i), d, change)
            store(a.inverse, at, share * load(s.factors, at))
        for k in range(2 * j * couplings, 2 * (j + 1) * couplings, 2):
            difference = load(a.d, load_one(a.links, k + 1) + i) - d
            coupling += load(a.memory, load_one(a.links, k) + i) * difference
        product = step_product(value_at(s.shift, j, i), d, coupling)
        r = value_at(s.free, j, i) * step_residual(value_at(s.known, j, i), product, mean)
        wd = value_at(s.weight, j, i) * d
        rr += (value_at(s.weight_of_r, j, i) * r) * r
        dd += (value_at(s.weight_of_d, j, i) * d) * d
        dr += wd * r
        dad += wd * product
        e = load(a.inverse, at) * r + load(s.factors, a.d.size + at) * e
        store(a.e, at, e)
    return rr, dd, dr, dad


@pasted
def _share_of_a(shift: Any, d: Any, change: Any) -> Any:
    """Return A's share of the residual's slope for long waves. The rest is the potential's.

    Correcting for just this share of r is nearly Newton's method, and mostly saves a round.
    """
    product = step_product(shift, d, 0.0)
    # Where d is tiny, the change of a formula's force is nothing but rounding.
    most = where_above(magnitude(d), _TINY, 0.25 * magnitude(product), 0.0)
    return where_above(most, magnitude(change), product / (product + change), 1.0)


@pasted
def _judge(a: Solve, i: int, count: int, norm: Any, norm_d: Any) -> Any:
    """Return 1 in the lanes that need a further correction. One that is not finite needs none."""
    s, lanes = a.system, a.d.shape[1]
    if count == 0:
        store(a.memos, lanes + i, norm)
    first, before = load(a.memos, lanes + i), load(a.memos, 2 * lanes + i)
    store(a.memos, 2 * lanes + i, norm)
    return _still_open(s, i, load(a.memos, i), (first, before, norm), norm_d)


@pasted
def _still_open(s: System, i: int, was_open: Any, norms: Any, norm_d: Any) -> Any:
    """`norms` are those of r: the step's first, the last before this one, and this one."""
    first, before, norm = norms
    floor, floor_per_d = load(s.floor, i), load(s.floor_per_d, i)
    target = passing_norm(load(s.tolerance, i), floor, floor_per_d, norm_d, first)
    is_open = where_above(norm, target, was_open, 0.0)
    return where_above(before, norm, is_open, where_above(norm, load(s.stalled, i), is_open, 0.0))


@pasted
def _correct(a: Solve, i: int, is_open: Any) -> None:
    factors, lanes, part = a.system.factors, a.d.shape[1], a.d.size
    last, e = load(a.e, part - lanes + i), filled(0.0)
    for at in range(part - lanes + i, -1, -lanes):
        d, e = load(a.d, at), load(a.e, at) + load(factors, 2 * part + at) * e
        store(a.d, at, where_above(is_open, 0.0, d + e, d))
    for at in range(i, part * a.has_seam, lanes):
        d = load(a.d, at)
        store(a.d, at, where_above(is_open, 0.0, d - (e - last) * load(factors, 3 * part + at), d))


class SolvePoints(NamedTuple):
    d: Array
    width: Indices
    system: System
    terms: Term
    max_iterations: int


@kernel
def solve_points(a: SolvePoints) -> None:
    """`solve` for runs of one node, which keeps d in the registers."""
    s = a.system
    for i in range(0, a.width[0], LANES):
        terms, u, d = terms_at(a.terms, 0, i), load(s.u, i), load(s.guess, i)
        shift, known = load(s.shift, i), load(s.known, i)
        mean, change = mean_restoring_force(terms, u, d, True)
        r = step_residual(known, step_product(shift, d, 0.0), mean)
        inverse = _share_of_a(shift, d, change) * load(s.factors, i)
        per_r, per_d = square_root(load(s.weight_of_r, i)), square_root(load(s.weight_of_d, i))
        first = before = per_r * magnitude(r)
        is_open = filled(1.0)
        for _ in range(a.max_iterations):
            d = where_above(is_open, 0.0, d + inverse * r, d)
            mean = mean_restoring_force(terms, u, d, False)[0]
            r = step_residual(known, step_product(shift, d, 0.0), mean)
            norm = per_r * magnitude(r)
            is_open = _still_open(s, i, is_open, (first, before, norm), per_d * magnitude(d))
            before = norm
            if not any_above(is_open, 0.0):
                break
        store(a.d, i, where_above(is_open, 0.0, math.nan, d + inverse * r))
