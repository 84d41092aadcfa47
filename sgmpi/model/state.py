"""All that the next step depends on. Checkpoints and `--carry` move it as a Snapshot."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.layout import Layout

WORK, DISSIPATED = range(2)
"""Places in `State.budget`."""


@dataclass(frozen=True)
class Snapshot:
    """A state on one rank's own nodes."""

    fields: Mapping[str, Array]
    step: int = 0
    budget: tuple[float, ...] = (0.0, 0.0)

    def copy(self) -> Snapshot:
        return replace(self, fields={name: f.copy() for name, f in self.fields.items()})

    def as_start(self) -> Snapshot:
        """For a new run: with no history, and with the clock and the budget at 0."""
        return Snapshot({name: self.fields[name] for name in "uv"})


class State:
    """One rank's part. Kernels hold these arrays, so they are changed in place."""

    def __init__(self, layout: Layout, history: Iterable[str] = ()) -> None:
        """`history` names the fields that a scheme carries from step to step, besides u and v."""
        self.layout = layout
        self.fields = {name: layout.field() for name in ("u", "v", *history)}
        self.u, self.v = self.fields["u"], self.fields["v"]
        self.clock = np.zeros(1, np.int64)
        """The number of the step."""
        self.budget = np.zeros(2)
        """This rank's share of the work and the losses, summed from the start."""
        self.nodes = {name: field[layout.owned] for name, field in self.fields.items()}
        """Views of the owned nodes."""

    @property
    def step(self) -> int:
        return self.clock.item()

    def snapshot(self) -> Snapshot:
        """Its fields are views, which change with the next step."""
        return Snapshot(self.nodes, self.step, tuple(self.budget.tolist()))

    def load(self, snapshot: Snapshot) -> None:
        """The ghosts are left for the scheme to fill."""
        for name in snapshot.fields.keys() & self.nodes.keys():
            self.nodes[name][...] = snapshot.fields[name]
        self.clock[0], self.budget[:] = snapshot.step, snapshot.budget
