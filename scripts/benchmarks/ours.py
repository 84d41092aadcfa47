"""Measurements of sgmpi, each in a process of its own.

    python ours.py FUNCTION ARGUMENTS

ARGUMENTS is a JSON object. Rank 0 prints the result as JSON.
"""

from __future__ import annotations

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from sgmpi.machine.parallel import start_petsc, world

start_petsc()

import numba  # noqa: E402
import numpy as np  # noqa: E402
from baseline import textbook_steps  # noqa: E402

import sgmpi  # noqa: E402
from sgmpi.case import load_case  # noqa: E402
from sgmpi.machine.stopping import Stop  # noqa: E402
from sgmpi.output.budget import Budget  # noqa: E402
from sgmpi.output.claim import Target  # noqa: E402
from sgmpi.running.integrator import Integrator  # noqa: E402
from sgmpi.studies.sweep.plan import Plan  # noqa: E402
from sgmpi.studies.sweep.sweeping import run_sweep  # noqa: E402
from sgmpi.studies.sweep.vary import parse_vary  # noqa: E402


def stepping(overrides: dict, steps: int, repeats: int, case: Any = "ring") -> dict:
    """A case's first steps, without set-up: the fastest of several runs from t = 0."""
    case, comm, seconds = load_case(case, overrides), world(), []
    for _ in range(repeats):
        with Integrator(case, comm) as integrator:
            budget, costs = Budget(), integrator.grid.costs
            budget.add(integrator.row())
            costs.exchanges = costs.reductions = 0
            comm.barrier()
            began = time.perf_counter()
            integrator.advance_to(steps)
            comm.barrier()
            seconds.append(time.perf_counter() - began)
            counts = {"outer": costs.outer, "inner": costs.inner}
            counts |= {"exchanges": costs.exchanges, "reductions": costs.reductions}
            budget.add(integrator.row())
            u = integrator.grid.gather(integrator.state.nodes["u"])
    stride = max(1, case.x.nodes // 64)
    return {
        "seconds": min(seconds),
        "median": statistics.median(seconds),
        "method": integrator.scheme.solver,
        "drift": budget.summary(0)["budget_error"],
        "sample": None if u is None else u[::stride, ::stride].tolist(),
        **{name: count / steps for name, count in counts.items()},
    }


def textbook(overrides: dict, steps: int, repeats: int) -> dict:
    with Integrator(load_case("ring", overrides), world()) as integrator:
        runs = [textbook_steps(integrator, steps) for _ in range(repeats)]
        integrator.advance_to(steps)
        difference = float(np.abs(runs[0][1] - integrator.state.nodes["u"]).max())
    if difference > 1e-8:
        raise SystemExit(f"the baseline and sgmpi differ by {difference:.1e}")
    return {"seconds": min(seconds for seconds, _ in runs)}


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
    result = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if world().rank == 0:
        print(json.dumps(result))
