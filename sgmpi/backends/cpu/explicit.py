"""The loop of the explicit scheme: one pass takes one or several stages, each a kick and a drift.

All is done in place. A drift trails its kick by the stencil's reach in rows, so that no kick meets
a row that has moved already. Further stages follow as a wavefront, while the rows are in the cache.
Each stage spoils `reach` layers of the halo where the block is open. At a wall, and across a seam
in x that the rank has to itself, the ghosts are filled anew instead.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types

from sgmpi.backends.cpu.coefficients import part, row_start, terms_at, value_at
from sgmpi.backends.cpu.layers import couple_tension
from sgmpi.backends.cpu.physics import force
from sgmpi.backends.cpu.stencil import laplacian
from sgmpi.case import Array
from sgmpi.grid.halo import fill_columns, fill_row
from sgmpi.jit import LANES
from sgmpi.jit.compiling import by_type, kernel, pasted
from sgmpi.jit.vectors import filled, load, prefetch, store, total
from sgmpi.model.equation import Coefficients
from sgmpi.model.potential import restoring_force
from sgmpi.model.source import Drive
from sgmpi.model.state import DISSIPATED, LOAD_HEAT, WORK

STAGE = np.dtype(
    [(name, np.float64) for name in ("closing", "opening", "uniform")]
    + [(name, np.int64) for name in ("drift", "records", "recalls")]
    + [(name, np.float64) for name in ("closing_work", "opening_work", "heat", "loss", "load_loss")]
)
"""Where two steps meet, one force serves the `closing` kick of one and the `opening` kick of the
next. They stay two kicks, so that a batch may end between them with the same bits. Other stages
have only `opening`. `drift` says which drift follows, and is -1 for none. The stage that ends a
batch `records` its acceleration, and the one that begins the next `recalls` it, if the Pass has
room for that. The rest are sums for the budget: twice the mean power in each kick, the power lost
on moving walls, twice the loss, and the loads' part of that.
"""


class Reach(NamedTuple):
    """Which nodes and ghosts a pass moves, and how it fills the other ghosts."""

    moves_x: Array
    """1 in the columns that take kicks, ghosts included, and else 0."""
    moves_y: Array
    start: int
    stop: int
    """The range of those columns."""
    is_open_below: int
    is_open_above: int
    """Whether the halo on that side of the block takes kicks."""
    ghost_columns: Any
    ghost_rows: Any


class Flow(NamedTuple):
    """What the drifts do: see schemes/explicit/drifts.py."""

    travel: tuple[Array, ...]
    """For each drift, how far a unit of v carries u."""
    decay: tuple[Array, ...]
    """For each drift, what is left of a unit of v."""
    is_damped: bool
    load_share: Array | None
    """The part of the damping that is the loads'."""
    tally: Array | None


class Pass(NamedTuple):
    u: Array
    v: Array
    coefficients: Coefficients
    per_mass: Array | None
    spring: Array | None
    drive: Drive
    is_driven: bool
    flow: Flow
    reach: Reach
    recorded: Array | None
    """The acceleration at the end of the last batch. None leaves its code out of the loop."""
    scratch: Array
    """One row."""
    stages: Any
    taken: Any
    """An array of one: how many of the stages this pass takes."""
    budget: Array


@kernel
def take_pass(a: Pass) -> None:
    layout, reach, count = a.coefficients.layout, a.reach, a.taken[0]
    layers = layout.layers  # j counts the rows of one layer.
    bottom, top = layout.top // layers, (layout.top + layout.rows) // layers
    lag = min(len(a.coefficients.alpha.below), bottom)
    for front in range(bottom - reach.is_open_below * lag * (count - 1), top + 2 * lag * count):
        for k in range(count):
            stage, spare, j = a.stages[k], lag * (count - 1 - k), front - 2 * lag * k
            first, stop = bottom - reach.is_open_below * spare, top + reach.is_open_above * spare
            if first <= j < stop and reach.moves_y[j * layers]:
                for row in range(j * layers, (j + 1) * layers):
                    if not _recall(a.recorded, a, stage, row):
                        _kick(a, stage, row)
            j -= lag
            if first <= j < stop and reach.moves_y[j * layers] and stage.drift >= 0:
                for row in range(j * layers, (j + 1) * layers):
                    _drift(a, stage, row)
            if k < count - 1:
                if first <= j < stop:
                    fill_columns(a.u, reach.ghost_columns, j * layers, (j + 1) * layers)
                for rule in reach.ghost_rows:
                    if j * layers <= max(rule.ghost, rule.source) < (j + 1) * layers:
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


