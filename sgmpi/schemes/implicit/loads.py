"""Loads within the implicit step. Each adds -ℓ (I + k (u + u⁺)/2) to its node's row, where

    I = (d/dt - Q/C - V)/(R + dt/2C),        Q⁺ = Q + dt I

and V is the resistor's thermal voltage. The part with d is on A's diagonal, and the rest a source.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu.implicit import Step
from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.loads import LoadedSide, admittance, load_diagonal
from sgmpi.model.noise import Bath, gaussian
from sgmpi.model.state import DISSIPATED, LOAD_HEAT, WORK, State


class _Load(NamedTuple):
    u: Array
    d: Array
    source: Array
    charge: Array
    """Empty without a capacitor."""
    offsets: Indices
    weights: Array
    length: Array
    admittance: Array
    resistance: Array
    voltage: Array
    elastance: float
    """1/C"""
    stiffness: float
    dt: float
    budget: Array
    status: Any


def add_to_diagonal(model: Model, shift: Array, dt: float) -> None:
    for side in model.loads:
        shift.flat[side.offsets] += load_diagonal(side.load, side.contact, dt)


def load_tasks(
    side: LoadedSide, state: State, step: Step, bath: Bath | None
) -> tuple[list[Task], Task]:
    """Return the Tasks that come before the iteration, and the one that comes after it."""
    load, contact, nothing = side.load, side.contact, np.zeros(side.offsets.size)
    arguments = _Load(
        u=step.u.ravel(),
        d=step.d.ravel(),
        source=step.drive.values.ravel(),
        charge=state.fields[side.charge].ravel() if side.charge else np.zeros(0),
        offsets=side.offsets,
        weights=side.weights,
        length=contact.length,
        admittance=admittance(load, contact, step.dt),
        resistance=nothing if contact.resistance is None else contact.resistance,
        voltage=nothing.copy(),
        elastance=1 / load.capacitance if load.capacitance else 0.0,
        stiffness=load.stiffness,
        dt=step.dt,
        budget=step.budget,
        status=step.status,
    )
    noise = [Task(_draw, (arguments, bath, 1 + side.axis))] if bath else []
    return [*noise, Task(_drive, arguments)], Task(_charge, arguments)


@kernel
def _draw(arguments: tuple[_Load, Bath, int]) -> None:
    """V has the variance 2Rθ/(ℓ dt)."""
    a, bath, stream = arguments
    for k in range(a.offsets.size):
        j, i = divmod(a.offsets[k], bath.layout.pitch)
        variance = 2 * a.resistance[k] / (a.weights[k] * a.length[k] * a.dt)
        a.voltage[k] = gaussian(bath, j, i, stream, variance)


@kernel
def _drive(a: _Load) -> None:
    for k in range(a.offsets.size):
        at = a.offsets[k]
        held = a.voltage[k] + (a.elastance * a.charge[at] if a.charge.size else 0.0)
        a.source[at] += a.length[k] * (a.admittance[k] * held - a.stiffness * a.u[at])


@kernel
def _charge(a: _Load) -> None:
    """The step will count all of its source as work, but of this one only the noise is."""
    work = heat = 0.0
    for k in range(a.offsets.size):
        at, length = a.offsets[k], a.weights[k] * a.length[k]
        d = a.d[at] + a.status[0].stretch * a.d[at]
        held = a.voltage[k] + (a.elastance * a.charge[at] if a.charge.size else 0.0)
        current = a.admittance[k] * (d / a.dt - held)
        work -= length * d * (a.admittance[k] * held - a.stiffness * a.u[at])
        work -= length * current * a.voltage[k] * a.dt
        heat += length * a.resistance[k] * current * current * a.dt
        if a.charge.size:
            a.charge[at] += a.dt * current
    a.budget[WORK] += work
    a.budget[DISSIPATED] += heat
    a.budget[LOAD_HEAT] += heat
