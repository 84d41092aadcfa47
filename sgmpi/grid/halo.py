"""The ghost exchange, to any depth, on the DMDA's blocks.

Messages bring the nodes that other ranks own. Each rank then fills its other ghosts itself:

    periodic, with jump J    f[n + k] = f[k] + J
    beyond a wall            f[-k] = f[k], which is ∂f/∂n = 0
    beyond a Dirichlet wall  f[-k] = 2 f[0] - f[k], if the stencil is wide enough to read it

The DMDA's own messages copy the whole block, and cannot reach past the next rank. A PETSc star
forest moves the ghosts alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from sgmpi.case import Axis
from sgmpi.grid.blocks import AxisPart, Grid
from sgmpi.grid.costs import logged
from sgmpi.grid.layout import Indices, Layout, round_up
from sgmpi.grid.messages import sending_ghosts
from sgmpi.jit import LANES
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.processor import instruction_set
from sgmpi.jit.tasks import Task

Reals = NDArray[Any]
Kind = Literal["phase", "move", "change", "coefficient"]
"""A phase is u, and only it has a jump. A move is a difference of two phases, and a change is one
that counts as 0 on Dirichlet walls. A coefficient is mirrored at every wall."""

_RULE = np.dtype(
    [(name, np.int64) for name in ("ghost", "source", "wall")]
    + [(name, np.float64) for name in ("sign", "from_wall", "jump")]
    + [(name, np.int64) for name in ("first_row", "every")]
)
"""A column's rule holds for some rows only, if the layers of a stack differ in their jump."""


def rounds_alike(grid: Grid) -> bool:
    """Return whether each rank can compute a ghost to the same bits as its owner. Collective.

    That fails between hosts with and without fused multiply-add.
    """
    return grid.is_alone or len({*grid.extremes(np.array(instruction_set()))}) == 1


class Routes(NamedTuple):
    """The messages of a halo for packed lists, which have the `sent` and then the `received` nodes.

    Both are offsets into a field.
    """

    sent: Indices
    received: Indices
    jumps: Reals
    """What a periodic jump adds to u at each received node."""
    sending: Callable[[Sequence[Reals]], Task]
    """Returns the Task that fills the received part of these lists."""


class Halo:
    """The ghosts of the fields of one layout. Making one and running its Tasks are collective."""

    def __init__(self, grid: Grid, margin: int) -> None:
        self.layout = grid.layout(margin)
        self.rounds_alike = rounds_alike(grid)
        self._grid = grid
        self._forest = None if grid.is_alone else grid.keep(_star_forest(grid, self.layout))

    def exchange(self, kind: Kind, *fields: Reals, changes: Sequence[Reals] = ()) -> Task:
        """Return a Task that fills all ghosts of the fields, with one round of messages.

        `changes` are further fields, of the kind "change". The Task counts itself on the meter.
        """
        tasks = [self.completion(kind, field, k == 0) for k, field in enumerate(fields)]
        tasks += [self.completion("change", field) for field in changes]
        if self._forest is not None:
            tasks.insert(0, sending_ghosts(self._forest, [*fields, *changes], self._grid.meter))
        return logged("Exchange", Task.of_all(tasks))

    def coefficient(self, values: Reals | float) -> Reals:
        """Return a field with these values on the owned nodes, and with its ghosts filled.

        It has a single row if all rows are alike. Collective.
        """
        least, greatest = self._grid.extremes(np.asarray(values))
        if least == greatest:
            row = self.layout.coefficient(0.0)
            row[:, self.layout.window(self.layout.margin)[1]] = least
            return row
        field = self.layout.coefficient(values, whole=True)
        self.exchange("coefficient", field)()
        rows = field[:, self.layout.window(self.layout.margin)[1]]
        if (rows != rows[0]).any():
            return field
        row = self.layout.coefficient(0.0)
        row[0] = field[0]
        return row

    def packed(self) -> Routes:
        """Return the routes for a field whose memory MPI cannot reach. Collective."""
        grid, layout = self._grid, self.layout
        sent = received = np.zeros(0, np.int64)
        forest = None
        if self._forest is not None:
            sent = np.flatnonzero(self._forest.computeDegree())
            _, leaves, owners = self._forest.getGraph()
            received, places = leaves.astype(np.int64), layout.field().ravel()
            places[sent] = np.arange(sent.size)
            sending_ghosts(self._forest, [places], grid.meter)()
            roots = np.column_stack([owners.reshape(-1, 2)[:, 0], places[received]])
            graph = (a.astype(PETSc.IntType) for a in (sent.size + np.arange(received.size), roots))
            forest = grid.keep(PETSc.SF().create(grid.comm))
            forest.setGraph(sent.size, *graph)
        j, i = np.unravel_index(received, layout.shape)
        jumps = grid.x.jumps(layout.left)[0, i] + grid.y.jumps(layout.top)[0, j]
        return Routes(
            sent, received, jumps, lambda lists: sending_ghosts(forest, lists, grid.meter)
        )

    def completion(self, kind: Kind, field: Reals, ends_exchange: bool = False) -> Task:
        """Return a Task that fills the ghosts which need no message, from those which do."""
        rules = self.rules(kind, self.layout.margin)
        return Task(_complete, (field, *rules, self._grid.meter, ends_exchange))

    def rules(self, kind: Kind, depth: int) -> tuple[Reals, Reals]:
        """Return the rules for the ghost columns, and those for the ghost rows.

        A rule says that f[ghost] = sign f[source] + from_wall f[wall] + jump.
        """
        grid, layout = self._grid, self.layout
        columns = _rules(grid.x, depth, layout.left, kind, grid.reach)
        rows = _rules(grid.y, min(depth, layout.top), layout.margin_y, kind, grid.reach)
        if not layout.is_stack:
            return columns, rows
        rows, layer = _by_layer(rows, grid.y.axis, layout.layers)
        for name in ("ghost", "source", "wall"):
            rows[name] = rows[name] * layout.layers + layer
        if grid.x.axis.layer_jumps and kind == "phase":
            columns, layer = _by_layer(columns, grid.x.axis, layout.layers)
            columns["first_row"], columns["every"] = layer, layout.layers
        return columns, rows


