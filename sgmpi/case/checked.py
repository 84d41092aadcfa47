"""A checked case: the problem to solve, as plain values.

inertia u_tt + beta u_t - div(alpha ∇u) - div(sigma ∇u_t) = -phi V'(u) + forcing + noise
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sgmpi.case.basics import ArrayFile, Axis, Edge, Expression, Load, Side, SideName, uses
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.parameters import Parameters
from sgmpi.case.held_arrays import HeldArray
from sgmpi.case.keys import Key, keys_of, read_key
from sgmpi.case.sections import (
    DECLARED,
    DEFAULT_ROWS,
    Domain,
    Equation,
    Exact,
    Initial,
    Output,
    Scheme,
    Solver,
    Stack,
    Time,
)
from sgmpi.case.values import Values


def charge_of(side: SideName) -> str:
    return "charge_x" if side in ("left", "right") else "charge_y"


@dataclass(frozen=True)
class Measure:
    """One number from a formula of the field: its integral, mean, max or min, or "at" a point.

    The kind "value" is derived instead: a formula of t, the series and the measures of the field.
    """

    kind: str
    formula: Formula
    point: tuple[float, float] | None = None
    over: str = "mean"
    """What a sweep's column takes from its window."""
    layer: int | None = None
    """The one layer of a stack that it covers. Its formula then has that number for `layer`."""

    @property
    def is_derived(self) -> bool:
        return self.kind == "value"


@dataclass(frozen=True)
class Case:
    """Made by `load_case`. A 1D case has a periodic y axis of one cell of unit width.

    A point junction is a 1D case whose x axis is like that too, and whose α and σ are 0.
    """

    name: str
    title: str
    dimensions: int
    domain: Domain
    x: Axis
    y: Axis
    sides: Mapping[SideName, Side]
    edge: Edge | None
    equation: Equation
    initial: Initial
    time: Time
    steps: int
    exact: Exact | None
    scheme: Scheme
    solver: Solver
    output: Output
    notes: tuple[str, ...]
    """What the user should hear once, such as an end that was moved to the next step."""
    source: Mapping[str, Any]
    """The tables as given, with overrides applied, keys in lower case and paths made absolute."""
    origin: str = field(default="case", compare=False)
    """What messages call the case: its file, or its example."""
    parameter_uses: Mapping[str, frozenset[str]] = field(default_factory=dict, compare=False)
    """For each dotted key, the parameters that it uses, directly or through others."""
    measures: Mapping[str, Measure] = field(default_factory=dict)
    stack: Stack | None = None
    is_point: bool = False
    is_solver_overridden: bool = field(default=False, compare=False)
    """Whether `solver.method` comes from an override, and so is the user's wish for this job."""

    @property
    def layers(self) -> int:
        return self.stack.layers if self.stack else 1

    @property
    def dt(self) -> float:
        return self.time.dt

    @property
    def end(self) -> float:
        return self.time_at(self.steps)

    def time_at(self, steps: Any) -> Any:
        """The clock after so many steps, which may be a fraction or an array."""
        return self.time.start + steps * self.time.dt

    @property
    def look_interval(self) -> float:
        """`output.series_every`, with a default that is the same for every scheme and grid."""
        if "series_every" in self.source.get("output", {}):
            return self.output.series_every
        return max(1, round(self.steps / DEFAULT_ROWS)) * self.dt

    @property
    def test_interval(self) -> float:
        """The time between the regular tests of a condition."""
        return self.time.check_every or self.look_interval

    @property
    def axes(self) -> tuple[Axis, ...]:
        """x, and in 2D y."""
        return (self.x, self.y)[: self.dimensions]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a whole field, in the order [y, x], or in a stack [layer, y, x]."""
        return (self.layers, self.y.nodes, self.x.nodes)[not self.stack :]

    @property
    def nodes(self) -> int:
        """Those of all layers."""
        return self.layers * self.x.nodes * self.y.nodes

    @property
    def boundary_data(self) -> list[Expression]:
        """Of the sides, and of the region's edge."""
        on_edge = self.edge.values if self.edge else ()
        return [*(side.value for side in self.sides.values()), *on_edge]

    @property
    def changing_terms(self) -> list[Expression]:
        """All that depends on t: the terms of the equation, and then the boundary data."""
        terms = (*vars(self.equation).values(), *self.boundary_data)
        return [term for term in terms if "t" in uses(term)]

    @property
    def is_eventful(self) -> bool:
        """Whether it has noise, or a term of t other than a forcing that is the same everywhere."""
        forcing = self.equation.forcing
        return self.is_noisy or any(
            t is not forcing or t.uses != {"t"} for t in self.changing_terms
        )

    @property
    def loads(self) -> dict[SideName, Load]:
        return {name: side.load for name, side in self.sides.items() if side.load}

    @property
    def charges(self) -> list[str]:
        """The fields that hold its capacitors' charges. A corner can have one of each axis."""
        loaded = (name for name, load in self.loads.items() if load.capacitance)
        return sorted({charge_of(name) for name in loaded})

    @property
    def inherited_fields(self) -> list[str]:
        """The fields that start from `initial.from`: all but those that the case gives itself."""
        names = ("u", "v", *self.charges) if self.initial.earlier else ()
        return [name for name in names if name not in self.source["initial"]]

    @property
    def is_noisy(self) -> bool:
        return self.equation.temperature != 0

    def parameters(self) -> Parameters:
        """The names that its formulas may use."""
        table, layers = self.source.get("parameters", {}), self.layers * bool(self.stack)
        parameters = Parameters(table, self.dimensions - self.is_point, self.origin, layers)
        seed = read_key(Equation, "seed", self.source.get("equation", {}), Values(parameters, ""))
        parameters.place(self.axes, seed, self.domain.conventions)
        return parameters

    def settings(self) -> Iterator[tuple[str, Key, Any]]:
        """Every declared key: its dotted name, its declaration, and its value here."""
        for section, kind in DECLARED.items():
            table = getattr(self, section)
            for attribute, key in keys_of(kind).items():
                yield f"{section}.{key.name}", key, getattr(table, attribute, None)

    @property
    def held_arrays(self) -> dict[str, HeldArray]:
        """Those that a program gave in memory, by their keys."""
        return {array.key: array.held for array in self.array_files if array.held}

    @property
    def array_files(self) -> list[ArrayFile]:
        return [value for _, _, value in self.settings() if isinstance(value, ArrayFile)]
