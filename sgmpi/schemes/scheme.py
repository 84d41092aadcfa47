"""What a way of stepping must offer, and choosing the one that a case asks for."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

from sgmpi.case import Case
from sgmpi.grid.blocks import Grid
from sgmpi.inputs.materials import has_conductances
from sgmpi.jit.lookout import Lookout
from sgmpi.model.equation import Model
from sgmpi.model.state import Snapshot, State
from sgmpi.schemes.device.needs import margins_on_a_device
from sgmpi.schemes.explicit.step import Explicit, stages_per_pass
from sgmpi.schemes.implicit.matrix import DEEPEST_HALO
from sgmpi.schemes.implicit.step import Implicit

if TYPE_CHECKING:
    from sgmpi.backends.opencl.device import Device


class Scheme(Protocol):
    """Making one, and every method, is collective."""

    state: State
    solver: str | None
    """The linear solver that it uses, if any."""
    preconditioner: str | None
    warnings: list[str]
    is_slow: bool
    """Whether `--solver auto` would be several times faster."""
    has_stability_limit: bool
    """Whether a dt that is too long makes the field blow up."""
    smallest_field: float
    """Steps are not solved for a field that stays below this size."""

    def start(self, snapshot: Snapshot) -> float:
        """Take this state. Returns the largest change that the Dirichlet data made to its u."""

    def advance(self, steps: int, lookout: Lookout | None = None) -> None:
        """Take so many steps, and add what they cost to the grid's `costs`.

        A `lookout` sees the whole state at the steps that it wants, and may end the call there.
        The result is the same, bit for bit, however the steps are divided among calls.
        """


def margins_of(case: Case, grid: Grid, device: Device | None = None) -> tuple[int, int]:
    """Return the layers of ghosts that the scheme's fields need, and its Medium. Collective."""
    if device:
        return margins_on_a_device(case)
    if case.scheme.kind == "explicit":
        margin = grid.reach * stages_per_pass(case, grid)
        return margin, margin
    # Chebyshev's sweeps need the edges of their own, deeper halo.
    return grid.reach, DEEPEST_HALO[case.dimensions] if has_conductances(case) else grid.reach


def scheme_for(
    model: Model, pauses_every: float = math.inf, device: Device | None = None
) -> Scheme:
    """Set up the scheme that the model's case asks for. Collective.

    `pauses_every` is about the time between two looks at the state. It changes only the speed.
    """
    is_explicit = model.case.scheme.kind == "explicit"
    if device:
        from sgmpi.schemes.device.explicit import DeviceExplicit
        from sgmpi.schemes.device.implicit import DeviceImplicit

        return DeviceExplicit(model, device) if is_explicit else DeviceImplicit(model, device)
    return Explicit(model, pauses_every) if is_explicit else Implicit(model)
