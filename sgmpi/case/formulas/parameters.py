"""The names that formulas may use, and turning a given value into a program."""

from __future__ import annotations

import graphlib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from sgmpi.case.basics import Axis
from sgmpi.case.conventions import CURRENT, RELEASED
from sgmpi.case.formulas.callables import UserFunction
from sgmpi.case.formulas.delta import hat, side_that_cuts, whole_hat
from sgmpi.case.formulas.operations import COMPOSED, FUNCTIONS, RESERVED, SPELLINGS
from sgmpi.case.formulas.program import VARIABLES, Graph, Program
from sgmpi.case.formulas.random_fields import key_of
from sgmpi.case.formulas.syntax import Term, parse
from sgmpi.case.formulas.tokens import NAME
from sgmpi.case.messages import listing, located, nearest, shorten, show
from sgmpi.errors import CaseError

_CONSTANTS = {"e": math.e, "pi": math.pi, "π": math.pi, "Pi": math.pi, "PI": math.pi}
_RESERVED = {*VARIABLES, "pi", "π", "and", "or", "not", *RESERVED, *SPELLINGS} - {"power"}
_SPACINGS = ("hx", "hy")
_FINEST = 1e-12
"""A smooth field's least length, as a share of the coordinates, whose rounding must not show."""


class _NeedsGridError(CaseError):
    pass


def terms_of(given: Any) -> tuple[Term, ...]:
    """The terms of a number or a formula. A Python function has none."""
    if callable(given):
        return ()
    if isinstance(given, str):
        return parse(given)
    if isinstance(given, int | float) and not isinstance(given, bool):
        return (Term("number", number=float(given)),)
    raise CaseError(f"{show(given)} is not a number. Give a number, or a formula in quotes.")


