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
def normals(arguments: tuple[Array, Indices, Any, Draw]) -> None:
    to, width, (variance, steps, seeds), draw = arguments
    for i in range(0, width[0], LANES):
        step = whole_sum(as_whole(load(steps, i)), draw.stream << 60)
        seed = as_whole(load(seeds, i))
        for j in range(len(to)):
            words = philox(seed, draw.first_node + j, step)
            radius, angle = (words[2], words[3]) if draw.pair else (words[0], words[1])
            store(to, j * to.shape[1] + i, normal(value_at(variance, j, i), radius, angle, 0.0))


@kernel
def thermal(arguments: tuple[Array, Indices, Any]) -> None:
    to, width, (heat, travel, left, dt, steps, seeds) = arguments
    nodes, lanes = len(to) // 2, to.shape[1]
    for i in range(0, width[0], LANES):
        step, seed = as_whole(load(steps, i)), as_whole(load(seeds, i))
        for j in range(nodes):
            flow = value_at(travel, j, i), value_at(left, j, i)
            words = philox(seed, j, step)
            of_u, of_v = thermal_moves(value_at(heat, j, i), flow[0], flow[1], load(dt, i), words)
            store(to, j * lanes + i, of_u)
            store(to, (nodes + j) * lanes + i, of_v)
