"""What drives the field on the device: the source of model/source.py, and the thermal bath."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sgmpi.backends.opencl.changing import Changes, Changing, Recipe, Use
from sgmpi.backends.opencl.launch import NOTHING, Spread
from sgmpi.backends.opencl.lists import Nodes
from sgmpi.case import Array, uses
from sgmpi.grid.layout import Indices
from sgmpi.machine.parallel import together
from sgmpi.model.source import Moment, inflow_fill, steady_source


class DeviceSource:
    """The `arguments` of source.cl, for a step whose stages take their data at these moments.

    They are right on so many `ghosts`. `disturbed` are the offsets at which the scheme adds terms
    of its own to `field` in each stage. Making one is collective.
    """

    def __init__(
        self,
        changes: Changes,
        moments: Sequence[Moment],
        ghosts: int = 0,
        disturbed: Sequence[Indices] = (),
    ) -> None:
        block, model = changes.block, changes.block.model
        forcing, given = model.medium.forcing, model.case.equation.forcing
        self.arguments: dict[str, Any] = dict.fromkeys(
            ("steady", "forcing", "uniform_share"), NOTHING
        )
        self._uniform = [np.zeros(1)] * len(moments)
        """For each stage, the host's table of the part of F that is the same at all nodes."""
        self._forcing: Changing | None = None
        self.field: Any = None
        self.is_timed = uses(given) == {"t"}
        """Whether `uniform_at` gives anything but 0."""
        if self.is_timed:
            fills = [partial(_flat, model.at(forcing, moment.forcing)) for moment in moments]
            self._uniform = [changes.timetable.table((), fill) for fill in fills]
            self.arguments["uniform_share"] = Spread(1.0) if model.share is None else block.share
        elif forcing.at:
            recipe = Recipe(given, forcing, [Use([moment.forcing]) for moment in moments])
            self._forcing = changes.coefficient(recipe)
            self.arguments["forcing"] = self._forcing.spread

        with together(model.grid.comm):
            steady = steady_source(model)
        if ghosts and model.is_driven:
            steady = model.halo.coefficient(model.layout.nodes_of(steady))
        moving = [inflow for inflow in model.inflows if inflow.moving]
        offsets = [np.zeros(0, np.int64), *disturbed, *(each.offsets.ravel() for each in moving)]
        rim = np.unique(np.concatenate(offsets))
        self._rim = Nodes(block.device, rim) if rim.size else None
        if self._rim:
            whole = np.broadcast_to(steady, model.layout.shape)
            self.field = block.device.stored(whole)
            self.arguments["steady"] = block.whole(self.field)
            at_rest = whole.flat[rim]
            block.device.write(self._rim.packed, at_rest)
            flows = [[(each, inflow_fill(model, each, m)) for each in moving] for m in moments]
            fills = [partial(_on_the_rim, rim, at_rest, each) for each in flows]
            self._tables = [changes.table(rim.shape, fill) for fill in fills if moving]
        elif model.is_driven:
            self.arguments["steady"] = block.of_host(steady, ghosts)

    def renewed(self, stage: int, step: int) -> dict[str, Spread]:
        """Queue what brings the source up to date, and return the arguments that then differ."""
        if self._rim and self._tables:
            table = self._tables[stage]
            self._rim.unpack(self.field, table=table.stored, start=table.start(step))
        elif self._rim:
            self._rim.unpack(self.field)
        return {"forcing": self._forcing.at(stage, step)} if self._forcing else {}

    def uniform_at(self, stage: int, step: int) -> float:
        table = self._uniform[stage]
        return table.item(step % table.size)


class DeviceBath:
    """The `arguments` from which source.cl draws the noise. Without noise there are none."""

    def __init__(self, changes: Changes) -> None:
        block, model = changes.block, changes.block.model
        case, grid, layout, term = model.case, model.grid, model.layout, model.medium.temperature
        self._drawn, self._changing, self.arguments = model.drawn, None, dict[str, Any]()
        if not case.is_noisy:
            return
        if term.at:
            recipe = Recipe(
                case.equation.temperature, term, [Use([0.5])], has_share=False, least=0.0
            )
            self._changing = changes.coefficient(recipe)
        nodes = grid.x.axis.nodes
        self.arguments = {
            "temperature": self._changing.spread
            if self._changing
            else block.spread(model.medium.cut(term.first), 0),
            "seed": case.equation.seed,
            "first_node": (grid.y.start - layout.top) * nodes + grid.x.start - layout.left,
            "nodes_in_a_row": nodes,
            "draw": 0,
        }

    def renewed(self, step: int) -> dict[str, Any]:
        """Return the arguments that differ from step to step."""
        warmed = {"temperature": self._changing.at(0, step)} if self._changing else {}
        return {"draw": self._drawn + step, **warmed} if self.arguments else {}


def _flat(fill: Any, steps: Array) -> Array:
    return fill(steps).ravel()


def _on_the_rim(rim: Indices, at_rest: Array, flows: Sequence[Any], steps: Array) -> Array:
    values = np.tile(at_rest, (steps.size, 1))
    for inflow, fill in flows:
        data = np.broadcast_to(fill(steps), (steps.size, inflow.offsets.shape[1]))
        values[:, rim.searchsorted(inflow.offsets)] += inflow.factors[:, None] * data[:, None]
    return values
