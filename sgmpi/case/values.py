"""Reading single values of a case: numbers, words, lists, formulas and arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sgmpi.case.arrays.files import NAMED_SUFFIXES, SUFFIXES
from sgmpi.case.basics import TEXT_SUFFIXES, ArrayFile, Axis, Field, Material, constant
from sgmpi.case.conventions import CURRENT, RELEASED
from sgmpi.case.formulas.average import Average
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.parameters import Parameters
from sgmpi.case.formulas.potential import Potential
from sgmpi.case.formulas.program import (
    VARIABLES,
    Program,
    reads_time,
    same_value,
    with_fixed_time,
    with_value,
)
from sgmpi.case.held_arrays import NO_FILE, HeldArray
from sgmpi.case.messages import listing, located, show, suggest
from sgmpi.errors import CaseError

# The scheme takes norms of terms like alpha u/h² and u/dt², which stay finite within these.
SMALLEST, LARGEST = 1e-30, 1e30

SINE = "1 - cos(u)"

Word = TypeVar("Word", bound=str)


class Values:
    """Reads values that may use a case's parameters, and notes which each key uses."""

    def __init__(self, parameters: Parameters, origin: str) -> None:
        self._parameters = parameters
        self._origin = origin
        self.uses: dict[str, frozenset[str]] = {}
        self.axes: Sequence[Axis] = ()
        self.conventions = CURRENT
        self.start = 0.0
        """The case's axes, conventions and first time, once they have been read."""

    def _compile(
        self, key: str, given: Any, forbidden: Sequence[str] = (), is_shared: bool = False
    ) -> Program:
        """A value that `is_shared` by a stack's layers takes the first layer's random fields."""
        with located(key):
            program, names = self._parameters.compile(key, given)
        used = frozenset(name for name in names if name in self._parameters.terms)
        self.uses[key] = self.uses.get(key, frozenset()) | used
        if found := [name for name in forbidden if name in names]:
            allowed = " and ".join(name for name in VARIABLES if name not in forbidden)
            raise CaseError(
                f"{key}: {show(given)} depends on {listing(found)}. "
                + (f"Give a formula of {allowed} only." if allowed else "Give a constant.")
            )
        if not is_shared or "layer" not in program[-1].uses:
            return program
        if "layer" in names - used:
            raise CaseError(
                f"{key}: {show(given)} depends on layer, but the layers share this value. They may "
                "differ in inertia, beta, phi, potential, forcing, temperature, [initial], and a "
                "side's data, jump and load."
            )
        return with_value(program, "layer", 0.0)

    def _formula(self, key: str, given: Any, program: Program) -> Formula:
        return Formula(key, given, program, self._origin, layers=self._parameters.layers)

    def by_layer(self, key: str, given: Any, least: float, most: float) -> list[float]:
        """Return a number for each layer of a stack, or one alone if it does not use `layer`."""
        layers = self._parameters.layers
        if not layers or (program := self._compile(key, given, VARIABLES))[-1].uses != {"layer"}:
            return [self.number(key, given, least, most)]
        numbers = np.ravel(self._formula(key, given, program).bind(*np.zeros((2, 1)))(0.0)).tolist()
        for layer, number in enumerate(numbers):
            if not least <= number <= most:
                raise CaseError(
                    f"{key}: {show(given)} is {show(number)} in layer {layer}, but must be "
                    f"from {least:g} to {most:g}."
                )
        return [number + 0.0 for number in numbers]

    def number(
        self, key: str, given: Any, least: float = -math.inf, most: float = math.inf
    ) -> float:
        if type(given) in (int, float) and least <= given <= most and abs(given) < math.inf:
            self.uses.setdefault(key, frozenset())
            return given + 0.0
        program = self._compile(key, given, forbidden=VARIABLES, is_shared=True)
        if (result := program[-1]).uses:
            kind = "Python function" if any(step.function for step in program) else "random field"
            raise CaseError(f"{key}: a {kind} cannot stand here. Give a constant.")
        if not least <= result.number <= most:
            bound = f"at least {least:g}" if result.number < least else f"at most {most:g}"
            raise CaseError(f"{key}: {_with_value(given, result.number)} must be {bound}.")
        return result.number + 0.0

    def positive(self, key: str, given: Any, most: float = LARGEST) -> float:
        if (value := self.number(key, given)) <= 0:
            raise CaseError(f"{key}: {_with_value(given, value)} must be positive.")
        return self.number(key, given, SMALLEST, most)

    def integer(self, key: str, given: Any, least: int, most: int) -> int:
        number = self.number(key, given)
        # A float would lose the last digits of a large seed.
        exact = isinstance(given, int) or (isinstance(given, str) and _is_integer_literal(given))
        value = int(given) if exact else round(number)
        whole = exact or abs(number - value) <= min(1e-12 * abs(number), 1e-3)
        if not whole or not least <= value <= most:
            raise CaseError(
                f"{key}: {_with_value(given, number)} must be a whole number "
                f"from {least} to {most}."
            )
        if not exact and value >= 2**53:
            raise CaseError(f"{key}: a float this large has lost digits. Write the integer out.")
        return value

    def one_of(self, key: str, given: Any, choices: Sequence[int]) -> int:
        if (number := self.number(key, given)) not in choices:
            known = listing(map(str, choices))
            raise CaseError(f"{key}: {_with_value(given, number)} must be one of {known}.")
        return int(number)

    def word(self, key: str, given: Any, choices: Sequence[Word]) -> Word:
        return word(key, given, choices)

    def switch(self, key: str, given: Any) -> bool:
        return word(key, given, ("true", "false")) == "true"

    def path(self, key: str, given: str) -> Path:
        return Path(given)

    def expression(self, key: str, given: Any) -> Formula:
        """A value of x, y and t."""
        return self._formula(key, given, self._compile(key, given))

    def field(self, key: str, given: Any) -> Field:
        """An array, or a value of x, y and t."""
        return self._field(key, given, self.expression)

    def initial(self, key: str, given: Any) -> Field:
        """An array, or a value of x, y and t that is taken at the start."""
        return self._field(key, given, lambda *value: self._at_start(self.expression(*value)))

    def coefficient(
        self, key: str, given: Any, timeless: bool = False, is_shared: bool = False
    ) -> Field:
        """An array, or a value of x and y, and unless `timeless` of t."""

        def read(key: str, given: Any) -> Formula:
            program = self._compile(key, given, ("t",) * timeless, is_shared)
            formula = self._formula(key, given, program)
            is_fixed = "t" in formula.uses and (timeless or not reads_time(program))
            return self._at_start(formula) if is_fixed else formula

        return self._field(key, given, read, is_shared)

    def material(
        self,
        key: str,
        given: Any,
        timeless: bool = True,
        positive: bool = False,
        is_shared: bool = False,
    ) -> Material:
        """A `coefficient` that is not negative, as a float if it is constant."""
        if not isinstance(given, int | float):
            field = self.coefficient(key, given, timeless, is_shared)
            if (value := constant(field)) is None:
                return field
            given = value if isinstance(given, dict) else given
        return self.positive(key, given) if positive else self.number(key, given, 0, LARGEST)

    def profile(self, key: str, given: Any) -> Formula:
        """A value of x."""
        program = self._compile(key, given, forbidden=("y", "t"), is_shared=True)
        return self._at_start(self._formula(key, given, program))

    def potential(self, key: str, given: Any) -> Potential | None:
        """A value of u, x and y; None for the sine's own."""
        if given == SINE:
            return None
        if "u" in self._parameters.terms:
            raise CaseError(f"{key}: u is the field here, and also a parameter. Rename that one.")
        if callable(given):
            raise CaseError(
                f"{key}: a Python function cannot stand here. Give a formula of u, whose "
                "parameters may be Python functions of x and y."
            )
        with located(key):
            program, names = self._parameters.compile(key, given, variables=("u",))
        self.uses[key] = frozenset(names & self._parameters.terms.keys())
        if "t" in names or reads_time(program):
            raise CaseError(
                f"{key}: {show(given)} depends on t. Give a formula of u, x and y, and put what "
                "changes in time into equation.phi or equation.forcing."
            )
        if same_value(program, self._parameters.compile(key, SINE, variables=("u",))[0]):
            return None
        return Potential.of(self._at_start(self._formula(key, given, program)))

    def _field(
        self, key: str, given: Any, read: Callable[[str, Any], Formula], is_shared: bool = False
    ) -> Field:
        if not _is_array(key, given):
            return read(key, given)
        if "average" not in given:
            return replace(
                _array_file(key, given),
                is_as_released=self.conventions == RELEASED,
                layers=self._parameters.layers,
                is_shared=is_shared,
            )
        if len(given) > 1:
            raise CaseError(f"{key}: average goes with a formula, not with a file. Give it alone.")
        formula = read(f"{key}.average", given["average"])
        self.uses[key] = self.uses[formula.key]
        axes = (axis if key == "initial.u" else axis.without_jump() for axis in self.axes)
        return Average(formula, tuple(axes))

    def _at_start(self, formula: Formula) -> Formula:
        if "t" not in formula.uses:
            return formula
        program = with_fixed_time(formula.program, self.start)
        if not math.isfinite(program[-1].number):
            raise CaseError(
                f"{formula.key}: {show(formula.given)} is not finite at t = {show(self.start)}. "
                "Give a finite value."
            )
        return replace(formula, program=program)


