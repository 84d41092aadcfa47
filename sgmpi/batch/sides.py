"""The sides of a Line: Dirichlet walls, Neumann data and loads, by the rules of model/."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.batch.line import Line
from sgmpi.batch.tracing import Value, greater, where
from sgmpi.case import SideName
from sgmpi.model.stencil import edge_weights

CHARGE = "charge_x"
"""The field that has the charges of both sides."""


class Loaded(NamedTuple):
    """A side with a load. Each of its parts is 0 if it has none."""

    name: SideName
    node: int
    length: Value
    """The length of side that the node owns, over its weight."""
    resistance: Value
    elastance: Value
    """1/C"""
    stiffness: Value
    conducts: bool


def loads_of(line: Line) -> list[Loaded]:
    found, zero = [], line.trace.value(0.0)
    for name, load in line.case.loads.items():
        parts = {key: line.givens.field(f, line.x) for key, f in line.opened.loads[name].items()}
        node, resistance = line.ends[name], parts["resistance"] if load.resistance else zero
        if load.is_absorbing:
            squared = line.alpha.at(node) * line.inertia.at(node)
            resistance = 1.0 / np.sqrt(greater(squared, 1e-200))
        elastance = 1.0 / parts["capacitance"] if load.capacitance else zero
        length, conducts = _length(line, name), bool(resistance or elastance)
        line.require(length > 0.0)
        stiffness = parts["stiffness"] if load.stiffness else zero
        found.append(Loaded(name, node, length, resistance, elastance, stiffness, conducts))
    return found


def spread(line: Line, values: dict[int, Any]) -> Value:
    """Return the field that has these values at their nodes, and is 0 elsewhere."""
    return sum((line.trace.value(v) * line.unit(j) for j, v in values.items()), line.trace.value(0))


def data(line: Line, name: SideName, time: Any) -> Value:
    return line.givens.field(line.opened.sides[name], line.x[[line.ends[name]]], time)


def moves(line: Line, name: SideName) -> bool:
    return "t" in line.opened.sides[name].uses


def with_inflow(line: Line, source: Value, *moments: tuple[Any, float, float]) -> Value:
    """Return the source plus the Neumann data. Each moment has steps, and factors of α and σ."""
    case, weights = line.case, list(enumerate(edge_weights(line.case.scheme.space_order), 1))
    for name, side in case.sides.items():
        if side.kind == "dirichlet":
            continue
        node = line.ends[name]
        alpha, sigma = line.alpha.at(node), line.sigma.at(node)
        flux = line.trace.value(0.0)
        for steps, of_alpha, of_sigma in moments if moves(line, name) else [(0.0, 1.0, 0.0)]:
            flux += (of_alpha * alpha + of_sigma * sigma) * data(line, name, line.time(steps))
        depths = np.abs(np.arange(line.nodes) - node)
        profile = sum(np.maximum(k - depths, 0) * c for k, c in weights)
        source += (side.sign * _length(line, name) * profile) * flux
    return source


def on_walls(line: Line, u: Value, v: Value, steps: Any) -> tuple[Value, Value]:
    """Return u and v with the Dirichlet data after so many steps. 0 is the start of a run."""
    is_start, time = isinstance(steps, float) and steps == 0, line.time(steps)
    for name in line.walls:
        if is_start or moves(line, name):
            unit = line.unit(line.ends[name])
            u = where(unit, data(line, name, time), u)
            v = where(unit, _rate(line, name, time, is_start), v)
    return u, v


def _rate(line: Line, name: SideName, time: Value, is_start: bool) -> Any:
    """Return ∂G/∂t as `Walls.rates` does."""
    if not moves(line, name):
        return 0.0
    delta = 1e-4 * line.case.dt
    if is_start:
        now, near, far = (data(line, name, time + k * delta) for k in range(3))
        rise, beside = 2.0 * (near - now), 2.0 * (far - near)
    else:
        times = (line.trace.apply("+", time, k * delta) for k in (-2, -1, 1, 2))
        a, b, c, e = (data(line, name, moment) for moment in times)
        rise, beside = c - b, (b - a) + (e - c)
    return where(abs(rise) > 10.0 * abs(beside), beside, rise) / (2 * delta)


def _length(line: Line, name: SideName) -> Value:
    return line.width_at(line.x[[line.ends[name]]]) * (2 / line.case.x.h)
