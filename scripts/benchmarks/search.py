"""For a scheme, the cheapest grids and steps that bring the pulson to given errors.

    python search.py ARGUMENTS

ARGUMENTS is a JSON list of functions' names, each with its options.
Devito's leapfrog is the same recurrence as
`explicit-P-2`, so that serves to search for it too.
"""

from __future__ import annotations

import json
import math
import sys

import fourier
import numpy as np

import sgmpi

GRIDS = [*range(40, 128, 8), *range(128, 257, 16)]
_MOST_STEPS = 30_000


def overrides(kind: str, space: int, time: int, cells: int, steps: int) -> dict:
    scheme = {"kind": kind, "space_order": space, "time_order": time}
    return {"scheme": scheme, "domain.cells": cells, "time.dt": fourier.END / steps}


def defect(scheme: tuple, cells: int, steps: int) -> np.ndarray | None:
    """The error at each node, or None if dt is too long."""
    try:
        with sgmpi.Simulation(sgmpi.load_case("pulson", overrides(*scheme, cells, steps))) as run:
            run.advance()
            return run.gather("u") - fourier.solution(cells)
    except (sgmpi.CaseError, sgmpi.SolverError):
        return None


def rms(values: np.ndarray | None) -> float:
    return math.inf if values is None else float(np.sqrt(np.mean(values**2)))


def parts(scheme: tuple, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The errors of space, and of time for a single step, from two runs."""
    steps, order = cells * (4 if scheme[2] == 2 else 1), scheme[2]
    coarse, fine = defect(scheme, cells, steps), defect(scheme, cells, 2 * steps)
    of_time = (coarse - fine) / (1 - 2.0**-order)
    return coarse - of_time, of_time * float(steps) ** order


def fewest_steps(space: np.ndarray, time: np.ndarray, order: int, goal: float) -> float:
    """By the model that the error is `space + time / steps^order`, in which the two may cancel."""
    a, b, c = np.mean(time**2), np.mean(space * time), np.mean(space**2) - goal**2
    root = (math.sqrt(b * b - a * c) - b) / a if b * b > a * c else 0.0
    return root ** (-1 / order) if root > 0 else math.inf


def cheapest(kind: str, time: int, orders: list[int], goals: list[float]) -> list[list[dict]]:
    """For each goal, the best of each space order. Every one has been run, and meets its goal."""
    found: list[list[dict]] = [[] for _ in goals]
    for order in orders:
        scheme = (kind, order, time)
        models = {cells: parts(scheme, cells) for cells in GRIDS}
        for goal, entries in zip(goals, found, strict=True):
            plans = [(n, fewest_steps(*model, time, goal)) for n, model in models.items()]
            plans = sorted((p for p in plans if p[1] < _MOST_STEPS), key=lambda p: p[0] ** 2 * p[1])
            met = [_meeting(scheme, cells, int(steps), goal) for cells, steps in plans[:3]]
            if met := [entry for entry in met if entry]:
                entries.append(min(met, key=lambda entry: entry["cells"] ** 2 * entry["steps"]))
    return found


def _meeting(scheme: tuple, cells: int, steps: int, goal: float) -> dict | None:
    for _ in range(60):
        if (error := rms(defect(scheme, cells, steps))) <= goal:
            return {"order": scheme[1], "cells": cells, "steps": steps, "error": error}
        steps += 1 + steps // 100
    return None


def papers_scheme(goal: float) -> dict:
    """Too slow to run out, so it is extrapolated from 256², as both its errors are second order."""
    space, time = parts(("implicit", 2, 2), 256)
    plans = [(n, fewest_steps(space * (256 / n) ** 2, time, 2, goal)) for n in range(256, 8192, 64)]
    cells, steps = min(plans, key=lambda plan: plan[0] ** 2 * plan[1])
    return {"order": 2, "cells": cells, "steps": math.ceil(steps)}


if __name__ == "__main__":
    print(json.dumps([globals()[name](**options) for name, options in json.loads(sys.argv[1])]))