def _is_integer_literal(text: str) -> bool:
    return text.strip().isdecimal() and len(text) < 100


def _with_value(given: Any, value: float) -> str:
    return f"{show(given)}, which is {show(value)}," if isinstance(given, str) else show(given)


def required(table: Mapping[str, Any], key: str, example: str) -> Any:
    section, _, name = key.partition(".")
    if name not in table:
        raise CaseError(f"{key}: missing. Under [{section}], add a line like {name} = {example}.")
    return table[name]


def word(key: str, given: Any, choices: Sequence[Word]) -> Word:
    """One of `choices`, in any letter case."""
    spelling = given.strip().lower().replace("_", "-") if isinstance(given, str) else show(given)
    for choice in choices:
        if spelling == choice:
            return choice
    raise CaseError(f"{key}: {show(given)} is not known. {suggest(spelling, choices)}")


def items(key: str, given: Any, example: str, length: int | None = None) -> list[Any]:
    if not isinstance(given, list) or length not in (None, len(given)):
        raise CaseError(f"{key}: {show(given)} is not a list like {example}. Give it in that form.")
    return given


def _is_array(key: str, given: Any) -> bool:
    if isinstance(given, str) and given.lower().endswith(SUFFIXES):
        raise CaseError(f"{key}: this is a file's name. Write {{file = {show(given)}}}.")
    return isinstance(given, dict)


