"""The Engine of batch/code.py for a CPU.

The runs pass through one tile of lanes, which stays in the cache. Each lane has its own clock. When
its run is done, or has had its steps, the record goes back, and the lane takes the next.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu.lanes import forces, solving
from sgmpi.backends.cpu.lanes.interpreter import interpreting
from sgmpi.batch.code import OF_THE_MODEL, Code, Draw, Instruction, System
from sgmpi.case import Array
from sgmpi.grid.layout import Indices, aligned_zeros
from sgmpi.jit import LANES
from sgmpi.jit.compiling import inline, kernel, outline
from sgmpi.jit.tasks import Task, run
from sgmpi.jit.vectors import any_above, filled, load, load_one, store_one, where_above
from sgmpi.model.potential import Term
from sgmpi.model.potential_tree import with_arrays

_POINTS_IN_A_TILE = 8 * LANES
"""A point has a single row, so an instruction needs several Vectors to be worth its choosing."""
_TILES = 8
"""So many tiles of runs in a call hide the time that Python takes between two calls."""


class _Tile(NamedTuple):
    memory: Array
    width: Indices
    is_live: Array
    owners: Indices
    """The number of each lane's run."""
    ends: Indices
    """The tick at which each lane has had its steps."""
    due: int
    done: int
    """The offsets of these slots."""
    event: Task