@pasted
def _kick(a: Pass, stage: Any, j: int) -> None:
    """Add b dt times the force over the mass to v. The work is b dt Σ w source (v + v⁺)/2."""
    c, reach = a.coefficients, a.reach
    start, closing, opening = j * c.layout.pitch, stage.closing, stage.opening
    uniform, records = stage.uniform, stage.records
    couple_tension(c.alpha, a.u, c.layout, j, reach.start, reach.stop)
    # A wide stencil's weights and the potential's constants would not fit into the registers.
    is_wide = len(c.alpha.below) > 1
    for i in range(reach.start, reach.stop if is_wide else 0, LANES):
        store(a.scratch, i, restoring_force(terms_at(c.potential, j, i), load(a.u, start + i)))
        prefetch(a.u, start + i + c.alpha.above[-1])
        prefetch(a.v, start + i)
    closing_work = opening_work = filled(0.0)
    for i in range(reach.start, reach.stop, LANES):
        u, v, moves = load(a.u, start + i), load(a.v, start + i), load(reach.moves_x, i)
        held = load(a.scratch, i) if is_wide else restoring_force(terms_at(c.potential, j, i), u)
        held += part(u, a.spring, j, i)
        tension, per_mass = laplacian(c.alpha, a.u, start + i, u), value_at(a.per_mass, j, i)
        if a.is_driven:
            source = value_at(a.drive.values, j, i) + uniform * value_at(a.drive.share, j, i)
            acceleration = (moves * per_mass) * force(tension, held, source)
            between = v + closing * acceleration
            after = between + opening * acceleration
            source *= moves * load(c.weights.x, i) * value_at(a.flow.tally, j, i)
            closing_work += source * (v + between)
            opening_work += source * (between + after)
        else:
            acceleration = (moves * per_mass) * force(tension, held, -0.0)
            after = (v + closing * acceleration) + opening * acceleration
        store(a.v, start + i, after)
        _record(a.recorded, records, start + i, acceleration)
    if a.is_driven:
        stage.closing_work += c.weights.y[j] * total(closing_work)
        stage.opening_work += c.weights.y[j] * total(opening_work)


@by_type
def _record(recorded: Any, records: Any, at: Any, acceleration: Any) -> Any:
    def stored(recorded: Any, records: Any, at: Any, acceleration: Any) -> None:
        if records:
            store(recorded, at, acceleration)

    return (lambda recorded, records, at, acceleration: None) if recorded == types.none else stored


@by_type
def _recall(recorded: Any, a: Any, stage: Any, j: Any) -> Any:
    """If the stage recalls, give its kick with the bits of `_kick`, and return True.

    Such a stage begins a batch, and so has no closing kick.
    """

    def kicked(recorded: Any, a: Any, stage: Any, j: Any) -> bool:
        if not stage.recalls:
            return False
        c, reach, drive = a.coefficients, a.reach, a.drive
        start, opening, uniform = j * c.layout.pitch, stage.opening, stage.uniform
        work = filled(0.0)
        for i in range(reach.start, reach.stop, LANES):
            v, moves = load(a.v, start + i), load(reach.moves_x, i)
            after = v + opening * (moves * load(recorded, start + i))
            store(a.v, start + i, after)
            if a.is_driven:
                source = value_at(drive.values, j, i) + uniform * value_at(drive.share, j, i)
                source *= moves * load(c.weights.x, i) * value_at(a.flow.tally, j, i)
                work += source * (v + after)
        stage.opening_work += c.weights.y[j] * total(work)
        return True

    return (lambda recorded, a, stage, j: False) if recorded == types.none else kicked


@pasted
def _drift(a: Pass, stage: Any, j: int) -> None:
    """Follow u' = v, m v' = -β v exactly, which loses the energy Σ w m (v² - v⁺²)/2."""
    c, flow, reach = a.coefficients, a.flow, a.reach
    travel, decay, start = flow.travel[stage.drift], flow.decay[stage.drift], j * c.layout.pitch
    row, loss, load_loss = row_start(travel, j), filled(0.0), filled(0.0)
    for i in range(reach.start, reach.stop, LANES):
        v = load(a.v, start + i)
        store(a.u, start + i, load(a.u, start + i) + load(travel, row + i) * v)
        if flow.is_damped:
            after = load(decay, row + i) * v
            store(a.v, start + i, after)
            w = load(c.weights.x, i) * load(reach.moves_x, i) * value_at(c.mass, j, i)
            w *= value_at(flow.tally, j, i)
            loss += w * ((v - after) * (v + after))
            load_loss += part(w * ((v - after) * (v + after)), flow.load_share, j, i)
    if flow.is_damped:
        stage.loss += c.weights.y[j] * total(loss)
        stage.load_loss += c.weights.y[j] * total(load_loss)
