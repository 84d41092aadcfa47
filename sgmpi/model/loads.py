"""Loads on the sides: a series RC circuit and a spring, each per unit of length."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case, SideName
from sgmpi.case.basics import Load
from sgmpi.case.checked import charge_of
from sgmpi.grid.layout import Indices
from sgmpi.model.medium import PLACES, Contact, Medium
from sgmpi.model.state import State

if TYPE_CHECKING:  # A dry run needs the loads, and starts no PETSc.
    from sgmpi.model.operator import Operator


class LoadedSide(NamedTuple):
    """This rank's free nodes on a side that has a load, in the layers that share that load."""

    load: Load
    contact: Contact
    offsets: Indices
    weights: Array
    """wx wy"""
    axis: int
    charge: str | None
    """The field of the state that has its capacitors' charges."""


def admittance(load: Load, contact: Contact, dt: float) -> Any:
    """Return the current for each unit of voltage over an implicit step: 1/(R + dt/2C)."""
    if contact.resistance is None:
        return np.zeros(contact.j.size)
    return 1 / (contact.resistance + (dt / (2 * load.capacitance) if load.capacitance else 0.0))


def load_diagonal(load: Load, contact: Contact, dt: float) -> Any:
    """Return what a load adds to the diagonal of an implicit step."""
    return contact.length * (admittance(load, contact, dt) / dt + load.stiffness / 2)


def loaded_sides(case: Case, operator: Operator, medium: Medium) -> list[LoadedSide]:
    grid, layout, found = operator.grid, operator.layout, []
    for name, layers, load, whole in loads_by_layer(case, medium):
        kept = np.flatnonzero(grid.y.is_free[whole.j] & grid.x.is_free[whole.i])
        offsets = layout.in_layers(layout.offsets(whole.j[kept], whole.i[kept]), layers)
        kept = np.tile(kept, len(layers))
        contact = Contact._make(None if a is None else np.asarray(a)[kept] for a in whole)
        charge = charge_of(name) if load.capacitance else None
        weights = operator.weights_at(offsets)
        found.append(LoadedSide(load, contact, offsets, weights, PLACES[name][0], charge))
    return found


def loads_by_layer(
    case: Case, medium: Medium
) -> Iterator[tuple[SideName, list[int], Load, Contact]]:
    """Yield each load that touches the block, with its side and the layers that have it."""
    for name in case.loads:
        if (contact := medium.contacts.get(name)) is None:
            continue
        side, layers = case.sides[name], dict[Any, list[int]]()
        for layer in range(case.layers):
            layers.setdefault(
                side.layer_loads[layer] if side.layer_loads else side.load, []
            ).append(layer)
        for load, chosen in layers.items():
            if side.layer_loads and contact.resistance is not None:
                contact = contact._replace(
                    resistance=np.full(contact.j.size, load.resistance or 0.0)
                )
            yield name, chosen, load, contact


def stored_energy(sides: list[LoadedSide], state: State) -> float:
    """This rank's share of Σ ℓ (k u² + Q²/C)/2."""
    total = 0.0
    for side in sides:
        density = side.load.stiffness * state.u.flat[side.offsets] ** 2
        if side.charge and side.load.capacitance:
            density += state.fields[side.charge].flat[side.offsets] ** 2 / side.load.capacitance
        total += float((side.weights * side.contact.length) @ density) / 2
    return total
