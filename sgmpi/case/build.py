"""From plain tables to a checked `Case`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sgmpi.case.boundary import read_boundary
from sgmpi.case.domain import UNIT_ROW, read_domain
from sgmpi.case.messages import show
from sgmpi.case.model import ArrayFile, Case, Equation, Exact, Initial, Solver
from sgmpi.case.parameters import Parameters
from sgmpi.case.schedule import read_output, read_time
from sgmpi.case.schema import Tables
from sgmpi.case.values import LARGEST, Values, required, word
from sgmpi.errors import CaseError

_REQUIRED = {
    "domain": "x = [-4, 4] and h = 0.1",
    "boundary": 'all = "periodic"',
    "time": "dt = 0.1 and end = 10",
}


def build_case(tables: Tables, name: str, origin: str) -> Case:
    for section, example in _REQUIRED.items():
        if section not in tables:
            raise CaseError(f"[{section}] is missing. Add it, with for example {example}.")
    dimensions = 2 if "y" in tables["domain"] else 1
    values = Values(Parameters(tables.get("parameters", {}), dimensions, origin), origin)
    notes: list[str] = []
    axes, sides = read_boundary(tables["boundary"], read_domain(tables["domain"], values), values)
    dt, steps = read_time(tables["time"], values, notes)
    return Case(
        name=name,
        title=_title(tables.get("title", name)),
        dimensions=dimensions,
        x=axes["x"],
        y=axes.get("y", UNIT_ROW),
        sides=sides,
        equation=_equation(tables.get("equation", {}), values, notes),
        initial=_initial(tables.get("initial", {}), values),
        dt=dt,
        steps=steps,
        exact=_exact(tables.get("exact", {}), values),
        solver=_solver(tables.get("solver", {}), values),
        output=read_output(tables.get("output", {}), axes, dt, steps, values),
        notes=tuple(notes),
        source=tables,
        origin=origin,
        parameter_uses=values.uses,
    )


def _title(given: Any) -> str:
    if not isinstance(given, str):
        raise CaseError(f"title: {show(given)} is not text. Put it in quotes.")
    return given


def _equation(table: Mapping[str, Any], values: Values, notes: list[str]) -> Equation:
    def coefficient(name: str, default: float) -> float:
        return values.number(f"equation.{name}", table.get(name, default), 0, LARGEST)

    equation = Equation(
        alpha=coefficient("alpha", 1),
        beta=values.fixed_field("equation.beta", table.get("beta", 0)),
        phi=values.fixed_field("equation.phi", table.get("phi", 1)),
        forcing=values.field("equation.forcing", table.get("forcing", 0)),
        sigma=coefficient("sigma", 0),
        temperature=coefficient("temperature", 0),
        seed=values.integer("equation.seed", table.get("seed", 0), 0, 2**63 - 1),
    )
    beta = None if isinstance(equation.beta, ArrayFile) else equation.beta.constant
    if beta is not None and beta < 0:
        raise CaseError(f"equation.beta: {show(beta)} must be at least 0.")
    if equation.temperature > 0 and beta == 0 and equation.sigma == 0:
        notes.append("equation.temperature has no effect, since noise comes with beta or sigma.")
    return equation


def _initial(table: Mapping[str, Any], values: Values) -> Initial:
    if "from" in table and len(table) > 1:
        raise CaseError("initial.from: it gives both u and v. Remove either it or them.")
    return Initial(
        u=values.fixed_field("initial.u", table.get("u", 0), t_is_zero=True),
        v=values.fixed_field("initial.v", table.get("v", 0), t_is_zero=True),
        earlier=Path(table["from"]) if "from" in table else None,
    )


def _exact(table: Mapping[str, Any], values: Values) -> Exact | None:
    if not table:
        return None
    return Exact(
        u=values.expression("exact.u", required(table, "exact.u", '"sin(x - t)"')),
        v=values.expression("exact.v", table["v"]) if "v" in table else None,
    )


def _solver(table: Mapping[str, Any], values: Values) -> Solver:
    given = vars(Solver()) | dict(table)
    return Solver(
        method=word("solver.method", given["method"], ("cg-amg", "matrix-free", "auto")),
        tolerance=values.positive("solver.tolerance", given["tolerance"], most=1),
        max_iterations=values.integer("solver.max_iterations", given["max_iterations"], 1, 10**9),
    )
