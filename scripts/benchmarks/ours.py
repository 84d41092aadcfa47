"""Measurements of sgmpi, each in a process of its own.

    python ours.py FUNCTION ARGUMENTS

ARGUMENTS is a JSON object. The result is printed as JSON: a generator's once for each input line.
"""

from __future__ import annotations

import logging
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sgmpi.machine.parallel import start_petsc, world

start_petsc()

import numba  # noqa: E402
import numpy as np  # noqa: E402
from baseline import textbook_steps  # noqa: E402
from serving import answer  # noqa: E402

import sgmpi  # noqa: E402
from sgmpi.case import load_case  # noqa: E402
from sgmpi.machine.memory import peak_memory  # noqa: E402
from sgmpi.machine.stopping import Stop  # noqa: E402
from sgmpi.output.budget import Budget  # noqa: E402
from sgmpi.output.claim import Target  # noqa: E402
from sgmpi.running.integrator import Integrator  # noqa: E402
from sgmpi.studies.sweep.plan import Plan  # noqa: E402
from sgmpi.studies.sweep.sweeping import run_sweep  # noqa: E402
from sgmpi.studies.sweep.vary import parse_vary  # noqa: E402


def stepping(case: Any, overrides: dict, steps: int, alone: bool = False) -> Iterator[dict]:
    """A case's first steps, again and again."""
    case, comm, began = load_case(case, overrides), world(), time.perf_counter()
    with Integrator(case, comm.Split(comm.rank) if alone else comm) as integrator:
        set_up, budget = time.perf_counter() - began, Budget()
        start, grid = integrator.state.snapshot().copy(), integrator.grid
        budget.add(integrator.row())
        while True:
            integrator.scheme.start(start)
            before = grid.costs
            comm.barrier()
            began = time.perf_counter()
            integrator.advance_to(steps)
            comm.barrier()
            seconds, spent = time.perf_counter() - began, grid.costs.since(before)
            budget.add(integrator.row())
            stride = max(1, case.x.nodes // 64)
            yield {
                "seconds": seconds,
                "set_up": set_up,
                "nodes": case.nodes,
                "cells": case.x.cells,
                "dt": case.dt,
                "method": integrator.scheme.solver,
                "drift": budget.summary(0)["budget_error"],
                "sample": integrator.state.nodes["u"][::stride, ::stride].tolist(),
                **{name: count / steps for name, count in spent._asdict().items()},
            }


def apart(case: Any, overrides: dict, steps: int) -> Iterator[dict]:
    """Each rank takes the whole case, with no messages: what the machine gives on several cores."""
    for result in stepping(case, overrides, steps, alone=True):
        yield result | {"nodes": result["nodes"] * world().size}


def textbook(case: Any, overrides: dict, steps: int) -> Iterator[dict]:
    loaded = load_case(case, overrides)
    with Integrator(loaded, world()) as start, Integrator(loaded, world()) as end:
        end.advance_to(steps)
        while True:
            seconds, u = textbook_steps(start, steps)
            if (difference := np.abs(u - end.state.nodes["u"]).max()) > 1e-8:
                raise SystemExit(f"the baseline and sgmpi differ by {difference:.1e}")
            yield {"seconds": seconds, "nodes": u.size}


def accuracy(overrides: dict, steps: int) -> dict:
    """Each solver at its defaults, against the scheme iterated to round-off."""
    found = {}
    settings = [("matrix-free", {"solver.tolerance": 1e-16}), ("matrix-free", {}), ("cg-amg", {})]
    converged = None
    for method, tolerance in settings:
        case = load_case("ring", {**overrides, "solver.method": method, **tolerance})
        with Integrator(case, world()) as integrator:
            budget = Budget()
            for step in range(steps + 1):
                integrator.advance_to(step)
                budget.add(integrator.row())
            u = integrator.state.nodes["u"].copy()
        converged = u if converged is None else converged
        found[method] = [float(np.abs(u - converged).max()), budget.summary(0)["budget_error"]]
    return found


def whole_run(case: dict) -> dict:
    """With its output. A short run first loads the kernels."""
    with tempfile.TemporaryDirectory() as folder:
        sgmpi.run(load_case(case, {"time.end": case["time"]["dt"]}), f"{folder}/first.h5")
        began = time.perf_counter()
        summary = sgmpi.run(case, f"{folder}/out.h5")
        seconds = time.perf_counter() - began
        with sgmpi.open_results(f"{folder}/out.h5") as results:
            return summary["seconds"] | {"seconds": seconds, "mean_u": results.series["mean_u"][-1]}


def sweep_point(case: dict, points: int) -> dict:
    """The whole of a carried sweep, with its checks, journal and table, for each of its points."""
    loaded = load_case(case)
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, points):
            began = time.perf_counter()
            plan = Plan(loaded, (parse_vary(f"gamma=0.001:{count / 1000}:0.001", loaded),), True)
            run_sweep(plan, world(), Target(Path(folder, f"{count}.csv")), Stop())
    return {"seconds": (time.perf_counter() - began) / points}


