#!/usr/bin/env python
"""Measure sgmpi's speed and memory on the ring soliton. Prints the tables of docs/performance.md.

    python scripts/benchmark.py [SECTION ...]

Run it on an idle machine. Each time is the best of a few runs, at the default accuracy, without
set-up or compiling. All sections together take about 20 minutes.
"""

from __future__ import annotations

import argparse
import math
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from benchmarks import pulson
from benchmarks.junctions import junctions
from benchmarks.launch import ROOT, install_rivals, ours, ring, rival, run_command, table

SOLVERS = ("cg-amg", "matrix-free")
LONG_RUN = {"time.end": 10_000, "output.times": []}
Job = Callable[[], dict]


def job(cells: int, ratio: float, method: str, steps: int, repeats: int = 3, **more) -> Job:
    """The ring's first steps. Its result has `ns`, per node and step."""
    function, ranks = more.pop("function", "stepping"), more.pop("ranks", 1)
    overrides = ring(cells, ratio, method, **more)

    def measure() -> dict:
        result = ours(function, ranks, overrides=overrides, steps=steps, repeats=repeats)
        ns = 1e9 * result["seconds"] / (steps * cells**2)
        return result | {"ns": ns, "cells": cells, "steps": steps, "dt": overrides["time.dt"]}

    return measure


def race(*jobs: Job, rounds: int = 3) -> list[dict]:
    """The best result of each job. They take turns, so that a slow spell favours none."""
    results = [[measure() for measure in jobs] for _ in range(rounds)]
    return [min(own, key=lambda result: result["ns"]) for own in zip(*results, strict=True)]


def baseline(args: argparse.Namespace) -> None:
    rows = []
    for ratio, steps in ((1, 16), (16, 4)):
        plain, *found = race(
            job(512, ratio, "auto", steps, 1, function="textbook"),
            *(job(512, ratio, method, steps) for method in SOLVERS),
        )
        rows.append([ratio, "textbook baseline", plain["ns"], 1, *[""] * 4])
        for r in found:
            counts = [r[name] for name in ("outer", "inner", "exchanges", "reductions")]
            rows.append([ratio, f"`{r['method']}`", r["ns"], plain["ns"] / r["ns"], *counts])
    heading = ["dt/h", "Solver", "ns", "Speed-up", "Outer", "Inner", "Exchanges", "Reductions"]
    table("Against the baseline", heading, rows)


def others(args: argparse.Namespace) -> None:
    """py-pde and Devito, at the largest dt for which they are stable."""
    end, grids = 2.0, (128, 256, 512, 1024)
    python_of_rivals = install_rivals(args.rivals)

    def theirs(code: str, dtype: str, cells: int, ratio: float) -> Job:
        steps = math.ceil(end * cells / 8 / ratio)
        task = {"code": code, "dtype": dtype, "cells": cells, "dt": end / steps, "steps": steps}

        def measure() -> dict:
            result = rival(python_of_rivals, **task, repeats=2 if code == "py-pde" else 3)
            ns = 1e9 * result["seconds"] / (steps * cells**2)
            return task | result | {"ns": ns, "method": f"{code} {result['version']}, {dtype}"}

        return measure

    def mine(method: str, cells: int, ratio: float, repeats: int) -> Job:
        return job(cells, ratio, method, round(end * cells / 8 / ratio), repeats)

    runs = []
    for cells in grids:
        jobs = [mine("matrix-free", cells, 1, 3)]
        jobs += [theirs("devito", dtype, cells, 0.7) for dtype in ("float64", "float32")]
        if cells < 1024:
            jobs += [theirs("py-pde", "float64", cells, 0.99), mine("cg-amg", cells, 1, 1)]
        runs += race(*jobs, rounds=3 if cells >= 512 else 1)
        runs += race(mine("matrix-free", cells, 0.5, 2), rounds=1)
    reference = np.array(mine("matrix-free", 2048, 0.5, 1)()["sample"])
    for run in runs:
        run["error"] = float(np.sqrt(np.mean((np.array(run["sample"]) - reference) ** 2)))

    rows = []
    for cells in grids[2:]:
        shown = [r for r in runs if r["cells"] == cells and r["dt"] * cells / 8 > 0.6]
        free = next(r["ns"] for r in shown if r["method"] == "matrix-free")
        for r in shown:
            figures = [r["dt"] * cells / 8, r["ns"], r["ns"] / free, r["drift"], r["error"]]
            rows.append([f"{cells}²", r["method"], *figures])
    heading = ["Grid", "Code", "dt/h", "ns", "Times `matrix-free`", "Energy drift", "Error"]
    table("Against explicit codes, to t = 2", heading, rows)
    goals = (3e-3, 1e-3, 3e-4)
    rows = []
    for name in dict.fromkeys(run["method"] for run in runs):
        reached = ([r for r in runs if r["method"] == name and r["error"] <= g] for g in goals)
        rows.append([name, *(min((r["seconds"] for r in rs), default="") for rs in reached)])
    table("Seconds to an r.m.s. error in u at t = 2", ["Code", *(f"{g:.0e}" for g in goals)], rows)


