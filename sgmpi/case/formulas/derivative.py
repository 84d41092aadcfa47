"""The derivative of a program by one of its variables, as another program."""

from __future__ import annotations

import math

from sgmpi.case.formulas.program import Graph, Program
from sgmpi.case.formulas.syntax import parse

_ERF_AT_0 = 2 / math.sqrt(math.pi)
# The partial derivatives of f(a, b, c) by each argument, as formulas that may also use f.
_PARTIALS = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "/": ("1/b", "-f/b"),
    "^": ("where(b, b*a^(b - 1), 0)", "where(f, f*log(a), 0)"),
    "negate": ("-1",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 + f^2",),
    "asin": ("1/sqrt((1 - a)*(1 + a))",),
    "acos": ("-1/sqrt((1 - a)*(1 + a))",),
    "atan": ("1/(1 + a^2)",),
    "atan2": ("b/(a^2 + b^2)", "-a/(a^2 + b^2)"),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("sech(a)^2",),
    "sech": ("-f*tanh(a)",),
    "coth": ("-csch(a)^2",),
    "csch": ("-f*coth(a)",),
    "asinh": ("1/hypot(1, a)",),
    "acosh": ("1/sqrt((a - 1)*(a + 1))",),
    "atanh": ("1/((1 - a)*(1 + a))",),
    "exp": ("f",),
    "log": ("1/a",),
    "log10": ("1/(a*log(10))",),
    "sqrt": ("0.5/f",),
    "abs": ("sign(a)",),
    "mod": ("1", "-floor(a/b)"),
    "hypot": ("a/f", "b/f"),
    "erf": (f"{_ERF_AT_0}*exp(-a^2)",),
    "erfc": (f"-{_ERF_AT_0}*exp(-a^2)",),
    "j0": ("-j1(a)",),
    # Near 0 the closed forms of these two cancel, so their series stand there.
    "j1": ("where(abs(a) < 0.02, 1/2 - 3*a^2/16 + 5*a^4/384 - 7*a^6/18432, j0(a) - f/a)",),
    "sinc": ("where(abs(a) < 0.05, a^3/30 - a/3 - a^5/840 + a^7/45360, (cos(a) - f)/a)",),
}
_STEPS = {"<", "<=", ">", ">=", "==", "!=", "and", "or", "not"}
_STEPS |= {"sign", "floor", "ceil", "heaviside"}
"""These are constant between their jumps."""


def derivative(program: Program, name: str) -> Program:
    """Return the derivative by the variable `name`. Python functions must not depend on it."""
    graph = Graph()
    last, zero = graph.include(program), graph.number(0.0)
    slopes: list[int] = []
    for position, step in enumerate(graph.steps[: last + 1]):
        inner = [slopes[i] for i in step.arguments]
        if name not in step.uses or step.op in _STEPS:
            slopes.append(zero)
        elif not inner:
            slopes.append(graph.number(1.0))
        elif step.op == "where":
            slopes.append(graph.apply("where", (step.arguments[0], *inner[1:])))
        elif step.op in ("min", "max"):
            takes_first = graph.apply("<" if step.op == "min" else ">", step.arguments)
            slopes.append(graph.apply("where", (takes_first, *inner)))
        else:
            known, total = dict(zip("fab", (position, *step.arguments), strict=False)), zero
            for partial, slope in zip(_PARTIALS[step.op], inner, strict=True):
                if slope != zero:
                    term = graph.apply("*", (_added(graph, partial, known), slope))
                    total = term if total == zero else graph.apply("+", (total, term))
            slopes.append(total)
    return graph.program(slopes[-1])


def _added(graph: Graph, formula: str, known: dict[str, int]) -> int:
    """Add one of the formulas above to the graph, and return its position."""
    positions: list[int] = []
    for term in parse(formula):
        if term.op == "number":
            positions.append(graph.number(term.number))
        elif term.op == "name":
            positions.append(known[term.name])
        else:
            positions.append(graph.apply(term.op, [positions[i] for i in term.arguments]))
    return positions[-1]