def _by_layer(rules: Reals, axis: Axis, layers: int) -> tuple[Reals, Indices]:
    """Return each rule once for every layer, with that layer's jump; and the layers."""
    rules, layer = rules.repeat(layers), np.tile(np.arange(layers), len(rules))
    if axis.layer_jumps:
        rules["jump"] = np.rint(rules["jump"] / axis.jump) * axis.jumps[layer]
    return rules, layer


def _rules(part: AxisPart, margin: int, first: int, kind: Kind, reach: int) -> Reals:
    axis, stop, shift = part.axis, part.start + part.size, first - part.start
    is_odd = [fixed and reach > 1 and kind != "coefficient" for fixed in part.fixed_ends]
    rules = []
    for ghost in (*range(part.start - margin, part.start), *range(stop, stop + margin)):
        source, wall, sign, jump = ghost, ghost, 1, 0.0
        if axis.periodic:
            source = ghost % axis.cells if len(part.sizes) == 1 else ghost
            jump = axis.jump * (ghost // axis.cells) * (kind == "phase")
        while not (axis.periodic or 0 <= source <= axis.cells):
            wall = 0 if source < 0 else axis.cells
            source, sign = 2 * wall - source, -sign if is_odd[wall > 0] else sign
        if source != ghost or jump:
            from_wall = (1 - sign) * (kind != "change")
            wall = wall if from_wall else source
            places = ghost + shift, source + shift, wall + shift
            rules.append((*places, sign, from_wall, jump, 0, 1))
    return np.array(rules, _RULE)


@kernel
def _complete(arguments: tuple[Reals, Reals, Reals, Any, int]) -> None:
    field, column_rules, row_rules, meter, exchanges = arguments
    fill_columns(field, column_rules, 0, field.shape[0])
    for rule in row_rules:
        fill_row(field, rule)
    meter[0].exchanges += exchanges


@inline
def fill_columns(f: Reals, rules: Reals, start: int, stop: int) -> None:
    """Fill the ghost columns of the rows from `start`, a row of the first layer, to `stop`."""
    for rule in rules:
        ghost, source, wall = np.uint64(rule.ghost), np.uint64(rule.source), np.uint64(rule.wall)
        sign, from_wall, jump = rule.sign, rule.from_wall, rule.jump
        j, every = np.uint64(start + rule.first_row), np.uint64(rule.every)
        while j < np.uint64(stop):
            f[j, ghost] = sign * f[j, source] + (from_wall * f[j, wall] + jump)
            j += every


@inline
def fill_row(f: Reals, rule: Any) -> None:
    ghost, source, wall = np.uint64(rule.ghost), np.uint64(rule.source), np.uint64(rule.wall)
    sign, from_wall, jump = rule.sign, rule.from_wall, rule.jump
    for i in range(f.shape[1]):
        f[ghost, i] = sign * f[source, i] + (from_wall * f[wall, i] + jump)


def _star_forest(grid: Grid, layout: Layout) -> Any:
    """Each ghost that needs a message is a leaf, and its root is the node that it copies."""
    rows, ghost_rows = _received(grid.y, layout.margin_y)
    columns, ghost_columns = _received(grid.x, layout.margin)
    strips = ((ghost_rows, np.append(columns, ghost_columns)), (rows, ghost_columns))
    pairs = [np.reshape(np.meshgrid(*strip, indexing="ij"), (2, -1)) for strip in strips]
    j, i = np.hstack(pairs)
    (block_y, row), (block_x, column) = _locate(grid.y, j), _locate(grid.x, i)
    pitches = [2 * layout.left + round_up(size, LANES) for size in grid.x.sizes]
    row = row * layout.layers + layout.top + np.arange(layout.layers)[:, None]
    root = (row * np.array(pitches)[block_x] + column + layout.left).ravel()
    owners = np.stack([np.tile(block_y * len(grid.x.sizes) + block_x, layout.layers), root], axis=1)
    leaves = layout.in_layers(layout.offsets(j, i))
    order = np.argsort(leaves)
    forest = PETSc.SF().create(grid.comm)
    graph = (values[order].astype(PETSc.IntType) for values in (leaves, owners))
    forest.setGraph(layout.height * layout.pitch, *graph)
    return forest


def _received(part: AxisPart, margin: int) -> tuple[Indices, Indices]:
    """The owned nodes, and the ghosts that come by message, counted from the first owned node."""
    places = part.positions(margin) - part.start
    is_owned = (places >= 0) & (places < part.size)
    is_node = part.axis.periodic | (part.positions(margin) == part.indices(margin))
    return places[is_owned], places[is_node & ~is_owned & (len(part.sizes) > 1)]


def _locate(part: AxisPart, places: Indices) -> tuple[Indices, Indices]:
    """The block that owns the node at each place, and the node's place in that block."""
    index, starts = (places + part.start) % part.axis.nodes, np.cumsum([0, *part.sizes])
    block = np.searchsorted(starts, index, side="right") - 1
    return block, index - starts[block]
