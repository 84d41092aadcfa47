"""Running a case in this process, and looking at the outcome on every rank."""

from contextlib import contextmanager
from types import SimpleNamespace

from petsc4py import PETSc

import sgmpi
from sgmpi.machine.parallel import world
from sgmpi.output.budget import Budget
from sgmpi.running.integrator import Integrator


def whole(integrator, name):
    return integrator.comm.bcast(integrator.grid.gather(integrator.state.nodes[name]))


def solve(case, solver, overrides=None, comm=None, times=None):
    """u and v at the end, and the rows at `times`, by default after every step."""
    case = sgmpi.load_case(case, {"solver.method": solver, **(overrides or {})})
    steps = range(case.steps + 1) if times is None else [round(t / case.dt) for t in (0, *times)]
    budget, rows = Budget(), []
    with Integrator(case, comm or world()) as integrator:
        for step in steps:
            integrator.advance_to(step)
            rows.append(integrator.row())
            budget.add(rows[-1])
        return SimpleNamespace(
            case=case,
            u=whole(integrator, "u"),
            v=whole(integrator, "v"),
            rows=rows,
            last=rows[-1],
            budget_error=budget.summary(0)["budget_error"],
            outer=integrator.grid.costs.outer / max(1, integrator.step),
            inner=integrator.grid.costs.inner / max(1, integrator.step),
            warnings=integrator.warnings,
        )


def box(cells=(6, 5), dt=0.1, end=1.0, boundary=None, size=(2, 1), **tables):
    """A case on a small rectangle, periodic unless told otherwise. One entry in `cells` is 1D."""
    domain = dict(zip("xy", ([0, length] for length in size[: len(cells)]), strict=False))
    return {
        "domain": {**domain, "cells": list(cells) if len(cells) > 1 else cells[0]},
        "time": {"dt": dt, "end": end},
        "boundary": boundary or {"all": "periodic"},
        **tables,
    }


@contextmanager
def petsc_options(**options):
    database = PETSc.Options()
    for key, value in options.items():
        database.setValue(key, value)
    try:
        yield
    finally:
        for key in options:
            database.delValue(key)
