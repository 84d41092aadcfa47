"""The equation of a 1D case or a point as Values: what model/equation.py is to a single run.

The rules of a run's inputs become `require`. A run that breaks one is not sound, and is left to run
by itself, which finds the cause and says it.
"""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any

import numpy as np

from sgmpi.batch.givens import Givens
from sgmpi.batch.opened import Opened
from sgmpi.batch.potential import Potentials
from sgmpi.batch.tracing import Trace, Value, is_finite, least, where
from sgmpi.case import Array, ArrayFile, Case, Material, uses
from sgmpi.case.formulas.average import Average
from sgmpi.inputs.materials import has_conductances
from sgmpi.model.medium import PLACES
from sgmpi.model.stencil import edge_weights

Edges = list[Value]
"""For the edges of each length k: a value on those into each node, and out of the last k."""


class Line:
    """`case` is that of any one run, and says which terms there are. `opened` has the numbers.

    `keeps_time` says that each run has its own first time, which is the input "start".
    """

    def __init__(self, case: Case, opened: Opened, keeps_time: bool) -> None:
        self.case, self.opened, self.equation = case, opened, opened.case.equation
        self.trace = trace = Trace()
        self.givens = givens = Givens(trace, case)
        axis, self.nodes, self.reach = case.x, case.x.nodes, case.scheme.reach
        self.x, self.clock = axis.coordinates(), trace.state("clock")
        self.start = trace.input("start") if keeps_time else trace.value(case.time.start)
        self.draws = self.clock + (trace.input("drawn") if case.initial.earlier else 0.0)
        """The steps of the seed's noise that this run, and those that it starts from, have used."""
        self.requirements: list[Value] = []
        self.ends = {name: PLACES[name][1] * axis.cells for name in case.sides}
        """The node of each side."""
        self.walls = [name for name, side in case.sides.items() if side.kind == "dirichlet"]
        self.weights = axis.h * (1 - sum(map(self.unit, self.ends.values()), np.zeros(1)) / 2)
        self.is_free = 1 - sum((self.unit(self.ends[name]) for name in self.walls), np.zeros(1))
        self.jump = givens.field(opened.jump, self.x)
        self.share = self._share()
        self.inertia = self._material(self.equation.inertia, self.x)
        self.require(self.inertia > 0.0)
        self.mass = self.share * self.inertia
        self.area = axis.stop - axis.start if opened.width is None else self.integral(self.share)
        self.alpha = (
            trace.value(0.0) if case.is_point else self._material(self.equation.alpha, self.x)
        )
        has_sigma = case.equation.sigma != 0
        self.sigma = self._material(self.equation.sigma, self.x) if has_sigma else trace.value(0.0)
        self.potentials = Potentials(opened.case, givens, self.x)

    def require(self, holds: Any) -> None:
        """Have a run count as sound only while this holds at all nodes."""
        self.requirements.append(least(self.trace.value(holds)))

    def unit(self, node: int) -> Array:
        return 1.0 * (np.arange(self.nodes) == node)

    def integral(self, values: Any, factor: Any = 1.0) -> Value:
        """Return Σ w factor values, for the weights w of the plain box."""
        return self.trace.sum(self.trace.value(self.weights) * factor, values, self.nodes)

    def time(self, steps: Any) -> Value:
        """Return the time after so many steps, with the rounding of `Case.time_at`."""
        return self.trace.apply("+", self.start, self.trace.value(steps) * self.case.dt)

    def changes(self, key: str) -> bool:
        """Return whether this key of [equation] depends on t."""
        return "t" in uses(getattr(self.equation, key))

    def term(self, key: str, steps: Any) -> Value:
        """Return a key of [equation] after so many steps, times the share of each node."""
        return self.share * self.givens.field(getattr(self.equation, key), self.x, self.time(steps))

    def strengths(self, steps: Any) -> dict[str, Value]:
        return {key: self.term(key, steps) for key in self.potentials.formulas}

    def beta(self, steps: Any) -> Value:
        beta = self.term("beta", steps)
        self.require(beta >= 0.0)
        if self.case.scheme.time_order == 4:
            self.require(beta * self.case.dt < self.mass)
        return beta

    def temperature(self, steps: Any) -> Value:
        theta = self.givens.field(self.equation.temperature, self.x, self.time(steps))
        self.require(theta >= 0.0)
        return theta

    def width_at(self, x: Array) -> Value:
        if self.opened.width is None:
            return self.trace.value(1.0)
        width = self.givens.field(self.opened.width, x)
        may_vanish = (not self.case.x.periodic) & np.isin(x, self.case.x.ends)
        self.require(where(1.0 * may_vanish, width > -1e-12 * self._widest, width > 0.0))
        return self.trace.apply("max", width, 0.0)

    @cached_property
    def alpha_edges(self) -> Edges:
        return self._edges(self.equation.alpha, self.alpha)

    @cached_property
    def sigma_edges(self) -> Edges:
        return self._edges(self.equation.sigma, self.sigma)

    def with_ghosts(self, field: Value, is_phase: bool) -> Value:
        """Return the field with `reach` ghosts at either end, by the rules of grid/halo.py."""
        axis, positions = self.case.x, np.arange(-self.reach, self.nodes + self.reach)
        wide = field.gather(axis.node_at(positions))
        if axis.periodic:
            return wide + self.jump * (1.0 * is_phase * (positions // self.nodes))
        if (is_odd := self.is_odd(positions)).any():
            walls = field.gather(np.clip(positions, 0, axis.cells))
            wide = where(1.0 * is_odd, 2.0 * walls - wide, wide)
        return wide

    def is_odd(self, positions: Any) -> Any:
        """Return which positions are the ghosts of a wide stencil beyond a Dirichlet wall."""
        beyond = {"left": positions < 0, "right": positions >= self.nodes}
        none = np.zeros(positions.shape, bool)
        return reduce(np.logical_or, (beyond[name] for name in self.walls * (self.reach > 1)), none)

    def differences(self, field: Value, is_phase: bool = True) -> Edges:
        wide, reach = self.with_ghosts(field, is_phase), self.reach
        return [
            wide.at(reach, self.nodes + k) - wide.at(reach - k, self.nodes + k)
            for k in range(1, reach + 1)
        ]

    def tension(self, edges: Edges, differences: Edges) -> Value:
        """Return div(c ∇f), from the edges of c and the differences of f."""
        total, n = self.trace.value(0.0), self.nodes
        for k, (c, change) in enumerate(zip(edges, differences, strict=True), 1):
            common, flux = (c, change) if c.rows == 1 else (1.0, c * change)
            total += common * (flux.at(k, n) - flux.at(0, n))
        return total

    def gradient_squared(self, edges: Edges, differences: Edges) -> Value:
        """Return c |∇f|², for which each edge gives half of its share to either end."""
        total, n = self.trace.value(0.0), self.nodes
        for k, (c, change) in enumerate(zip(edges, differences, strict=True), 1):
            squares = (0.5 * c) * (change * change)
            total += squares.at(0, n) + squares.at(k, n)
        return total

    def _material(self, field: Material, x: Array) -> Value:
        values = self.givens.field(field, x, self.start)
        self.require(is_finite(values) * (values >= 0.0))
        return values

    @cached_property
    def _widest(self) -> Value:
        assert self.opened.width
        return self.givens.field(self.opened.width, self.x).peak()

    def _share(self) -> Value:
        axis = self.case.x
        self.width_at(self.x)
        before, after = (self.width_at(axis.within(self.x + s * axis.h / 4)) for s in (-1, 1))
        return (before + after) / 2.0

    def _edges(self, field: Material, nodes: Value) -> Edges:
        """Return ρ c/h² on the edges, as inputs/materials.py has it."""
        axis, n = self.case.x, self.nodes
        if not (nodes and has_conductances(self.case)):
            weights = edge_weights(self.case.scheme.space_order)
            return [nodes.at(0) * (c / axis.h**2) for c in weights]
        middles = axis.middles(np.arange(-1, n))
        if isinstance(field, ArrayFile | Average):
            wide = nodes.gather(axis.node_at(np.arange(-1, n + 1)))
            a, b = wide.at(0, n + 1), wide.at(1, n + 1)
            between = where(a + b > 0.0, 2.0 * (a * b) / (a + b), 0.0)
        else:
            between = self._material(field, middles)
        return [between * self.width_at(middles) / axis.h**2]
