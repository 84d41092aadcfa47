"""Measurements of sgmpi, each in a process of its own.

    python ours.py FUNCTION ARGUMENTS

ARGUMENTS is a JSON object. Rank 0 prints the result as JSON.
"""

from __future__ import annotations

import json
import sys
import time

from sgmpi.machine.parallel import start_petsc, world

start_petsc()

import numba  # noqa: E402
import numpy as np  # noqa: E402
from baseline import textbook_steps  # noqa: E402

from sgmpi.case import load_case  # noqa: E402
from sgmpi.output.budget import Budget  # noqa: E402
from sgmpi.running.integrator import Integrator  # noqa: E402


def stepping(overrides: dict, steps: int, repeats: int) -> dict:
    """The ring's first steps, without set-up: the fastest of several runs from t = 0."""
    case, comm, seconds = load_case("ring", overrides), world(), []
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
            stepper = integrator.stepper
            counts = {"outer": stepper.outer, "inner": stepper.inner}
            counts |= {"exchanges": costs.exchanges, "reductions": costs.reductions}
            budget.add(integrator.row())
            u = integrator.gather("u")
    stride = case.x.nodes // 64
    return {
        "seconds": min(seconds),
        "method": stepper.method,
        "drift": budget.summary(0)["budget_error"],
        "sample": None if u is None else u[::stride, ::stride].tolist(),
        **{name: count / steps for name, count in counts.items()},
    }


def textbook(overrides: dict, steps: int, repeats: int) -> dict:
    with Integrator(load_case("ring", overrides), world()) as integrator:
        runs = [textbook_steps(integrator, steps) for _ in range(repeats)]
        integrator.advance_to(steps)
        difference = float(np.abs(runs[0][1] - integrator.field("u")).max())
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
            u = integrator.field("u").copy()
        converged = u if converged is None else converged
        found[method] = [float(np.abs(u - converged).max()), budget.summary(0)["budget_error"]]
    return found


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
    functions = {f.__name__: f for f in (stepping, textbook, accuracy, bandwidth)}
    result = functions[sys.argv[1]](**json.loads(sys.argv[2]))
    if world().rank == 0:
        print(json.dumps(result))
