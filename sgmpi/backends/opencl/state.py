"""A State whose fields live on the device."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgmpi.backends.opencl.block import Block
from sgmpi.backends.opencl.device import Stored
from sgmpi.backends.opencl.gauges import Gauges
from sgmpi.backends.opencl.launch import source_of
from sgmpi.backends.opencl.lists import Nodes
from sgmpi.backends.opencl.loops import OverNodes
from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.model.state import Snapshot, State


class DeviceState(State):
    """Between batches of steps, the host has the clock, the budget and the watched nodes.

    It has the rest only after `fetch`. `snapshot` is collective here.
    """

    def __init__(self, block: Block, history: Sequence[str] = ()) -> None:
        super().__init__(block.layout, (), history, block.model.outside)
        self._device, self._comm = block.device, block.model.grid.comm
        self.stored = {name: block.field() for name in self.fields}
        self.gauges = Gauges(block, self.stored["u"], self.stored["v"], self.clock)
        self._tallies: list[tuple[Stored, OverNodes]] = []
        self._budget_at_start: Array | None = None
        self._watched = np.zeros(0, np.int64)
        self._picker: Nodes | None = None
        self._is_behind = False

    def add_tally(self, tally: Stored) -> Stored:
        """Count this array in the budget. It has a budget's three sums for each of many items.

        Each item adds to its own in the order of the stages, so batches change no bit of them.
        """
        window = slice(0, 1), slice(0, tally.size // self.budget.size)
        total = OverNodes(self._device, window, [source_of("total")], {"tally": tally}, {}, 3)
        self._tallies.append((tally, total))
        return tally

    def send(self) -> None:
        """Copy the host's fields to the device, with their ghosts."""
        for name, field in self.fields.items():
            self._device.write(self.stored[name], field)
        for tally, _ in self._tallies:
            self._device.clear(tally)
        self._budget_at_start, self._is_behind = None, False

    def catch_up(self) -> None:
        """Wait for the steps that are queued, and read what the host keeps. Collective."""
        if self._budget_at_start is None:
            self._budget_at_start = self.budget.copy()
        self._is_behind = True
        self.budget[:] = sum((t.results() for _, t in self._tallies), self._budget_at_start)
        self._read_watched()
        self._device.finish()
        self._device.agree(self._comm)

    def watch(self, offsets: Indices) -> None:
        if (watched := np.union1d(self._watched, offsets)).size > self._watched.size:
            self._watched, self._picker = watched, Nodes(self._device, watched)
            self._read_watched()

    def fetch(self) -> None:
        if self._is_behind:
            self._is_behind = False
            for name, field in self.fields.items():
                self._device.read(self.stored[name], field)

    def shown(self, name: str) -> Array:
        self.fetch()
        if self._device.failure and self._comm.size > 1:  # No other rank knows, so this aborts.
            raise RuntimeError(f"{self._device.name} failed ({self._device.failure})")
        if self._device.failure:
            self._device.agree(self._comm)
        return super().shown(name)

    def snapshot(self) -> Snapshot:
        self.fetch()
        self._device.agree(self._comm)  # A state that was lost must not replace a checkpoint.
        return super().snapshot()

    def _read_watched(self) -> None:
        if self._picker and self._is_behind:
            values = np.zeros((2, self._watched.size))
            self._picker.pack(self.stored["u"], self.stored["v"])
            self._device.read(self._picker.packed, values)
            self.u.flat[self._watched], self.v.flat[self._watched] = values
