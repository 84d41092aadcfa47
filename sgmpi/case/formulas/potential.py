"""A potential V(u, x, y), split into a formula of u and the parts of it that hold no u."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sgmpi.case.basics import Array
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import Graph, Program, Step, constant_slope, part_of


@dataclass(frozen=True)
class Potential(Formula):
    """A checked V. Its `program` is the whole formula, with u as one more variable."""

    body: Program = ()
    """V as a formula of u and of the parts, which are its other variables."""
    parts: tuple[Formula, ...] = ()
    """The largest pieces that vary in space and hold no u. A run evaluates them once."""
    is_sine: bool = False
    """Whether V is 1 - cos(u + θ), with θ as its only part."""

    @classmethod
    def of(cls, formula: Formula) -> Potential:
        phase = _phase(formula.program)
        body, pieces = (_SHIFTED_SINE, [(phase, Formula)]) if phase else _split(formula.program)
        key, given, origin = formula.key, formula.given, formula.origin
        parts = tuple(
            kind(key, given, program, origin, layers=formula.layers) for program, kind in pieces
        )
        return cls(key, given, formula.program, origin, body, parts, bool(phase))


def by_name(parts: Sequence[Any]) -> dict[str, Any]:
    """Return the values of a potential's parts as the variables of its body."""
    return {_name(k): values for k, values in enumerate(parts)}


def is_sine(potential: Potential | None) -> bool:
    """Whether V is 1 - cos u, or that shifted by a phase which varies in space."""
    return potential is None or potential.is_sine


class _BranchPart(Formula):
    """A part in a branch of `where`. It need not be finite where the other branch is taken."""

    def _finite(self, value: Any, x: Array, y: Array, t: Array | float) -> Array | float:
        return value


def _name(k: int) -> str:
    return f"part {k}"


def _split(program: Program) -> tuple[Program, list[tuple[Program, type[Formula]]]]:
    """Return the body, and each part's program with the class that evaluates it."""
    always_needed, in_body = {len(program) - 1}, {len(program) - 1}
    for i, step in reversed(list(enumerate(program))):
        if "u" in step.uses:
            in_body.update(step.arguments)
            if i in always_needed:
                always_needed.update(step.arguments[:1] if step.op == "where" else step.arguments)
    body, positions = Graph(), dict[int, int]()
    parts: list[tuple[Program, type[Formula]]] = []
    for i in sorted(in_body):
        step = program[i]
        if step.is_number:
            positions[i] = body.number(step.number)
        elif "u" not in step.uses:
            positions[i] = body.variable(_name(len(parts)))
            parts.append((part_of(program, i), Formula if i in always_needed else _BranchPart))
        elif step.arguments:
            positions[i] = body.apply(step.op, [positions[k] for k in step.arguments])
        else:
            positions[i] = body.variable("u")
    return body.program(positions[len(program) - 1]), parts


def _phase(program: Program) -> Program | None:
    """Return θ if the program is 1 - cos(±(u + θ)) and θ varies in space, and otherwise None."""
    last = program[-1]
    if last.op != "-":
        return None
    one, cosine = (program[i] for i in last.arguments)
    if one != Step("number", number=1.0) or cosine.op != "cos":
        return None
    graph, angle = Graph(), part_of(program, cosine.arguments[0])
    sign = constant_slope(angle, "u")
    if sign not in (1, -1) or angle[-1].uses == {"u"}:
        return None
    phase = graph.include(angle, {"u": graph.number(0.0)})
    return graph.program(phase if sign == 1 else graph.apply("negate", (phase,)))


def _shifted_sine() -> Program:
    graph = Graph()
    angle = graph.apply("+", (graph.variable("u"), graph.variable(_name(0))))
    return graph.program(graph.apply("-", (graph.number(1.0), graph.apply("cos", (angle,)))))


_SHIFTED_SINE = _shifted_sine()
