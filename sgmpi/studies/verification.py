"""The paper's three tables, recomputed and compared with the expected values."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from sgmpi.case import Case, case_from_toml, example_text, load_case
from sgmpi.machine.parallel import Comm
from sgmpi.observers.observer import AtSteps
from sgmpi.running.integrator import Integrator
from sgmpi.studies import paper
from sgmpi.studies.convergence import converge, plan_levels
from sgmpi.studies.table import Row
from sgmpi.studies.teams import Teams, useful_ranks

TOLERANCES = {"table1": 1e-5, "table2": 1e-3, "table3": 1e-10}
"""Relative, except for the orders of Table 2."""

# These grids are too small to gain from more ranks, but the point is to check the parallel path.
_GRAIN = 16


def verify(comm: Comm, method: str = "cg-amg") -> dict[str, Any]:
    """What `verify --json` prints, the same on every rank. Collective.

    Each table is a list with one entry for each of its numbers.
    """
    coarsest = _example("standing-wave", *next(iter(paper.TABLE_1)), method)
    rows = converge(plan_levels(coarsest, len(paper.TABLE_1)), comm, _GRAIN)
    tables = {
        "table1": list(_compare(rows, "error", paper.TABLE_1, relative=True)),
        "table2": list(_compare(rows, "order", paper.TABLE_2, relative=False)),
        "table3": list(_energies(comm, method)),
    }
    for name, entries in tables.items():
        for entry in entries:
            entry["ok"] = entry["deviation"] <= TOLERANCES[name]
    mismatches = sum(not entry["ok"] for entries in tables.values() for entry in entries)
    return {
        "status": "failed" if mismatches else "complete",
        "mismatches": mismatches,
        "ranks": comm.size,
        "solver": method,
        "tolerances": TOLERANCES,
        **tables,
    }


def _example(name: str, h: float, dt: float, method: str) -> Case:
    # By its text, since a file of that name in the working directory would take its place.
    case = case_from_toml(example_text(name), name)
    return load_case(case, {"domain.h": h, "time.dt": dt, "solver.method": method})


def _compare(rows: list[Row], quantity: str, table: dict, relative: bool) -> Iterator[Row]:
    for (h, dt), published in table.items():
        level = [row for row in rows if row["dt"] == dt]
        for field, values in published.items():
            for row, expected in zip(level, values, strict=True):
                computed = row[f"{quantity}_{field}"]
                yield {"h": h, "dt": dt, "time": row["time"], "field": field} | {
                    "computed": computed,
                    "expected": expected,
                    "paper": expected,
                    "deviation": abs(computed - expected) / (expected if relative else 1),
                }


def _energies(comm: Comm, method: str) -> Iterator[Row]:
    """`deviation` is the largest over all steps since the entry before."""
    with Teams(comm) as teams:
        for (h, dt), expected in paper.ENERGIES.items():
            case, since = _example("energy", h, dt, method), 0
            history = teams.run(useful_ranks(case, comm.size, _GRAIN), partial(_history, case))
            for time, published in zip(paper.TABLE_3_TIMES, paper.TABLE_3[h, dt], strict=True):
                step = round(time / dt)
                yield {"h": h, "dt": dt, "time": time} | {
                    "computed": history[step],
                    "expected": expected,
                    "paper": published,
                    "deviation": max(abs(e / expected - 1) for e in history[since : step + 1]),
                }
                since = step


def _history(case: Case, comm: Comm) -> list[float]:
    energies: list[float] = []
    with Integrator(case, comm) as integrator:
        steps = range(case.steps + 1)
        observer = AtSteps(steps, lambda state: energies.append(integrator.row()["energy"]))
        integrator.advance_to(case.steps, [observer])
    return energies
