"""Making a condition on t blind to the round-off in the clock.

Three steps of 0.3 give 0.8999999999999999, and three of 0.1 give 0.30000000000000004. Yet
`t >= 0.9` should hold after the first three, and `t > 0.3` should not after the second. So whatever
jumps as a function of t alone is evaluated just before t and just after. If the two differ, t lies
on the jump, and the result is the value that the function has exactly there.
"""

from __future__ import annotations

from typing import NamedTuple

from sgmpi.case.formulas.program import Graph, Program, without_open

_CLOCKS = frozenset({"t", "time"})
_OF_A_STEP, _OF_THE_TIME = 1e-9, 4e-15
"""The parts of the round-off that is allowed for."""
_ON_THE_JUMP = {"<": "min", ">": "min", "<=": "max", ">=": "max", "floor": "max", "ceil": "min"}


class _Around(NamedTuple):
    """The positions of a value just before t, at t, and just after."""

    before: int
    at: int
    after: int


def tolerant_of_round_off(program: Program, start: float, dt: float) -> Program:
    """Return the program for a clock that begins at `start` and advances by `dt`."""
    if program[-1].uses.isdisjoint(_CLOCKS):
        return program
    graph, parts = Graph(), list[_Around]()
    for step in program:
        arguments = [parts[i] for i in step.arguments]
        if step.is_number:
            parts.append(_steady(graph.number(step.number)))
        elif not arguments:
            at = graph.variable(step.op)
            parts.append(_clock(graph, at, start, dt) if step.op in _CLOCKS else _steady(at))
        elif without_open(step.uses) <= _CLOCKS:
            parts.append(_apply(graph, step.op, *arguments))
        else:
            parts.append(_steady(graph.apply(step.op, [part.at for part in arguments])))
    return graph.program(parts[-1].at)


def _steady(position: int) -> _Around:
    return _Around(position, position, position)


def _clock(graph: Graph, t: int, start: float, dt: float) -> _Around:
    growing = graph.apply("*", (graph.number(_OF_THE_TIME), graph.apply("abs", (t,))))
    slack = graph.apply("+", (growing, graph.number(_OF_A_STEP * dt + _OF_THE_TIME * abs(start))))
    # The start has no round-off, and a formula such as sqrt(t) need not have a value before it.
    slack = graph.apply("*", (slack, graph.apply("!=", (t, graph.number(start)))))
    return _Around(graph.apply("-", (t, slack)), t, graph.apply("+", (t, slack)))


def _apply(graph: Graph, op: str, *arguments: _Around) -> _Around:
    if op in ("==", "!="):
        sides = [_apply(graph, side, *arguments) for side in ("<", ">")]
        differs = _apply(graph, "or", *sides)
        return differs if op == "!=" else _apply(graph, "not", differs)
    if op == "mod":
        laps = _apply(graph, "floor", _apply(graph, "/", *arguments))
        return _apply(graph, "-", arguments[0], _apply(graph, "*", arguments[1], laps))
    value = _Around(*(graph.apply(op, column) for column in zip(*arguments, strict=True)))
    if op in _ON_THE_JUMP:
        on_jump = graph.apply(_ON_THE_JUMP[op], (value.before, value.after))
    elif op in ("sign", "heaviside"):
        both = graph.apply("+", (value.before, value.after))
        on_jump = graph.apply("*", (graph.number(0.5), both))
    else:
        return value
    jumps = graph.apply("!=", (value.before, value.after))
    return _steady(graph.apply("where", (jumps, on_jump, value.at)))
