"""From plain tables to a checked `Case`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sgmpi.case.basics import constant
from sgmpi.case.boundary import read_jumps, read_sides
from sgmpi.case.checked import Case
from sgmpi.case.combinations import caveats, check_scheme
from sgmpi.case.domain import UNIT_ROW, read_axes, read_domain
from sgmpi.case.formulas.parameters import Parameters
from sgmpi.case.keys import read_key, read_section
from sgmpi.case.measures import with_measures
from sgmpi.case.messages import show
from sgmpi.case.schema import Tables
from sgmpi.case.sections import Domain, Equation, Exact, Initial, Scheme, Solver
from sgmpi.case.timing import read_output, read_time
from sgmpi.case.values import Values, required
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
    parameters = Parameters(tables.get("parameters", {}), dimensions, origin)
    values, notes = Values(parameters, origin), list[str]()
    axes = read_jumps(tables["boundary"], read_axes(tables["domain"], values), values)
    values.axes = tuple(axes.values())
    values.conventions = read_key(Domain, "conventions", tables["domain"], values)
    seed = read_key(Equation, "seed", tables.get("equation", {}), values)
    parameters.place(values.axes, seed, values.conventions)
    time, steps = read_time(tables, values, notes)
    values.start = time.start
    domain = read_domain(tables["domain"], axes, values)
    sides, edge = read_sides(tables["boundary"], axes, domain.region is not None, values)
    case = Case(
        name=name,
        title=_title(tables.get("title", name)),
        dimensions=dimensions,
        domain=domain,
        x=axes["x"],
        y=axes.get("y", UNIT_ROW),
        sides=sides,
        edge=edge,
        equation=_equation(tables.get("equation", {}), values),
        initial=read_section(Initial, tables.get("initial", {}), values),
        time=time,
        steps=steps,
        exact=_exact(tables.get("exact", {}), values),
        scheme=(scheme := read_section(Scheme, tables.get("scheme", {}), values)),
        solver=read_section(Solver, tables.get("solver", {}), values),
        output=read_output(tables.get("output", {}), axes, time.dt, steps, scheme, values),
        notes=tuple(notes),
        source=tables,
        origin=origin,
        parameter_uses=values.uses,
    )
    check_scheme(case)
    if tables.get("measure") or "stop_when" in tables["time"]:
        case = with_measures(case, parameters)
    more = (*parameters.notes.values(), *caveats(case))
    return replace(case, notes=(*notes, *more)) if more else case


def _title(given: Any) -> str:
    if not isinstance(given, str):
        raise CaseError(f"title: {show(given)} is not text. Put it in quotes.")
    return given


def _equation(table: Mapping[str, Any], values: Values) -> Equation:
    equation = read_section(Equation, table, values)
    beta = constant(equation.beta)
    if beta is not None and beta < 0:
        raise CaseError(f"equation.beta: {show(beta)} must be at least 0.")
    return equation


def _exact(table: Mapping[str, Any], values: Values) -> Exact | None:
    if not table:
        return None
    required(table, "exact.u", '"sin(x - t)"')
    return read_section(Exact, table, values)
