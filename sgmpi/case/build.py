"""From plain tables to a checked `Case`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sgmpi.case.basics import constant
from sgmpi.case.boundary import read_jumps, read_sides
from sgmpi.case.checked import Case
from sgmpi.case.combinations import caveats, check_scheme, check_stack
from sgmpi.case.domain import UNIT_ROW, read_axes, read_domain
from sgmpi.case.formulas.parameters import Parameters
from sgmpi.case.keys import read_key, read_section
from sgmpi.case.measures import with_measures
from sgmpi.case.messages import show
from sgmpi.case.schema import Tables
from sgmpi.case.sections import Domain, Equation, Exact, Initial, Scheme, Solver
from sgmpi.case.stack import count_layers, read_stack
from sgmpi.case.timing import read_output, read_time
from sgmpi.case.values import Values, required
from sgmpi.errors import CaseError

_REQUIRED = {
    "domain": "x = [-4, 4] and h = 0.1",
    "boundary": 'all = "periodic"',
    "time": "dt = 0.1 and end = 10",
}
_POINT: Tables = {"domain": {"x": [0, 1], "cells": 1}, "boundary": {"x": "periodic"}}
"""A point junction is a ring of one node, which lies at 0 and has the weight 1."""


def build_case(tables: Tables, name: str, origin: str) -> Case:
    is_point = not (tables.get("domain") or tables.get("boundary"))
    for section, example in _REQUIRED.items():
        if section not in tables and not (is_point and section != "time"):
            raise CaseError(f"[{section}] is missing. Add it, with for example {example}.")
    box, boundary = (_POINT[key] if is_point else tables[key] for key in ("domain", "boundary"))
    dimensions = 2 if "y" in box else 1
    layers = count_layers(tables, dimensions, origin)
    parameters = Parameters(tables.get("parameters", {}), dimensions - is_point, origin, layers)
    values, notes = Values(parameters, origin), list[str]()
    axes = read_jumps(boundary, read_axes(box, values), values)
    values.axes = tuple(axes.values())
    values.conventions = read_key(Domain, "conventions", box, values)
    seed = read_key(Equation, "seed", tables.get("equation", {}), values)
    parameters.place(values.axes, seed, values.conventions)
    time, steps = read_time(tables, values, notes)
    values.start = time.start
    domain = read_domain(box, axes, values)
    sides, edge = read_sides(boundary, axes, domain.region is not None, values)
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
        stack=read_stack(tables["stack"], values) if layers else None,
        is_point=is_point,
    )
    if is_point:  # It has no gradients, so every α, σ and order in space give the same.
        equation = replace(case.equation, alpha=0.0, sigma=0.0)
        case = replace(case, equation=equation, scheme=replace(scheme, space_order=2))
    check_stack(case)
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
