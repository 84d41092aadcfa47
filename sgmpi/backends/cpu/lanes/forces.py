"""The instructions that call the model's potential and its noise. Arrays are [node, lane]."""

from __future__ import annotations

from typing import Any, NamedTuple

from sgmpi.backends.cpu.coefficients import terms_at, value_at
from sgmpi.backends.cpu.lanes.intrinsics import as_whole
from sgmpi.batch.code import Draw
from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.vectors import load, store
from sgmpi.model.noise import thermal_moves
from sgmpi.model.philox import normal, philox, whole_sum
from sgmpi.model.potential import Term, potential_energy, restoring_force

WORDS = 4
"""The random words of a node and a step."""


class OfPotential(NamedTuple):
    to: Array
    width: Indices
    u: Array
    terms: Term


@kernel
def energies(a: OfPotential) -> None:
    for j in range(len(a.to)):
        for i in range(0, a.width[0], LANES):
            energy = potential_energy(terms_at(a.terms, j, i), value_at(a.u, j, i))
            store(a.to, j * a.to.shape[1] + i, energy)


@kernel
def restoring_forces(a: OfPotential) -> None:
    for j in range(len(a.to)):
        for i in range(0, a.width[0], LANES):
            force = restoring_force(terms_at(a.terms, j, i), value_at(a.u, j, i))
            store(a.to, j * a.to.shape[1] + i, force)


@kernel
def draw_words(arguments: tuple[Array, Indices, Array, Array, Draw]) -> None:
    """Fill WORDS rows for each node. In one loop with their use, they outgrow the registers."""
    to, width, steps, seeds, draw = arguments
    lanes = to.shape[1]
    for j in range(len(to) // WORDS):
        for i in range(0, width[0], LANES):
            step = whole_sum(as_whole(load(steps, i)), draw.stream << 60)
            words = philox(as_whole(load(seeds, i)), draw.first_node + j, step)
            for k in range(WORDS):
                store(to, (WORDS * j + k) * lanes + i, words[k])


@kernel
def normals(arguments: tuple[Array, Indices, Array, Array, int]) -> None:
    to, width, variance, words, pair = arguments
    for j in range(len(to)):
        for i in range(0, width[0], LANES):
            row = WORDS * j + 2 * pair
            radius, angle = value_at(words, row, i), value_at(words, row + 1, i)
            store(to, j * to.shape[1] + i, normal(value_at(variance, j, i), radius, angle, 0.0))


@kernel
def thermal(arguments: tuple[Array, Indices, Any, Array]) -> None:
    to, width, (heat, travel, left, dt), words = arguments
    nodes, lanes = len(to) // 2, to.shape[1]
    for j in range(nodes):
        for i in range(0, width[0], LANES):
            flow, at = (value_at(travel, j, i), value_at(left, j, i)), WORDS * j * lanes + i
            own = (
                load(words, at),
                load(words, at + lanes),
                load(words, at + 2 * lanes),
                load(words, at + 3 * lanes),
            )
            of_u, of_v = thermal_moves(value_at(heat, j, i), flow[0], flow[1], load(dt, i), own)
            store(to, j * lanes + i, of_u)
            store(to, (nodes + j) * lanes + i, of_v)
