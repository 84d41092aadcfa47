#!/usr/bin/env python
"""Measure sgmpi's speed and memory on the ring soliton. Prints the tables of docs/performance.md.

    python scripts/benchmark.py [SECTION ...]

Run it on an idle machine. Each time is the best of a few runs, at the default accuracy, without
set-up or compiling. All sections together take about a quarter of an hour.
"""

from __future__ import annotations

import argparse
import math
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmarks.launch import ours, python, ring, rivals, table

SOLVERS = ("cg-amg", "matrix-free")


def cost(cells: int, ratio: float, method: str, steps: int, repeats: int = 3, **more) -> dict:
    """`ns` is per node and step."""
    ranks = more.pop("ranks", 1)
    overrides = ring(cells, ratio, method, **more)
    result = ours("stepping", ranks, overrides=overrides, steps=steps, repeats=repeats)
    return result | {"ns": 1e9 * result["seconds"] / (steps * cells**2)}


def baseline(args: argparse.Namespace) -> None:
    rows, steps = [], 4
    for ratio in (1, 16):
        plain = ours("textbook", overrides=ring(512, ratio, "auto"), steps=steps, repeats=2)
        ns = 1e9 * plain["seconds"] / (steps * 512**2)
        rows.append([ratio, "textbook baseline", ns, 1, *[""] * 4])
        for method in SOLVERS:
            r = cost(512, ratio, method, steps, 5)
            counts = [r[name] for name in ("outer", "inner", "exchanges", "reductions")]
            rows.append([ratio, method, r["ns"], ns / r["ns"], *counts])
    heading = ["dt/h", "Solver", "ns", "Speed-up", "Outer", "Inner", "Exchanges", "Reductions"]
    table(f"Against the baseline: 512², the first {steps} steps", heading, rows)


def others(args: argparse.Namespace) -> None:
    """py-pde and Devito, at the largest dt for which they are stable."""
    end, grids = 2.0, (128, 256, 512, 1024)
    settings = [("py-pde", "float64", 0.99), ("devito", "float64", 0.7), ("devito", "float32", 0.7)]
    jobs = []
    for code, dtype, ratio in settings:
        for cells in grids[:3] if code == "py-pde" else grids:
            steps = math.ceil(end * cells / 8 / ratio)
            job = {"code": code, "cells": cells, "dt": end / steps, "steps": steps, "dtype": dtype}
            jobs.append(job | {"repeats": 3 if code == "py-pde" else 7})
    runs = []
    for job, result in zip(jobs, rivals(args.rivals, jobs), strict=True):
        runs.append(job | result | {"name": f"{job['code']} {result['version']}, {job['dtype']}"})

    def sgmpi(cells: int, ratio: float, method: str, repeats: int) -> dict:
        steps, overrides = round(end * cells / 8 / ratio), ring(cells, ratio, method)
        result = ours("stepping", overrides=overrides, steps=steps, repeats=repeats, sample=True)
        return result | {"name": method, "cells": cells, "steps": steps, "dt": end / steps}

    runs += [sgmpi(cells, ratio, "matrix-free", 3) for cells in grids for ratio in (1, 0.5)]
    runs += [sgmpi(cells, 1, "cg-amg", 1) for cells in grids[:3]]
    reference = np.array(sgmpi(2048, 0.5, "matrix-free", 1)["sample"])
    for run in runs:
        run["error"] = float(np.sqrt(np.mean((np.array(run["sample"]) - reference) ** 2)))
        run["ns"] = 1e9 * run["seconds"] / (run["steps"] * run["cells"] ** 2)

    rows = []
    for cells in grids[2:]:
        shown = [r for r in runs if r["cells"] == cells and r["dt"] * cells / 8 > 0.6]
        mine = next(r["ns"] for r in shown if r["name"] == "matrix-free")
        for r in shown:
            figures = [r["dt"] * cells / 8, r["ns"], r["ns"] / mine, r["drift"], r["error"]]
            rows.append([f"{cells}²", r["name"], *figures])
    heading = ["Grid", "Code", "dt/h", "ns", "Times `matrix-free`", "Energy drift", "Error"]
    table("Against explicit codes, to t = 2", heading, rows)
    goals = (3e-3, 1e-3, 3e-4)
    rows = []
    for name in dict.fromkeys(run["name"] for run in runs):
        reached = ([r for r in runs if r["name"] == name and r["error"] <= g] for g in goals)
        rows.append([name, *(min((r["seconds"] for r in rs), default="") for rs in reached)])
    table("Seconds to an r.m.s. error in u at t = 2", ["Code", *(f"{g:.0e}" for g in goals)], rows)


def auto(args: argparse.Namespace) -> None:
    """Past dt/h = 64, α grows instead of dt, so that the iteration still contracts."""
    rows = []
    for ratio in (0.25, 1, 4, 16, 64, 128, 256):
        more = {"equation.alpha": max(1, ratio / 64) ** 2}
        found = [cost(512, min(ratio, 64), m, 2, 2, **more) for m in (*SOLVERS, "auto")]
        amg, free, chosen = (result["ns"] for result in found)
        rows.append([ratio, amg, free, found[2]["method"], chosen / min(amg, free)])
    heading = ["√α dt/h", "`cg-amg` ns", "`matrix-free` ns", "`auto` takes", "`auto` / better"]
    table("The choice of solver: 512²", heading, rows)


