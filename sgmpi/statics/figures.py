"""The numbers that describe a state at rest, taken as those of a run are."""

from __future__ import annotations

from typing import Any

from sgmpi.case import Array
from sgmpi.model.state import Snapshot
from sgmpi.observers.series import Series
from sgmpi.statics.landscape import Landscape


class Still:
    """A state at rest in the place of a scheme, for observers. Making one is collective."""

    has_stability_limit, smallest_field = False, 0.0

    def __init__(self, landscape: Landscape, u: Array) -> None:
        model, nodes = landscape.model, landscape.field(u)
        self.case, self.state = landscape.case, model.new_state()
        self.state.load(Snapshot({"u": nodes}))
        model.settle(self.state)
        self.state.v[...] = 0.0  # A wall that would move is frozen too.
        self.row = Series(model, self).row()
        self.free_energy = self.row["energy"] - landscape.grid.integral(landscape.source * nodes)
        self.measures = {name: float(self.row[name]) for name in landscape.case.measures}

    def figures(self) -> dict[str, Any]:
        return {
            "energy": float(self.row["energy"]),
            "free_energy": float(self.free_energy),
            "mean_u": float(self.row["mean_u"]),
        }