def auto(args: argparse.Namespace) -> None:
    """Past dt/h = 64, α grows instead of dt, so that the iteration still contracts."""
    rows = []
    for ratio in (0.25, 1, 4, 16, 64, 128, 256):
        more = {"equation.alpha": max(1, ratio / 64) ** 2}
        steps = 4 if ratio < 64 else 1
        found = race(
            *(job(512, min(ratio, 64), m, steps, 2, **more) for m in (*SOLVERS, "auto")), rounds=2
        )
        amg, free, chosen = (result["ns"] for result in found)
        rows.append([ratio, amg, free, f"`{found[2]['method']}`", chosen / min(amg, free)])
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
        found = race(*(job(512, 1, method, steps, **more) for more in ({}, junction)))
        plain, full = (result["ns"] for result in found)
        rows.append([f"`{method}`", plain, full, full / plain])
    title = "Neumann sides with β, φ(x, y) and F(t): 512², dt = h"
    table(title, ["Solver", "Plain ring, ns", "With all, ns", "Ratio"], rows)


def ranks(args: argparse.Namespace) -> None:
    rows = []
    for method, steps in zip(SOLVERS, (8, 32), strict=True):
        turns = [[job(1024, 1, method, steps, 5, ranks=n)() for n in (1, 2)] for _ in range(5)]
        counts = list(zip(*turns, strict=True))
        one, two = (1e9 * median(r["median"] for r in rs) / (steps * 1024**2) for rs in counts)
        inner = ", ".join(f"{results[0]['inner']:.1f}" for results in counts)
        rows.append([f"`{method}`", one, two, one / two, inner])
    heading = ["Solver", "1 rank, ns", "2 ranks, ns", "Speed-up", "Inner iterations"]
    table("Two ranks: 1024², dt = h, medians", heading, rows)


def size(args: argparse.Namespace) -> None:
    rate, rows = ours("bandwidth")["rate"], []
    grids = (512, 1024, 2048, 4096)
    amgs = race(*(job(cells, 1, "cg-amg", 4, 1) for cells in grids), rounds=2)
    frees = race(*(job(cells, 1, "matrix-free", 32, 2) for cells in grids), rounds=2)
    for cells, amg, free in zip(grids, amgs, frees, strict=True):
        # Bytes read and written: the first residual, the update, and per iteration a correction
        # and a residual.
        traffic = (40 + 48 + (24 + 32) * free["outer"]) / free["ns"]
        rows.append([f"{cells}²", amg["ns"], free["ns"], traffic, 1e9 * traffic / rate])
    share = f"Share of {rate / 1e9:.1f} GB/s"
    table("Grid size: dt = h", ["Grid", "`cg-amg` ns", "`matrix-free` ns", "Its GB/s", share], rows)


