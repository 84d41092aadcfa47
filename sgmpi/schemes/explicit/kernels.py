"""One pass over the block, which takes one or several stages: each a kick, and then a drift.

All is done in place. A drift trails its kick by the stencil's reach in rows, so that no kick meets
a row that has moved already. Further stages follow as a wavefront, while the rows are in the cache.
Each stage spoils `reach` layers of the halo where the block is open. At a wall, and across a seam
in x that the rank has to itself, the ghosts are filled anew instead.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.halo import fill_columns, fill_row
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.vectors import filled, load, prefetch, store, total
from sgmpi.model.coefficients import part, row_start, times
from sgmpi.model.operator import Edges, Stencil, Weights, laplacian
from sgmpi.model.potential import pull, slope
from sgmpi.model.state import DISSIPATED, LOAD_HEAT, WORK

STAGE = np.dtype(
    [(name, np.float64) for name in ("closing", "opening", "uniform")]
    + [("drift", np.int64)]
    + [(name, np.float64) for name in ("closing_work", "opening_work", "heat", "loss", "load_loss")]
)
"""Where two steps meet, one force serves the `closing` kick of one and the `opening` kick of the
next. They stay two kicks, so that a batch may end between them with the same bits. Other stages
have only `opening`. `drift` says which drift follows, and is -1 for none. The rest are sums for
the budget: twice the mean power in each kick, the power lost on moving walls, twice the loss, and
the loads' part of that.
"""


class Pass(NamedTuple):
    u: Array
    v: Array
    layout: Layout
    weights: Weights
    alpha: Stencil | Edges
    potential: Any
    mass: Array | None
    per_mass: Array | None
    share: Array | None
    spring: Array | None
    load_share: Array | None
    """The part of the damping that is the loads'."""
    tally: Array | None
    phi: Array
    source: Array
    scratch: Array
    """One row."""
    moves_x: Array
    """1 in the columns that take kicks, ghosts included, and else 0."""
    moves_y: Array
    columns: tuple[int, int]
    """The range of those."""
    is_open: tuple[int, int]
    """Whether the halo below and above the block takes kicks."""
    ghost_columns: Any
    ghost_rows: Any
    travel: tuple[Array, ...]
    """For each drift, how far a unit of v carries u."""
    decay: tuple[Array, ...]
    """What is then left of it."""
    is_driven: bool
    is_damped: bool
    stages: Any
    counts: Any
    budget: Array


@kernel
def take_pass(a: Pass) -> None:
    layout, count = a.layout, a.counts[0]
    lag = min(len(a.alpha.below), layout.top)
    bottom, top = layout.top, layout.top + layout.rows
    for front in range(bottom - a.is_open[0] * lag * (count - 1), top + 2 * lag * count):
        for k in range(count):
            stage, spare, j = a.stages[k], lag * (count - 1 - k), front - 2 * lag * k
            first, stop = bottom - a.is_open[0] * spare, top + a.is_open[1] * spare
            if first <= j < stop and a.moves_y[j]:
                _kick(a, stage, j)
            j -= lag
            if first <= j < stop and a.moves_y[j] and stage.drift >= 0:
                _drift(a, stage, j)
            if k < count - 1:
                if first <= j < stop:
                    fill_columns(a.u, a.ghost_columns, j, j + 1)
                for rule in a.ghost_rows:
                    if j == max(rule.ghost, rule.source):
                        fill_row(a.u, rule)
    for k in range(count):
        stage = a.stages[k]
        a.budget[WORK] += 0.5 * stage.closing * stage.closing_work
        a.budget[WORK] += 0.5 * stage.opening * stage.opening_work
        a.budget[DISSIPATED] += stage.closing * stage.heat
        a.budget[DISSIPATED] += stage.opening * stage.heat
        a.budget[DISSIPATED] += 0.5 * stage.loss
        a.budget[LOAD_HEAT] += 0.5 * stage.load_loss
        stage.closing_work = stage.opening_work = stage.loss = stage.load_loss = 0.0


@inline
def _kick(a: Pass, stage: Any, j: int) -> None:
    """v += b dt (div(α ∇u) - φ V'(u) + source)/m, whose work is b dt Σ w source (v + v⁺)/2."""
    phi, source, start = row_start(a.phi, j), row_start(a.source, j), j * a.layout.pitch
    closing, opening, uniform = stage.closing, stage.opening, stage.uniform
    # A wide stencil's weights and the potential's constants would not fit into the registers.
    is_wide = len(a.alpha.below) > 1
    for i in range(a.columns[0], a.columns[1] if is_wide else 0, LANES):
        store(a.scratch, i, _restoring(a, phi + i, load(a.u, start + i)))
        prefetch(a.u, start + i + a.alpha.above[-1])
        prefetch(a.v, start + i)
    closing_work = opening_work = filled(0.0)
    for i in range(a.columns[0], a.columns[1], LANES):
        u, v, moves = load(a.u, start + i), load(a.v, start + i), load(a.moves_x, i)
        held = load(a.scratch, i) if is_wide else _restoring(a, phi + i, u)
        force = laplacian(a.alpha, a.u, start + i, u) - held - part(u, a.spring, j, i)
        if a.is_driven:
            drive = load(a.source, source + i) + times(uniform, a.share, j, i)
            force = times(moves, a.per_mass, j, i) * (force + drive)
            between = v + closing * force
            after = between + opening * force
            drive *= times(moves * load(a.weights.x, i), a.tally, j, i)
            closing_work += drive * (v + between)
            opening_work += drive * (between + after)
        else:
            force *= times(moves, a.per_mass, j, i)
            after = (v + closing * force) + opening * force
        store(a.v, start + i, after)
    if a.is_driven:
        stage.closing_work += a.weights.y[j] * total(closing_work)
        stage.opening_work += a.weights.y[j] * total(opening_work)


@inline
def _restoring(a: Pass, phi: int, u: Any) -> Any:
    return pull(a.potential, load(a.phi, phi), slope(a.potential, u))


@inline
def _drift(a: Pass, stage: Any, j: int) -> None:
    """The exact flow of u' = v, m v' = -β v, which loses Σ w m (v² - v⁺²)/2."""
    travel, decay, start = a.travel[stage.drift], a.decay[stage.drift], j * a.layout.pitch
    row, loss, load_loss = row_start(travel, j), filled(0.0), filled(0.0)
    for i in range(a.columns[0], a.columns[1], LANES):
        v = load(a.v, start + i)
        store(a.u, start + i, load(a.u, start + i) + load(travel, row + i) * v)
        if a.is_damped:
            after = load(decay, row + i) * v
            store(a.v, start + i, after)
            w = times(load(a.weights.x, i) * load(a.moves_x, i), a.mass, j, i)
            w = times(w, a.tally, j, i)
            loss += w * ((v - after) * (v + after))
            load_loss += part(w * ((v - after) * (v + after)), a.load_share, j, i)
    if a.is_damped:
        stage.loss += a.weights.y[j] * total(loss)
        stage.load_loss += a.weights.y[j] * total(load_loss)
