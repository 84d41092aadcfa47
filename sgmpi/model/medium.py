"""The coefficients on one block and its ghosts, with the shape of the device folded into them.

A node's weight is w = ρ wx wy, where wx wy is that of the plain box, and the share ρ comes from a
`width` or a `region`. Each row of the equation is multiplied by ρ. So a shape only changes the
coefficients, and the kernels need not know of it.

Values have the least shape that broadcasts to the block with `depth` layers of ghosts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case, SideName
from sgmpi.case.messages import show
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Indices

PLACES: dict[SideName, tuple[int, int]] = {
    "left": (0, 0),
    "right": (0, 1),
    "bottom": (1, 0),
    "top": (1, 1),
}
"""The axis across each side, and which end of it that is."""


class Bounds(NamedTuple):
    """The greatest values on some nodes, each over the inertia."""

    minus_beta: float = 0.0
    beta: float = 0.0
    force: float = 0.0
    """Σ |c V''|, over the terms c V(u) of the potential energy."""
    alpha: float = 0.0
    """The top eigenvalue of -div(α ∇), as twice the diagonal bounds it at order 2."""
    sigma: float = 0.0
    load: float = 0.0
    """What the loads add to the diagonal of an implicit step."""
    waves: float = 0.0
    """A closer bound on `alpha`, with the springs."""
    strength: float = 0.0
    """Σ |c|"""
    mass: float = 1.0
    """ρ m itself, which is 0 only if no node is inside."""
    per_mass: float = 1.0
    """One over the least ρ m inside."""
    u: float = 0.0
    """The initial |u| itself, if the potential is a formula."""
    wavenumber: float = 0.0
    """The k itself of any sin(k u) or cos(k u) in `equation.potential`. 0 if u is no phase."""

    @classmethod
    def of_all(cls, parts: Iterable[Bounds]) -> Bounds:
        return cls(*map(max, zip(*parts, strict=True)))


class Varying(NamedTuple):
    """A coefficient that may change in time."""

    first: Any
    """Its values at the start."""
    at: Callable[[Array], Array] | None = None
    """Gives its values at several times, along a new first axis. None if it does not change."""
    is_flat: bool = True
    """Whether `at` gives a single row."""


class Conductances(NamedTuple):
    """ρ c/h² for a coefficient c, on the edges into each node and out of the last."""

    along_x: Array
    along_y: Array
    """0 in 1D."""

    def diagonal(self) -> Any:
        """Their sum at each node."""
        return (self.along_x[:, :-1] + self.along_x[:, 1:]) + (self.along_y[:-1] + self.along_y[1:])


class Contact(NamedTuple):
    """The owned nodes on a side, or on the region's edge."""

    j: Indices
    i: Indices
    length: Array
    """The length of side that each node owns, over wx wy."""
    alpha: Array
    sigma: Array
    resistance: Array | None = None
    normal: tuple[Array, Array] | None = None
    """On the edge: ∫ n ds, over wx wy."""


@dataclass
class Medium:
    depth: tuple[int, int]
    """The layers of ghosts along y and along x."""
    share: Any
    """ρ, which is the float 1 for a plain box."""
    mass: Any
    alpha: float | Conductances
    sigma: float | Conductances
    beta: Varying
    strengths: dict[str, Varying]
    """The c of each term c V(u), by its key."""
    parts: dict[str, list[Array]]
    """The parts of each V that vary in space, without ρ."""
    forcing: Varying
    """If it is F(t) alone, then without ρ."""
    temperature: Varying
    """Without ρ."""
    contacts: dict[SideName | str, Contact]
    """The sides that touch the block. A wide stencil takes its sides' data without these."""
    probes: list[bool]
    """Whether each probe lies inside the region."""
    bounds: Bounds
    """The bounds on this block alone."""

    @property
    def least_mass(self) -> Any:
        """The mass, or in a stack the least at each node over the layers."""
        return self.mass.min(axis=0) if np.ndim(self.mass) == 3 else self.mass

    def cut(self, values: Any, ghosts: int = 0) -> Any:
        """Cut values down to so many layers of ghosts. Only the last two axes change."""
        return cut(values, self.depth, ghosts)


def check_region(case: Case, bounds: Bounds, probes: list[bool]) -> None:
    if bounds.mass == 0:
        raise CaseError(
            "domain.region is empty: no part of the box is inside it. Check it, or refine the grid"
        )
    check_points("output.probes", case.output.probes, probes)


def check_points(key: str, points: Sequence[tuple[float, float]], inside: list[bool]) -> None:
    if not all(inside):
        point = list(points[inside.index(False)])
        raise CaseError(f"{key}: {show(point)} is outside domain.region. Move it inside")


def ratio_or_zero(a: Any, b: Array) -> Array:
    """a/b, and 0 where b is, as a mass is outside a region."""
    return np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=b > 0)


def cut(values: Any, depth: tuple[int, int], ghosts: int = 0) -> Any:
    if np.ndim(values) < 2:
        return values
    spare = (max(0, d - ghosts) * (n > 1) for d, n in zip(depth, values.shape[-2:], strict=True))
    return values[(..., *(slice(k, -k or None) for k in spare))]
