"""The explicit scheme and high orders, against Devito."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import numpy as np
from benchmarks import fourier
from benchmarks.launch import (
    HERE,
    JUNCTION,
    Entry,
    install_rivals,
    ours,
    python,
    race,
    rival,
    run_command,
    table,
)

GOALS = [1e-3, 1e-4, 1e-5, 1e-6]
ORDERS = [4, 6, 8, 10, 12]
CODES = {"explicit": ("explicit", 4), "implicit": ("implicit", 4), "Devito": ("explicit", 2)}
PAPER = "the paper's scheme, extrapolated"


def settings(kind: str, time: int, order: int, cells: int, steps: float, **_: object) -> dict:
    scheme = {"scheme.kind": kind, "scheme.space_order": order, "scheme.time_order": time}
    return scheme | {"domain.cells": cells, "time.dt": 20 / steps}


def to_an_error(args: argparse.Namespace) -> None:
    """Each code enters its two most promising space orders, and the faster one counts."""
    executable = install_rivals(args.rivals)
    options = ({"kind": kind, "time": time} for kind, time in CODES.values())
    searches = [["cheapest", o | {"orders": ORDERS, "goals": GOALS}] for o in options]
    searches.append(["papers_scheme", {"goal": GOALS[1]}])
    *plans, paper = python(HERE / "search.py", json.dumps(searches))
    rows = []
    for k, goal in enumerate(GOALS):
        entries = []
        for code, plan in zip(CODES, plans, strict=True):
            for setting in sorted(plan[k], key=_likely_cost)[:2]:
                entries += _entries(code, setting, executable)
        if goal == GOALS[1]:
            entry = ours("pulson", settings("implicit", 2, **paper), 4)
            entries.append(entry._replace(facts=paper | {"code": PAPER, "steps": 4}))
        best: dict[str, dict] = {}
        for run in sorted(race(*entries), key=lambda run: run["seconds"]):
            if run["code"] == PAPER:
                run |= {"steps": paper["steps"], "seconds": run["seconds"] * paper["steps"] / 4}
            elif "Devito" in run["code"]:
                run["error"] = fourier.error(np.array(run["sample"]))
            best.setdefault(run["code"], run)
        for code, run in best.items():
            figures = [run.get(name, "") for name in ("order", "cells", "steps", "error")]
            ratio = best["Devito"]["seconds"] / run["seconds"]
            ratio = ratio if run.get("error", 0) <= 1.001 * goal else "misses the goal"
            drift = run["drift"] if code in ("implicit", "explicit") else ""
            rows.append([f"{goal:.0e}", code, *figures, 1e3 * run["seconds"], ratio, drift])
    heading = ["Goal", "Code", "Space order", "Cells", "Steps", "Error", "ms", "Sooner than Devito"]
    table("The pulson, to a given error", [*heading, "`budget_error`"], rows)


def _likely_cost(setting: dict) -> float:
    return setting["cells"] ** 2 * setting["steps"] * (8 + setting["order"])


def _entries(code: str, setting: dict, executable: Path) -> list[Entry]:
    if code != "Devito":
        entry = ours("pulson", settings(*CODES[code], **setting), setting["steps"])
        return [entry._replace(facts=setting | {"code": code})]
    task = {name: setting[name] for name in ("cells", "order", "steps")}
    task |= {"code": "devito", "case": "pulson", "dt": fourier.END / setting["steps"]}
    names = {"float64": "Devito", "float32": "Devito in float32"}
    return [
        rival(executable, **task, dtype=dtype)._replace(facts=setting | {"code": name})
        for dtype, name in names.items()
    ]


def forces(args: argparse.Namespace) -> None:
    executable, rows = install_rivals(args.rivals), []
    for order in (2, 8):
        for cells, steps in ((512, 200), (2048, 48)):
            task = {"code": "devito", "case": "pulson", "cells": cells, "order": order}
            task |= {"dt": 8 / cells, "steps": steps}
            found = race(
                ours("pulson", settings("explicit", 2, order, cells, 2.5 * cells), steps),
                *(rival(executable, **task, dtype=kind) for kind in ("float64", "float32")),
                rounds=9 if cells < 1000 else 5,
            )
            mine, double, single = (result["ns"] for result in found)
            rows.append([order, f"{cells}²", mine, double, double / mine, single])
    heading = ["Order", "Grid", "`explicit` ns", "Devito ns", "Ratio", "Devito in float32, ns"]
    table("One force evaluation", heading, rows)


def explicit(args: argparse.Namespace) -> None:
    rows = []
    for order, time, steps in ((2, 2, 300), (8, 4, 30)):
        small = settings("explicit", time, order, 512, 1280)
        plain, full = race(*(ours("pulson", small | more, steps) for more in ({}, JUNCTION)))
        empty, whole = (_peak_mb(settings("explicit", time, order, n, 2.5 * n)) for n in (16, 2048))
        memory = 1e6 * (whole - empty) / 2048**2
        rows.append([f"`explicit-{order}-{time}`", full["ns"] / plain["ns"], memory])
    heading = ["Scheme", "Cost with sides and coefficients, 512²", "B per node"]
    table("The explicit scheme", heading, rows)


def _peak_mb(overrides: dict) -> float:
    return run_command("pulson", overrides | {"time.end": overrides["time.dt"]})["peak_memory_mb"]
