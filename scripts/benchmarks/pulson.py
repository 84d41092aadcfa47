"""The explicit scheme and high orders, against Devito."""

from __future__ import annotations

import argparse
import json
from statistics import median

import numpy as np
from benchmarks import fourier
from benchmarks.launch import HERE, install_rivals, ours, python, rival, run_command, table

GOALS = [1e-3, 1e-4, 1e-5, 1e-6]
ORDERS = [4, 6, 8, 10, 12]
CODES = {"explicit": ("explicit", 4), "implicit": ("implicit", 4), "Devito": ("explicit", 2)}


def settings(kind: str, time: int, order: int, cells: int, steps: float, **_: object) -> dict:
    scheme = {"kind": kind, "space_order": order, "time_order": time}
    return {"scheme": scheme, "domain.cells": cells, "time.dt": 20 / steps}


def timed(overrides: dict, steps: int, repeats: int, ranks: int = 1) -> dict:
    return ours("stepping", ranks, case="pulson", overrides=overrides, steps=steps, repeats=repeats)


def race(args: argparse.Namespace) -> None:
    """Each code runs its best entries of the three cheapest space orders, and the fastest counts."""
    executable, searches = install_rivals(args.rivals), []
    for kind, time in CODES.values():
        searches.append(
            ["cheapest", {"kind": kind, "time": time, "orders": ORDERS, "goals": GOALS}]
        )
    searches.append(["papers_scheme", {"goal": GOALS[1]}])
    *plans, paper = python(HERE / "search.py", json.dumps(searches))
    rows, winners = [], {}
    for k, goal in enumerate(GOALS):
        best = {}
        for code, plan in zip(CODES, plans, strict=True):
            entries = sorted(plan[k], key=lambda e: e["cells"] ** 2 * e["steps"] * (8 + e["order"]))
            if code == "Devito":
                best[code] = _devito(executable, entries[:3], "float64", goal)
                best["Devito, float32"] = _devito(executable, entries[:3], "float32", goal)
            else:
                best[code] = _ours(code, entries[:3])
        for code, entry in best.items():
            figures = [entry[name] for name in ("order", "cells", "steps", "error")]
            ratio = (
                best["Devito"]["seconds"] / entry["seconds"]
                if entry["error"] <= 1.001 * goal
                else "misses"
            )
            rows.append(
                [
                    f"{goal:.0e}",
                    code,
                    *figures,
                    1e3 * entry["seconds"],
                    ratio,
                    entry.get("drift", ""),
                ]
            )
        winners[goal] = best["implicit"]["seconds"]
    sample = timed(settings("implicit", 2, **paper), 16, 2)["seconds"] * paper["steps"] / 16
    rows.append(
        ["1e-04", "the paper's scheme, extrapolated", *paper.values(), "", 1e3 * sample, "", ""]
    )
    heading = ["Goal", "Code", "Space order", "Cells", "Steps", "Error", "ms", "Sooner than Devito"]
    table("The pulson, to a given error", [*heading, "`budget_error`"], rows)
    print(
        f"\nTo 1e-4, `implicit` is {sample / winners[1e-4]:.0f} times sooner than the paper's scheme."
    )


def _ours(code: str, entries: list[dict]) -> dict:
    runs = [e | timed(settings(*CODES[code], **e), e["steps"], 7) for e in entries]
    return min(runs, key=lambda run: run["seconds"])


def _devito(executable: object, entries: list[dict], dtype: str, goal: float) -> dict:
    runs = []
    for entry in entries:
        task = {"cells": entry["cells"], "order": entry["order"], "steps": entry["steps"]}
        options = {"code": "devito", "case": "pulson", "dtype": dtype, "repeats": 7}
        found = rival(executable, **task, **options, dt=20 / entry["steps"])
        runs.append(entry | {"seconds": found["seconds"], "field": found["field"]})
    errors = [_error(run.pop("field")) for run in runs]
    runs = [run | {"error": error} for run, error in zip(runs, errors, strict=True)]
    return min(runs, key=lambda run: (run["error"] > 1.001 * goal, run["seconds"]))


def _error(field: list) -> float:
    return fourier.error(np.array(field))


def forces(args: argparse.Namespace) -> None:
    executable, rows = install_rivals(args.rivals), []
    for order in (2, 8):
        for cells, steps in ((512, 300), (2048, 24)):
            task = {"code": "devito", "case": "pulson", "cells": cells, "order": order}
            task |= {"dt": 8 / cells, "steps": steps, "repeats": 3, "whole": False}
            rounds = []
            for _ in range(2):
                found = [timed(settings("explicit", 2, order, cells, 2.5 * cells), steps, 3)]
                found += [rival(executable, **task, dtype=kind) for kind in ("float64", "float32")]
                rounds.append([1e9 * result["seconds"] / (steps * cells**2) for result in found])
            mine, double, single = map(min, zip(*rounds, strict=True))
            rows.append([order, f"{cells}²", mine, double, double / mine, single])
    heading = ["Order", "Grid", "`explicit` ns", "Devito ns", "Ratio", "Devito in float32, ns"]
    table("One force evaluation", heading, rows)


def explicit(args: argparse.Namespace) -> None:
    rows, terms = [], {"boundary.all": {"du_dn": 0}, "equation.beta": 0.05}
    terms |= {"equation.phi": "1 + 0.5*sech(x^2 + y^2)", "equation.forcing": "0.1*sin(t)"}
    for order, time, steps in ((2, 2, 600), (8, 4, 60)):
        plain, large = (settings("explicit", time, order, n, 2.5 * n) for n in (512, 1024))
        turns = [[timed(plain | more, steps, 3)["seconds"] for more in ({}, terms)] for _ in "123"]
        without, with_all = map(min, zip(*turns, strict=True))
        turns = [[timed(large, steps // 2, 5, n)["median"] for n in (1, 2)] for _ in "12345"]
        one, two = map(median, zip(*turns, strict=True))
        empty, full = (_peak_mb(settings("explicit", time, order, n, 2.5 * n)) for n in (16, 2048))
        rows.append(
            [
                f"`explicit-{order}-{time}`",
                with_all / without,
                one / two,
                1e6 * (full - empty) / 2048**2,
            ]
        )
    heading = ["Scheme", "With Neumann sides, β, φ(x, y), F(t): 512²", "2 ranks: 1024², medians"]
    table("The explicit scheme, against its plain run on one rank", [*heading, "B per node"], rows)


def _peak_mb(overrides: dict) -> float:
    return run_command("pulson", overrides | {"time.end": overrides["time.dt"]})["peak_memory_mb"]
