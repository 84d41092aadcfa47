"""Dirichlet data that change in time, on the device."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sgmpi.backends.opencl.changing import Changes
from sgmpi.backends.opencl.device import Device, Stored
from sgmpi.backends.opencl.launch import Launch, Spread, over_list, source_of
from sgmpi.backends.opencl.lists import Nodes
from sgmpi.backends.opencl.physics import Physics
from sgmpi.backends.opencl.state import DeviceState
from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.model.dirichlet import Walls

LIFT, MOVE, COUNT, REST = range(4)
"""The parts of lift.cl."""


class DeviceWalls:
    """The walls at the `times` of a step. `beta` and `strengths` are of the kinds to come."""

    def __init__(
        self,
        changes: Changes,
        walls: Walls,
        state: DeviceState,
        times: Sequence[float],
        beta: Spread,
        strengths: Mapping[str, Spread],
    ) -> None:
        block, device = changes.block, changes.block.device
        self._walls, self._state, self._device = walls, state, device
        motion = partial(_motion, walls, block.model.case.time_at)
        self._tables = [changes.table((2, walls.offsets.size), partial(motion, t)) for t in times]
        self._physics, rows = Physics(), walls.rows(1.0)
        self._nodes = Nodes(device, walls.offsets)
        self._arguments = {
            **block.geometry,
            **block.potential(self._physics, strengths),
            **_grouped(device, "rows", walls.offsets.size, *rows),
            **state.stored,
            **self.motion(0, 0),
            "offsets": device.stored(walls.offsets),
            "mass": block.mass,
            "beta": beta,
        }

    def motion(self, moment: int, step: int) -> dict[str, Any]:
        """Return the arguments that say where u and v of the walls lie, for one of the times."""
        return {"motion": self._tables[moment].stored, "start": self._tables[moment].start(step)}

    def impose(self, moment: int, step: int) -> None:
        stored, table = self._state.stored, self._tables[moment]
        self._nodes.unpack(stored["u"], stored["v"], table=table.stored, start=table.start(step))

    def power(self) -> Launch:
        """Return the launch of wall_power.cl, for the explicit scheme."""
        kicks = {"closing": 0.0, "opening": 0.0, "drifts": False}
        return self._launch("wall_power", self._walls.offsets.size, kicks)

    def lift(self, source: Stored | None) -> Launch:
        """Return the launch of lift.cl, for the paper's scheme. It adds to `source`, near them."""
        device, columns = self._device, self._walls.columns(0.5)
        near, place = np.unique(columns.other, return_inverse=True)
        arguments = {
            **_grouped(device, "lift", near.size, place, columns.wall, columns.value),
            "near": device.stored(near),
            "nears": near.size,
            "walls": self._walls.offsets.size,
            "source": source or device.zeros(0),
            "part": LIFT,
            "scale": 1.0,
            "dt": 1.0,
        }
        return self._launch("lift", max(near.size, self._walls.offsets.size), arguments)

    def _launch(self, file: str, count: int, arguments: Mapping[str, Any]) -> Launch:
        budget = self._state.add_tally(self._device.zeros(3 * count))
        given = {**self._arguments, **arguments, "budget": budget}
        return over_list(self._device, [self._physics.source, source_of(file)], count, given)


def _motion(walls: Walls, time_at: Any, time: float, steps: Array) -> Array:
    times = time_at(steps + time)
    return np.stack([walls.values(times), walls.rates(times)], axis=1)


def _grouped(
    device: Device, name: str, count: int, group: Indices, other: Indices, value: Array
) -> dict[str, Stored]:
    """Store links so that those of group k lie from name_from[k] up to name_from[k + 1]."""
    order = np.argsort(group, kind="stable")
    starts = group[order].searchsorted(np.arange(count + 1))
    arrays = {"from": starts, "other": other[order], "value": value[order]}
    return {f"{name}_{key}": device.stored(values) for key, values in arrays.items()}