def peak_mb(cells: int, ratio: float, method: str, source: Path = ROOT) -> float:
    """The lesser of two runs, since the first may compile."""
    overrides = ring(cells, ratio, method) | {"time.end": ratio * 8 / cells}
    turns = range(2 if cells < 100 else 1)
    return min(run_command("ring", overrides, source)["peak_memory_mb"] for _ in turns)


def bytes_per_node(ratio: float, method: str, source: Path = ROOT) -> float:
    empty = peak_mb(16, 0.5, method, source)
    return (peak_mb(2048, ratio, method, source) - empty) * 1e6 / 2048**2


def memory(args: argparse.Namespace) -> None:
    rows = [
        [f"`{m}`", peak_mb(16, 0.5, m), *(bytes_per_node(ratio, m) for ratio in (1, 16))]
        for m in SOLVERS
    ]
    table("Memory: 2048²", ["Solver", "Empty run, MB", "B per node, dt = h", "dt = 16 h"], rows)


def release(args: argparse.Namespace) -> None:
    """Against an earlier commit, through the command line, which both have."""

    def step(cells: int, method: str, source: Path) -> float:
        overrides = ring(cells, 1, method) | {"output.times": [], "output.series_every": 9}
        end = overrides["time.dt"] * (8 if method == "cg-amg" else 64)
        return run_command("ring", overrides | {"time.end": end}, source)["ns_per_node_step"]

    def start(method: str, source: Path) -> float:
        began = time.perf_counter()
        run_command("ring", {"time.end": 0.1, "solver.method": method}, source)
        return time.perf_counter() - began

    measures: dict[str, Callable[[Path], float]] = {}
    for method in SOLVERS:
        for cells in (512, 1024):
            measures[f"`{method}`, {cells}², ns"] = partial(step, cells, method)
        measures[f"`{method}`, B per node"] = partial(bytes_per_node, 1, method)
        measures[f"`{method}`, a run of one step, s"] = partial(start, method)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", args.release, "sgmpi"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        for name, measure in measures.items():
            turns = range(1 if "B per" in name else 4)
            rounds = [[measure(source) for source in (Path(folder), ROOT)] for _ in turns]
            before, now = map(min, zip(*rounds, strict=True))
            rows.append([name, before, now, now / before])
    table(f"Against commit {args.release}", ["What", "Then", "Now", "Ratio"], rows)


def accuracy(args: argparse.Namespace) -> None:
    rows = []
    for cells, ratio, steps in ((80, 1, 500), (80, 4, 300), (512, 1, 300), (256, 8, 300)):
        found = ours("accuracy", overrides=ring(cells, ratio, "auto"), steps=steps)
        rows.append([f"{cells}²", ratio, steps, *found["cg-amg"], *found["matrix-free"]])
    budgets = [run_command("ring", LONG_RUN | {"solver.method": m})["energy"] for m in SOLVERS]
    rows.append(["80²", 1, "100,000", *(c for b in budgets for c in ("", b["budget_error"]))])
    heading = ["Grid", "dt/h", "Steps", "`cg-amg`: u", "budget", "`matrix-free`: u", "budget"]
    table("Largest difference from the converged scheme, and `budget_error`", heading, rows)


def main() -> None:
    sections = (baseline, others, auto, terms, ranks, size, memory, junctions, release, accuracy)
    sections += (pulson.race, pulson.forces, pulson.explicit)
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(by_name))
    parser.add_argument(
        "--rivals",
        type=Path,
        default=ROOT / ".venv-rivals",
        metavar="FOLDER",
        help="the environment for py-pde and Devito, made if need be; Devito needs a C compiler",
    )
    parser.add_argument(
        "--release", default="48d3246", metavar="COMMIT", help="for the section of that name"
    )
    args = parser.parse_args()
    if unknown := set(args.sections) - set(by_name):
        parser.error(f"no section {', '.join(sorted(unknown))}: choose from {', '.join(by_name)}")
    for name in args.sections or by_name:
        by_name[name](args)


if __name__ == "__main__":
    main()
