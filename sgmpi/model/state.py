"""All that the next step depends on. Checkpoints and `--carry` move it as a Snapshot."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.layout import Layout

WORK, DISSIPATED, LOAD_HEAT = range(3)
"""Places in `State.budget`. The last is part of the one before."""


@dataclass(frozen=True)
class Snapshot:
    """A state on one rank's own nodes, with NaN outside the region."""

    fields: Mapping[str, Array]
    step: int = 0
    budget: tuple[float, ...] = ()

    def copy(self) -> Snapshot:
        return replace(self, fields={name: f.copy() for name, f in self.fields.items()})

    def as_start(self) -> Snapshot:
        """For a new run: with no history, and with the clock and the budget at 0."""
        return Snapshot({name: field for name, field in self.fields.items() if name != "d"})


class State:
    """One rank's part. Kernels hold these arrays, so they are changed in place."""

    def __init__(self, layout: Layout, more: Iterable[str], outside: Any) -> None:
        """`more` names its fields besides u and v: the loads' charges, and a scheme's history.

        `outside` marks the owned nodes that are no part of the problem, or is None.
        """
        self.layout, self._outside = layout, outside
        self.fields = {name: layout.field() for name in ("u", "v", *more)}
        self.u, self.v = self.fields["u"], self.fields["v"]
        self.clock = np.zeros(1, np.int64)
        """The number of the step."""
        self.budget = np.zeros(3)
        """This rank's share of the work and the losses, summed from the start."""
        self.nodes = {name: field[layout.owned] for name, field in self.fields.items()}
        """Views of the owned nodes."""

    @property
    def step(self) -> int:
        return self.clock.item()

    def shown(self, name: str) -> Array:
        """The owned nodes of a field as users see them. It may change with the next step."""
        nodes = self.nodes[name]
        return nodes if self._outside is None else np.where(self._outside, np.nan, nodes)

    def snapshot(self) -> Snapshot:
        """Its fields may change with the next step."""
        fields = {name: self.shown(name) for name in self.nodes}
        return Snapshot(fields, self.step, tuple(self.budget.tolist()))

    def load(self, snapshot: Snapshot) -> None:
        """The ghosts are left for the scheme to fill."""
        for name in snapshot.fields.keys() & self.nodes.keys():
            self.nodes[name][...] = snapshot.fields[name]
            if self._outside is not None:
                self.nodes[name][self._outside] = 0.0
        self.clock[0], self.budget[:] = snapshot.step, (*snapshot.budget, 0.0, 0.0, 0.0)[:3]
