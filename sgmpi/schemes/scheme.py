"""What a way of stepping must offer, and choosing the one that a case asks for."""

from __future__ import annotations

from typing import Protocol

from sgmpi.case import Case
from sgmpi.grid.blocks import Grid
from sgmpi.model.equation import Model
from sgmpi.model.state import Snapshot, State
from sgmpi.schemes.explicit.step import Explicit, stages_per_pass
from sgmpi.schemes.implicit.step import Implicit


class Scheme(Protocol):
    """Making one, and every method, is collective."""

    state: State
    solver: str | None
    """The linear solver that it uses, if any."""
    warnings: list[str]
    is_slow: bool
    """Whether `--solver auto` would be several times faster."""

    def start(self, snapshot: Snapshot) -> float:
        """Take this state. Returns the largest change that the Dirichlet data made to its u."""

    def advance(self, steps: int) -> None:
        """Take so many steps, and add what they cost to the grid's `costs`.

        The result is the same, bit for bit, however the steps are divided among calls.
        """


def margin_of(case: Case, grid: Grid) -> int:
    """The layers of ghosts that the fields of the case's scheme have."""
    return grid.reach * (stages_per_pass(case, grid) if case.scheme.kind == "explicit" else 1)


def scheme_for(model: Model) -> Scheme:
    """Collective."""
    return Explicit(model) if model.case.scheme.kind == "explicit" else Implicit(model)