class Lanes:
    """An Engine."""

    grain, seconds_per_call = LANES, 0.02

    def __init__(self, code: Code) -> None:
        lanes = _POINTS_IN_A_TILE if code.slots["u"].rows == 1 else LANES
        self.width, self.capacity = lanes, _TILES * lanes
        self._potentials, self._width = code.potentials, np.zeros(1, np.int64)
        self._memory = memory = aligned_zeros((code.memory, lanes))
        memory[code.record : code.record + code.constants.size] = code.constants[:, None]
        self._start, self._step, event = map(self._task, (code.start, code.step, code.event))
        owners, ends = np.zeros((2, lanes), np.int64)
        due, done = (code.slots[name].first * lanes for name in ("due", "done"))
        self._tile = _Tile(memory, self._width, np.zeros(lanes), owners, ends, due, done, event)

    def begin(self, records: Array) -> None:
        Task(_pass_through, (self._tile, self._start, records, 1))()

    def advance(self, records: Array, steps: int) -> None:
        Task(_pass_through, (self._tile, self._step, records, steps))()

    def _task(self, instructions: tuple[Instruction, ...]) -> Task:
        steps = [self._loop(step) if step.op in OF_THE_MODEL else step for step in instructions]
        return interpreting(steps, self._memory, self._width)

    def _loop(self, step: Instruction) -> Task:
        """Return the Task of an instruction that has a compiled loop of its own."""
        to, width = self._memory[step.to.span], self._width
        operands = tuple(self._memory[register.span] for register in step.operands)
        match step.op:
            case "normal":
                words, drawing = self._words(step.to.rows, operands[1:], step.detail)
                shaping = Task(forces.normals, (to, width, operands[0], words, step.detail.pair))
                return Task.of_all([drawing, shaping])
            case "thermal_moves":
                words, drawing = self._words(step.to.rows // 2, operands[4:], Draw())
                shaping = Task(forces.thermal, (to, width, operands[:4], words))
                return Task.of_all([drawing, shaping])
            case "factor":
                return Task(solving.factor, (to, width, operands))
            case "solve":
                return self._solve(step, to, operands)
        loop = forces.energies if step.op == "potential_energy" else forces.restoring_forces
        return Task(loop, forces.OfPotential(to, width, operands[0], self._terms(operands[1:])))

    def _words(self, nodes: int, counters: tuple[Array, ...], draw: Draw) -> tuple[Array, Task]:
        """Return room for the noise's words, and a Task that draws them from (steps, seeds)."""
        words = aligned_zeros((forces.WORDS * nodes, self.width))
        return words, Task(forces.draw_words, (words, self._width, *counters, draw))

    def _solve(self, step: Instruction, d: Array, operands: tuple[Array, ...]) -> Task:
        (nodes, lanes), band, first = d.shape, step.detail, len(System._fields)
        stop = first + len(band.next_nodes)
        system, terms = System(*operands[:first]), self._terms(operands[stop:])
        if nodes == 1:
            points = solving.SolvePoints(d, self._width, system, terms, band.max_iterations)
            return Task(solving.solve_points, points)
        links = np.zeros((nodes, stop - first, 2), np.int64)
        for k, coupling in enumerate(step.operands[first:stop]):
            links[:, k, 0] = coupling.first + np.arange(nodes) * (coupling.rows > 1)
            links[:, k, 1] = band.next_nodes[k]
        arguments = solving.Solve(
            d=d,
            width=self._width,
            system=system,
            terms=terms,
            memory=self._memory,
            links=links * lanes,
            has_seam=band.has_seam,
            max_iterations=band.max_iterations,
            inverse=aligned_zeros(d.shape),
            e=aligned_zeros(d.shape),
            memos=aligned_zeros((solving.MEMOS, lanes)),
        )
        return Task(solving.solve, arguments)

    def _terms(self, operands: tuple[Array, ...]) -> Term:
        terms: Any = None
        leaves = operands[len(self._potentials) :]
        for strength, tree in reversed([*zip(operands, self._potentials, strict=False)]):
            terms = Term(strength, with_arrays(tree, lambda leaf: leaves[int(leaf)]), terms)
        return terms


@kernel
def _pass_through(arguments: tuple[_Tile, Task, Array, int]) -> None:
    """Give each run so many turns of the `work`, or fewer if it is done sooner."""
    tile, work, records, turns = arguments
    lanes, tick = tile.memory.shape[1], 0
    count = waiting = min(lanes, len(records))
    for lane in range(lanes):
        _load(tile, records, lane, lane if lane < count else -1, turns)
    while count:
        tile.width[0], horizon = -(-count // LANES) * LANES, tile.ends[0]
        for lane in range(count):
            horizon = min(horizon, tile.ends[lane])
        while tick < horizon:
            run(work)
            tick += 1
            if _is_set(tile, tile.due):
                run(tile.event)
                horizon = tick if _is_set(tile, tile.done) else horizon
        for lane in range(count - 1, -1, -1):
            if tile.ends[lane] == tick or not load_one(tile.memory, tile.done + lane) < 0.5:
                _save(tile, records, lane)
                if waiting < len(records):
                    _load(tile, records, lane, waiting, tick + turns)
                    waiting += 1
                else:  # The last lane closes the gap, so that ever fewer Vectors are stepped.
                    count -= 1
                    _save(tile, records, count)
                    _load(tile, records, lane, tile.owners[count], tile.ends[count])
                    _load(tile, records, count, -1, 0)


@inline
def _is_set(tile: _Tile, slot: int) -> bool:
    found = filled(0.0)
    for i in range(0, tile.width[0], LANES):
        found += where_above(filled(0.5), load(tile.memory, slot + i), 0.0, load(tile.is_live, i))
    return any_above(found, 0.0)


@outline
def _load(tile: _Tile, records: Array, lane: int, owner: int, end: int) -> None:
    """A lane with the owner -1 is idle. It gets NaN, for which no iteration waits."""
    length, lanes = records.shape[1], tile.memory.shape[1]
    for k in range(length):
        value = load_one(records, owner * length + k) if owner >= 0 else math.nan
        store_one(tile.memory, k * lanes + lane, value)
    tile.owners[lane], tile.ends[lane], tile.is_live[lane] = owner, end, owner >= 0


@outline
def _save(tile: _Tile, records: Array, lane: int) -> None:
    length, lanes = records.shape[1], tile.memory.shape[1]
    for k in range(length):
        store_one(records, tile.owners[lane] * length + k, load_one(tile.memory, k * lanes + lane))
