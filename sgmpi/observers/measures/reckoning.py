"""A compiled loop that evaluates and reduces formulas of the field, in one pass over the block.

It interprets a list of instructions, so a new formula needs no compiling. Each instruction works
on a stretch of a row, held in registers that stay in the cache.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu.coefficients import over, value_at
from sgmpi.backends.cpu.energy import Field, energies_at
from sgmpi.backends.cpu.layers import couple_stretching
from sgmpi.case import Array
from sgmpi.jit import LANES
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.sine import sine_and_rough_cosine
from sgmpi.jit.vectors import (
    any_above,
    filled,
    lane,
    load,
    magnitude,
    prefetch,
    store,
    total,
    where_above,
)
from sgmpi.observers.measures.slopes import Difference, derivative

STRETCH = 512
"""The length of a register."""
SPACING = STRETCH + 3 * LANES
"""Between two. At exactly 4 kB, the processor takes a load for a recent store, and waits."""

(
    U, V, SLOPE_X, SLOPE_Y, DENSITY,  # Into the register `to`.
    ROW, NUMBER,  # The same from memory[a + b j], with or without the column added.
    ADD, MULTIPLY, DIVIDE, ABS, SINE,  # Of a and b. `number` scales b, or shifts the sine.
    ABOVE, CHOOSE,  # a > b; and b where a is not 0, else c.
    STORE,  # Register a into memory, as a field that starts at `to`.
    SUM, PEAK, PICK,  # `number` times register a, into the result `to`. PICK takes column b.
) = range(18)  # fmt: skip

INSTRUCTION = np.dtype(
    [(name, np.int64) for name in ("code", "to", "a", "b", "c", "first", "stop", "layer")]
    + [("number", np.float64)]
)
"""It applies to the rows from `first` to `stop` that lie in this `layer`, or in EVERY_LAYER.

A register is given by its offset.
"""
EVERY_LAYER = -1


class Reckoning(NamedTuple):
    instructions: Any
    field: Field
    slopes: tuple[Difference, Difference]
    registers: Array
    memory: Array
    sums: Array
    """For a peak, 0 unless a value is not finite."""
    peaks: Array


@kernel
def reckon(a: Reckoning) -> None:
    layout = a.field.coefficients.layout
    for k in range(a.sums.size):
        a.sums[k], a.peaks[k] = 0.0, -math.inf
    for j in range(layout.top, layout.top + layout.rows):
        layer = j % layout.layers if layout.is_stack else 0
        for step in a.instructions:
            if step.code == DENSITY and step.first <= j < step.stop:
                couple_stretching(a.field.coefficients.alpha, a.field.u, layout, j)
                break
        for i in range(layout.left, layout.left + layout.columns, STRETCH):
            count = min(STRETCH, layout.left + layout.columns - i)
            for step in a.instructions:
                if not step.first <= j < step.stop or EVERY_LAYER != step.layer != layer:
                    continue
                if step.code < ADD:
                    _fetch(a, step, j, i, count)
                elif step.code < STORE:
                    _compute(a.registers, step, count)
                else:
                    _keep(a, step, j, i, count)


@inline
def _fetch(a: Reckoning, step: Any, j: int, i: int, count: int) -> None:
    f, r, code, to = a.field, a.registers, step.code, step.to
    pitch = f.coefficients.layout.pitch
    at = j * pitch + i
    if code in (U, V, ROW):
        source = f.u if code == U else f.v if code == V else a.memory
        at = step.a + step.b * j + i if code == ROW else at
        for k in range(0, count, LANES):
            prefetch(source, at + k + pitch)
            store(r, to + k, load(source, at + k))
    elif code == NUMBER:
        number = filled(a.memory[0, step.a + step.b * j])
        for k in range(0, count, LANES):
            store(r, to + k, number)
    elif code == DENSITY:
        for k in range(0, count, LANES):
            kinetic, gradient, potential = energies_at(f, j, i + k)
            store(r, to + k, over(kinetic + gradient + potential, f.share, j, i + k))
    else:
        difference = a.slopes[code - SLOPE_X]
        for k in range(0, count, LANES):
            prefetch(f.u, at + k + 2 * pitch)
            store(r, to + k, derivative(difference, f.u, at + k))


@inline
def _compute(r: Array, step: Any, count: int) -> None:
    code, to, a, b, c, number = step.code, step.to, step.a, step.b, step.c, step.number
    if code == ADD:
        for k in range(0, count, LANES):
            store(r, to + k, load(r, a + k) + number * load(r, b + k))
    elif code == MULTIPLY:
        for k in range(0, count, LANES):
            store(r, to + k, load(r, a + k) * load(r, b + k))
    elif code == DIVIDE:
        for k in range(0, count, LANES):
            store(r, to + k, load(r, a + k) / load(r, b + k))
    elif code == ABS:
        for k in range(0, count, LANES):
            store(r, to + k, magnitude(load(r, a + k)))
    elif code == SINE:
        for k in range(0, count, LANES):
            store(r, to + k, sine_and_rough_cosine(load(r, a + k), number)[0])
    elif code == ABOVE:
        for k in range(0, count, LANES):
            store(r, to + k, where_above(load(r, a + k), load(r, b + k), 1.0, 0.0))
    else:
        for k in range(0, count, LANES):
            chosen = where_above(magnitude(load(r, a + k)), 0.0, load(r, b + k), load(r, c + k))
            store(r, to + k, chosen)


@inline
def _keep(a: Reckoning, step: Any, j: int, i: int, count: int) -> None:
    f, r, code, to, source = a.field, a.registers, step.code, step.to, step.a
    layout, weights = f.coefficients.layout, f.coefficients.weights
    if code == STORE:
        for k in range(0, count, LANES):
            store(a.memory, to + j * layout.pitch + i + k, load(r, source + k))
    elif code == PICK:
        if i <= step.b < i + count:
            a.sums[to] += step.number * r[source + step.b - i]
    elif code == SUM:
        part = filled(0.0)
        for k in range(0, count, LANES):
            w = load(weights.x, i + k) * value_at(f.share, j, i + k)
            part += where_above(w, 0.0, w * load(r, source + k), 0.0)
        a.sums[to] += step.number * weights.y[j] * total(part)
    else:
        best, check, sign = filled(a.peaks[to]), filled(0.0), step.number
        for k in range(0, count, LANES):
            w = load(weights.x, i + k) * value_at(f.share, j, i + k)
            value = sign * load(r, source + k)
            check += where_above(w, 0.0, 0.0 * value, 0.0)
            value = where_above(w, 0.0, value, -math.inf)
            best = where_above(value, best, value, best)
        a.sums[to] += total(check)
        if any_above(best, a.peaks[to]):
            for k in range(LANES):
                a.peaks[to] = max(a.peaks[to], lane(best, k))
