"""All that the next step depends on. Checkpoints and `--carry` move it as a Snapshot."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.layout import Indices, Layout

WORK, DISSIPATED, LOAD_HEAT = range(3)
"""Places in `State.budget`. The last is part of the one before."""


@dataclass(frozen=True)
class Snapshot:
    """A state on one rank's own nodes, with NaN outside the region."""

    fields: Mapping[str, Array]
    """u, v and the loads' charges."""
    step: int = 0
    budget: tuple[float, ...] = ()
    history: Mapping[str, Array] = field(default_factory=dict)
    """Further fields that the scheme keeps between steps. It can start without them."""

    def copy(self) -> Snapshot:
        fields, history = ({n: f.copy() for n, f in d.items()} for d in (self.fields, self.history))
        return replace(self, fields=fields, history=history)

    def as_start(self) -> Snapshot:
        """Return the start of a new run: no history, and the clock and the budget at 0."""
        return Snapshot(self.fields)


class State:
    """One rank's part. Kernels hold these arrays, so they are changed in place."""

    def __init__(
        self, layout: Layout, charges: Iterable[str], history: Sequence[str], outside: Any
    ) -> None:
        """`charges` and `history` name its fields besides u and v.

        `outside` marks the owned nodes that are no part of the problem, or is None.
        """
        self.layout, self._outside, self._history = layout, outside, history
        self.fields = {name: layout.field() for name in ("u", "v", *charges, *history)}
        self.u, self.v = self.fields["u"], self.fields["v"]
        self.clock = np.zeros(1, np.int64)
        """The number of the step."""
        self.budget = np.zeros(3)
        """This rank's share of the work and the losses, summed from the start."""
        self.nodes = {name: layout.nodes_of(values) for name, values in self.fields.items()}
        """Views of the owned nodes."""
        self.gauges: Any = None
        """If the fields live on a GPU, the Gauges that reduce them there."""

    def watch(self, offsets: Indices) -> None:
        """Keep u and v of these nodes up to date between steps. On the CPU all nodes are."""

    def fetch(self) -> None:
        """Bring the whole of every field up to date. On the CPU they always are."""

    @property
    def step(self) -> int:
        return self.clock.item()

    def shown(self, name: str) -> Array:
        """The owned nodes of a field as users see them. It may change with the next step."""
        nodes = self.nodes[name]
        return nodes if self._outside is None else np.where(self._outside, np.nan, nodes)

    def snapshot(self) -> Snapshot:
        """Return views of the present state. Copy them before the next step."""
        fields = {name: self.shown(name) for name in self.nodes}
        history = {name: fields.pop(name) for name in self._history}
        return Snapshot(fields, self.step, tuple(self.budget.tolist()), history)

    def load(self, snapshot: Snapshot) -> None:
        """Copy a snapshot in. The ghosts are left for the scheme to fill."""
        given = {**snapshot.fields, **snapshot.history}
        for name in given.keys() & self.nodes.keys():
            self.nodes[name][...] = given[name]
            if self._outside is not None:
                self.nodes[name][..., self._outside] = 0.0
        self.clock[0], self.budget[:] = snapshot.step, (*snapshot.budget, 0.0, 0.0, 0.0)[:3]