def running(case: Any, overrides: dict, steps: int) -> Iterator[dict]:
    """A whole run with its set-up and output, again and again."""
    while True:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            sgmpi.run(load_case(case, overrides), f"{folder}/out.h5")
            seconds = time.perf_counter() - began
        yield {"seconds": seconds, "nodes": 1}


def repeating(case: Any, overrides: dict, steps: int, alone: bool = False) -> Iterator[dict]:
    """A sweep of `steps` repeats."""
    everyone = world()
    comm = everyone.Split(everyone.rank) if alone else everyone
    while True:
        began = time.perf_counter()
        sgmpi.sweep(
            load_case(case, overrides), repeat=steps * comm.size // everyone.size, comm=comm
        )
        everyone.barrier()
        yield {"seconds": time.perf_counter() - began, "nodes": 1}


def repeating_apart(case: Any, overrides: dict, steps: int) -> Iterator[dict]:
    """Each rank takes its share with no messages: what the machine gives on several cores."""
    yield from repeating(case, overrides, steps, alone=True)


def searching(case: str, overrides: dict, vary: dict, **options: Any) -> Iterator[dict]:
    """A search for the critical current. The first turn, on a small grid, only loads the code."""
    logging.disable(logging.WARNING)  # They are about steps that are long on purpose.
    whole = load_case(case, overrides)
    loaded = load_case(whole, {"domain.cells": 16, "time.end": 20}) if not vary else whole
    while True:
        began = time.perf_counter()
        rows = sgmpi.threshold(loaded, ("gamma", 0, 1.02), vary, **options)
        found = [row["gamma"] for row in rows]
        yield {"seconds": time.perf_counter() - began, "nodes": 1, "found": found}
        loaded = whole


def resting(cells: int) -> Iterator[dict]:
    """The disc's state with 4 modes. The first turn, on a small grid, only loads the code."""
    comm, case = world(), load_case("disc-junction", {"domain.cells": cells})
    sgmpi.static(load_case(case, {"domain.cells": 16}), modes=4)
    empty = comm.allreduce(peak_memory())
    yield {}
    while True:
        began = time.perf_counter()
        sgmpi.static(case, modes=4)
        seconds, grown = time.perf_counter() - began, comm.allreduce(peak_memory()) - empty
        yield {"seconds": seconds, "nodes": case.nodes, "bytes": grown / case.nodes}


@numba.njit
def _update(a: np.ndarray, b: np.ndarray) -> None:
    for i in range(a.size):
        a[i] += 0.5 * b[i]


def bandwidth() -> dict:
    """Of one core, in bytes read and written a second, for a += b/2 on arrays beyond any cache."""
    a, b, seconds = np.ones(2**26), np.ones(2**26), []
    for _ in range(8):
        began = time.perf_counter()
        _update(a, b)
        seconds.append(time.perf_counter() - began)
    return {"rate": 3 * a.nbytes / min(seconds)}


if __name__ == "__main__":
    answer(globals())