def terms(args: argparse.Namespace) -> None:
    junction = {
        "boundary.all": {"du_dn": 0},
        "equation.beta": 0.05,
        "equation.phi": "1 + 0.5*sech(x^2 + y^2)",
        "equation.forcing": "0.1*sin(t)",
    }
    rows = []
    for method, steps in zip(SOLVERS, (8, 128), strict=True):
        plain, full = (cost(512, 1, method, steps, 5, **more)["ns"] for more in ({}, junction))
        rows.append([method, plain, full, full / plain])
    title = "Neumann sides with β, φ(x, y) and F(t): 512², dt = h"
    table(title, ["Solver", "Plain ring, ns", "With all, ns", "Ratio"], rows)


def ranks(args: argparse.Namespace) -> None:
    rows = []
    for method, steps in zip(SOLVERS, (8, 128), strict=True):
        one, two = (cost(1024, 1, method, steps, ranks=count) for count in (1, 2))
        inner = f"{one['inner']:.1f}, {two['inner']:.1f}"
        rows.append([method, one["ns"], two["ns"], one["ns"] / two["ns"], inner])
    heading = ["Solver", "1 rank, ns", "2 ranks, ns", "Speed-up", "Inner iterations"]
    table("Two ranks: 1024², dt = h", heading, rows)


def size(args: argparse.Namespace) -> None:
    rate, rows = ours("bandwidth")["rate"], []
    for cells in (512, 1024, 2048, 4096):
        amg, free = cost(cells, 1, "cg-amg", 4, 2), cost(cells, 1, "matrix-free", 32, 2)
        # Bytes read and written: the first residual, the update, and per iteration a correction
        # and a residual.
        traffic = (40 + 48 + (24 + 32) * free["outer"]) / free["ns"]
        rows.append([f"{cells}²", amg["ns"], free["ns"], traffic, 1e9 * traffic / rate])
    share = f"Share of {rate / 1e9:.1f} GB/s"
    table("Grid size: dt = h", ["Grid", "`cg-amg` ns", "`matrix-free` ns", "Its GB/s", share], rows)


def run_command(case: str, overrides: dict) -> dict:
    """The summary of a whole `sgmpi run`, output included."""
    settings = [f"--set={key}={value}" for key, value in overrides.items()]
    with tempfile.TemporaryDirectory() as folder:
        return python("-m", "sgmpi", "run", case, "-o", f"{folder}/out.h5", "--json", *settings)


def memory(args: argparse.Namespace) -> None:
    def peak(cells: int, ratio: float, method: str) -> float:
        overrides = ring(cells, ratio, method)
        return run_command("ring", overrides | {"time.end": overrides["time.dt"]})["peak_memory_mb"]

    rows = []
    for method in SOLVERS:
        empty = min(peak(16, 0.5, method) for _ in range(2))  # The first may compile.
        per_node = [(peak(2048, ratio, method) - empty) * 1e6 / 2048**2 for ratio in (1, 16)]
        rows.append([method, empty, *per_node])
    table("Memory: 2048²", ["Solver", "Empty run, MB", "B per node, dt = h", "dt = 16 h"], rows)


def small(args: argparse.Namespace) -> None:
    runs = [run_command("annular-fluxon", {}) for _ in range(3)]
    step = min(1e6 * run["seconds"]["stepping"] / run["steps"] for run in runs)
    rows = [["a step of `annular-fluxon`, 200 nodes, in µs", step]]
    for method in SOLVERS:
        seconds = []
        for _ in range(4):
            began = time.perf_counter()
            run_command("ring", {"time.end": 0.1, "solver.method": method})
            seconds.append(time.perf_counter() - began)
        rows.append([f"a whole run of one step, `{method}`, in s", min(seconds)])
    table("Small runs", ["What", "Time"], rows)


def accuracy(args: argparse.Namespace) -> None:
    rows = []
    for cells, ratio, steps in ((80, 1, 500), (80, 4, 300), (512, 1, 300), (512, 16, 200)):
        found = ours("accuracy", overrides=ring(cells, ratio, "auto"), steps=steps)
        rows.append([f"{cells}²", ratio, steps, *found["cg-amg"], *found["matrix-free"]])
    heading = ["Grid", "dt/h", "Steps", "`cg-amg`: u", "budget", "`matrix-free`: u", "budget"]
    table("Largest difference from the converged scheme, and `budget_error`", heading, rows)


def main() -> None:
    sections = (baseline, others, auto, terms, ranks, size, memory, small, accuracy)
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(by_name))
    parser.add_argument(
        "--rivals",
        type=Path,
        default=Path(__file__).resolve().parent.parent / ".venv-rivals",
        metavar="FOLDER",
        help="the environment for py-pde and Devito, made if need be; Devito needs a C compiler",
    )
    args = parser.parse_args()
    if unknown := set(args.sections) - set(by_name):
        parser.error(f"no section {', '.join(sorted(unknown))}: choose from {', '.join(by_name)}")
    for name in args.sections or by_name:
        by_name[name](args)


if __name__ == "__main__":
    main()