def _array_file(key: str, table: Mapping[str, Any]) -> ArrayFile:
    if "file" not in table:
        raise CaseError(f'{key}.file: missing. Give an array as {{file = "a.npy"}}.')
    held = table["file"] if isinstance(table["file"], HeldArray) else None
    path, dataset = NO_FILE if held else Path(table["file"]), table.get("dataset")
    if not held and path.suffix.lower() not in SUFFIXES:
        raise CaseError(f"{key}.file: the format of {path} is not known. Use {listing(SUFFIXES)}.")
    suffix = path.suffix.lower()
    if dataset is not None and suffix not in (*NAMED_SUFFIXES, *TEXT_SUFFIXES):
        raise CaseError(f"{key}.dataset: {path} holds no named arrays. Remove this key.")
    if dataset is not None and not (isinstance(dataset, str) and dataset):
        raise CaseError(f"{key}.dataset: {show(dataset)} is not a name. Give one in quotes.")
    flags = {
        name: word(f"{key}.{name}", table[name], ("true", "false")) == "true"
        for name in ("resample", "coordinates", "header", "index")
        if name in table
    }
    for name in ("header", "index") if suffix not in TEXT_SUFFIXES else ():
        if name in flags:
            raise CaseError(f"{key}.{name}: only a text table has one. Remove this key.")
    return ArrayFile(key, path, dataset, held=held, **flags)