class Parameters:
    """The table [parameters], checked as a whole, used or not."""

    def __init__(
        self, table: Mapping[str, Any], dimensions: int, origin: str, layers: int | None = 0
    ) -> None:
        """`layers` is 0 for a case without [stack], and None while their count is being read."""
        self._origin, self.layers = origin, layers or 0
        self._graph = Graph()
        self._point = [self._graph.variable(name) for name in VARIABLES]
        self._positions = {name: self._graph.number(value) for name, value in _CONSTANTS.items()}
        self._positions |= dict(zip(VARIABLES, self._point, strict=True))
        self._positions |= dict.fromkeys("xy"[dimensions:], self._graph.number(0.0))
        self._layer = self._graph.number(0.0) if layers == 0 else self._graph.variable("layer")
        count = self._layer if layers is None else self._graph.number(float(layers or 1))
        self._positions |= {"layer": self._layer, "layers": count}

        self.terms: dict[str, tuple[Term, ...]] = {}
        for name, given in table.items():
            with located(f"parameters.{shorten(name)}"):
                check_name(name)
                self.terms[name] = terms_of(given)
        self._waiting = {name: table[name] for name in self._in_order_of_use()}
        self._grid: tuple[Sequence[Axis], int] | None = None
        self._conventions = CURRENT
        self.notes: dict[str, str] = {}
        """Warnings about the formulas that have been compiled, by their keys."""
        self._add_waiting()

    def place(self, axes: Sequence[Axis], seed: int, conventions: int) -> None:
        """Give hx, hy, delta and the random fields their meaning. What uses them waits for this."""
        self._grid, self._conventions = (axes, seed), conventions
        self._add_waiting()

    def _add_waiting(self) -> None:
        for name, given in list(self._waiting.items()):
            key = f"parameters.{name}"
            with located(key), suppress(_NeedsGridError):
                self._positions[name] = self._add(key, given, self.terms[name])
                del self._waiting[name]

    def compile(
        self, key: str, given: Any, variables: Collection[str] = ()
    ) -> tuple[Program, frozenset[str]]:
        """The program of a value, and all names that it uses, directly or through parameters.

        `variables` are further ones, besides x, y and t, which give way to a parameter of their
        name.
        """
        terms = terms_of(given)
        program = self._graph.program(self._add(key, given, terms, variables))
        names: set[str] = set()
        pending = list(_names(terms))
        while pending:
            name = pending.pop()
            if name not in names:
                names.add(name)
                pending.extend(_names(self.terms.get(name, ())))
        if any(step.function and step.function.takes_layer for step in program):
            names.add("layer")
        return program, frozenset(names)

    def program(self, name: str) -> Program:
        return self._graph.program(self._positions[name])

    def _in_order_of_use(self) -> list[str]:
        needs = {
            name: [other for other in _names(terms) if other in self.terms]
            for name, terms in self.terms.items()
        }
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise CaseError(
                f"parameters.{cycle[0]}: it is defined by itself, in the cycle "
                f"{shorten(' -> '.join(cycle))}. Give one of these a value without the others."
            ) from None

    def _add(
        self, key: str, given: Any, terms: tuple[Term, ...], variables: Collection[str] = ()
    ) -> int:
        graph = self._graph
        if callable(given):
            function = UserFunction(f"{self._origin}: {key}", given)
            return graph.call(function, self._point + [self._layer] * function.takes_layer)
        positions: list[int] = []
        for term in terms:
            if term.op == "number":
                positions.append(graph.number(term.number))
            elif term.op == "name":
                positions.append(self._look_up(term.name, variables))
            elif term.op == "delta":
                positions.append(self._delta(key, *(positions[i] for i in term.arguments)))
            else:
                positions.append(self._apply(term.op, [positions[i] for i in term.arguments]))
        if not math.isfinite(number := graph.steps[positions[-1]].number):
            raise CaseError(f"{show(given)} is not finite ({number}). Give a finite value.")
        return positions[-1]

    def _delta(self, key: str, z: int, width: int) -> int:
        graph = self._graph
        plain = hat(graph, z, width)
        if not graph.steps[z].uses & {"x", "y"}:
            return plain
        axes, _ = self._placed()
        if self._conventions == RELEASED:
            return plain
        if (whole := whole_hat(graph, z, width, axes)) is not None:
            return whole
        if side := side_that_cuts(graph.program(plain), axes):
            self.notes[key] = (
                f"{key}: the hat of a delta hangs over the side {side}, and loses weight there. "
                "Write it as terms like delta(x - place, width), which keep their weight, or move "
                "it a width away from the side"
            )
        return plain

    def _apply(self, op: str, arguments: list[int]) -> int:
        graph, apply, number = self._graph, self._graph.apply, self._graph.number
        if op not in COMPOSED:
            return apply(op, arguments)
        which = graph.steps[arguments[0]]
        if which.uses or not which.number.is_integer():
            call = f"{op}(n{', length' * (op == 'smooth')})"
            raise CaseError(f"{call} is the n-th random field. Give n as a whole number.")
        axes, key = self._placed()[0], self._key_of_field(op, int(which.number))
        if op == "smooth":
            return self._smooth(key, arguments[1], axes)
        indices = [number(0.0)] * 2
        for k, axis in enumerate(axes):  # Of the nearest node.
            cells = apply("/", (apply("-", (self._point[k], number(axis.start))), number(axis.h)))
            nearest_node = apply("floor", (apply("+", (cells, number(0.5))),))
            indices[k] = apply("mod", (nearest_node, number(float(axis.nodes))))
        if self.layers:  # The rows of each layer follow those of the layer before.
            rows = number(float(axes[1].nodes if len(axes) > 1 else 1))
            indices[1] = apply("+", (indices[1], apply("*", (self._layer, rows))))
        return apply(op, (key, *indices))

    def _key_of_field(self, op: str, which: int) -> int:
        return self._graph.number(float(key_of(op, self._placed()[1], which)))

    def _smooth(self, key: int, length: int, axes: Sequence[Axis]) -> int:
        graph, given = self._graph, self._graph.steps[length]
        least = _FINEST * max(max(abs(axis.start), abs(axis.stop)) for axis in axes)
        if given.uses or not least <= given.number < math.inf:
            raise CaseError(
                "smooth(n, length) needs one length for the whole field. "
                f"Give a positive constant, of at least {least:.3g}."
            )
        periods = [axis.stop - axis.start if axis.periodic else math.inf for axis in axes]
        place = (self._point[0], self._positions["y"])
        own_key = graph.apply("+", (key, self._layer))
        return graph.apply(
            "smooth", (own_key, *place, length, *map(graph.number, [*periods, 0.0][:2]))
        )

    def _placed(self) -> tuple[Sequence[Axis], int]:
        if self._grid is None:
            raise _NeedsGridError(
                "the grid and the seed cannot depend on hx, hy or a random field. Give a constant."
            )
        return self._grid

    def _look_up(self, name: str, variables: Collection[str]) -> int:
        if name in variables and name not in self.terms:
            return self._graph.variable(name)
        if name in self._waiting or (name in _SPACINGS and name not in self.terms):
            axes, _ = self._placed()
            if name not in self.terms:
                return self._graph.number([*(axis.h for axis in axes), 1.0][_SPACINGS.index(name)])
        if name in self._positions:
            return self._positions[name]
        bare = name.rpartition(".")[2]
        if bare in _CONSTANTS:
            return self._graph.number(_CONSTANTS[bare])
        if bare in FUNCTIONS or bare in COMPOSED or (bare in SPELLINGS and bare in _RESERVED):
            raise CaseError(f"{name} is a function. Write {name}(...), and {name}(x)^2 to square.")
        known = [
            *VARIABLES,
            *["layer", "layers"] * bool(self.layers),
            *variables,
            "pi",
            *self.terms,
        ]
        match = nearest(name, known)
        cure = f"Did you mean {match}?" if match else f"Formulas here know {listing(known)}."
        raise CaseError(f"unknown name {shorten(name)}. {cure} Declare others in [parameters].")


def _names(terms: tuple[Term, ...]) -> list[str]:
    return [term.name for term in terms if term.op == "name"]


def check_name(name: str) -> None:
    if name in _RESERVED:
        raise CaseError(f"{name} already has a meaning in formulas. Choose another name.")
    if not re.fullmatch(NAME, name):
        raise CaseError("a formula cannot use this name. Use a letter, then letters, digits or _.")
