#!/usr/bin/env python
"""Measure sgmpi's speed and memory on its examples. Prints the tables of docs/performance.md.

    python scripts/benchmark.py [SECTION ...]

Run it on an idle machine. Each time is the median of several turns, at the default accuracy,
without set-up or compiling. All sections together take about 45 minutes. `gpu` and
`gpu_counts` need an OpenCL device, and run only when they are named.
"""

from __future__ import annotations

import argparse
import math
import sys
from functools import partial
from pathlib import Path

from benchmarks import at_rest, pulson
from benchmarks.batches import batches
from benchmarks.conditions import conditions
from benchmarks.devices import devices
from benchmarks.gpu import gpu, gpu_counts
from benchmarks.growth import growth
from benchmarks.junctions import junctions
from benchmarks.launch import (
    JUNCTION,
    ROOT,
    Entry,
    bytes_per_node,
    install_rivals,
    once,
    ours,
    peak_mb,
    race,
    ring,
    rival,
    run_command,
    table,
)
from benchmarks.release import release
from benchmarks.stacks import stacks
from benchmarks.studies import studies

SOLVERS = ("cg-amg", "matrix-free")
LONG_RUN = {"time.end": 10_000, "output.times": []}


def job(cells: int, ratio: float, method: str, steps: int, **more) -> Entry:
    """The ring's first steps."""
    options = {name: more.pop(name) for name in more.keys() & {"ranks", "how"}}
    return ours("ring", ring(cells, ratio, method, **more), steps, **options)


def baseline(args: argparse.Namespace) -> None:
    rows = []
    for ratio, steps in ((1, 16), (16, 4)):
        plain, *found = race(
            job(512, ratio, "auto", steps, how="textbook"),
            *(job(512, ratio, method, steps) for method in SOLVERS),
            rounds=2,
        )
        rows.append([ratio, "textbook baseline", plain["ns"], 1, *[""] * 4])
        for r in found:
            counts = [r[name] for name in ("outer", "inner", "exchanges", "reductions")]
            rows.append([ratio, f"`{r['method']}`", r["ns"], plain["ns"] / r["ns"], *counts])
    heading = ["dt/h", "Solver", "ns", "Speed-up", "Outer", "Inner", "Exchanges", "Reductions"]
    table("Against the baseline", heading, rows)


def others(args: argparse.Namespace) -> None:
    """py-pde and Devito, at the largest dt for which they are stable."""
    end = 2.0
    python_of_rivals = install_rivals(args.rivals)

    def theirs(code: str, dtype: str, cells: int, ratio: float) -> Entry:
        steps = math.ceil(end * cells / 8 / ratio)
        task = {"code": code, "dtype": dtype, "cells": cells, "dt": end / steps, "steps": steps}
        return rival(python_of_rivals, **task)

    def mine(method: str, cells: int) -> Entry:
        return job(cells, 1, method, round(end * cells / 8))

    devito = [theirs("devito", dtype, 512, 0.7) for dtype in ("float64", "float32")]
    runs = race(mine("matrix-free", 512), *devito, theirs("py-pde", "float64", 512, 0.99), rounds=3)
    rows = [[r["method"], r["dt"] * 64, r["ns"], r["ns"] / runs[0]["ns"], r["drift"]] for r in runs]
    heading = ["Code", "dt/h", "ns", "Times `matrix-free`", "Energy drift"]
    table("A step of the paper's scheme against explicit codes: 512², to t = 2", heading, rows)


def auto(args: argparse.Namespace) -> None:
    """Past dt/h = 64, α grows instead of dt, so that the iteration still contracts."""
    rows = []
    for ratio in (0.25, 1, 4, 16, 64, 128, 256):
        more = {"equation.alpha": max(1, ratio / 64) ** 2}
        steps = 4 if ratio < 64 else 1
        found = race(
            *(job(512, min(ratio, 64), m, steps, **more) for m in (*SOLVERS, "auto")), rounds=2
        )
        amg, free, chosen = (result["ns"] for result in found)
        rows.append([ratio, amg, free, f"`{found[2]['method']}`", chosen / min(amg, free)])
    heading = ["√α dt/h", "`cg-amg` ns", "`matrix-free` ns", "`auto` takes", "`auto` / better"]
    table("The choice of solver: 512²", heading, rows)


def terms(args: argparse.Namespace) -> None:
    rows = []
    for method, steps in zip(SOLVERS, (8, 64), strict=True):
        found = race(*(job(512, 1, method, steps, **more) for more in ({}, JUNCTION)))
        plain, full = (result["ns"] for result in found)
        rows.append([f"`{method}`", plain, full, full / plain])
    title = "Neumann sides with β, φ(x, y) and F(t): 512², dt = h"
    table(title, ["Solver", "Plain ring, ns", "With all, ns", "Ratio"], rows)


def ranks(args: argparse.Namespace) -> None:
    ways = {
        method: partial(ours, "ring", ring(1024, 1, method), steps)
        for method, steps in zip(SOLVERS, (4, 32), strict=True)
    }
    for order, time_order, steps in ((2, 2, 300), (8, 4, 30)):
        settings = pulson.settings("explicit", time_order, order, 1024, 2560)
        ways[f"explicit-{order}-{time_order}"] = partial(ours, "pulson", settings, steps)
    rows = []
    for name, entry in ways.items():
        one, two, apart = race(entry(1), entry(2), entry(2, "apart"))
        gains = [one["ns"] / result["ns"] for result in (two, apart)]
        rows.append([f"`{name}`", one["ns"], *gains, f"{one['inner']:.1f}, {two['inner']:.1f}"])
    heading = ["Solver or scheme", "1 rank, ns", "Speed-up", "Of two separate runs"]
    table("Two ranks: 1024²", [*heading, "Inner iterations"], rows)


def size(args: argparse.Namespace) -> None:
    rate, rows = once("bandwidth")["rate"], []
    grids = (512, 1024, 2048)
    amgs = race(*(job(cells, 1, "cg-amg", 2) for cells in grids), rounds=2)
    frees = race(*(job(cells, 1, "matrix-free", 16) for cells in grids), rounds=2)
    for cells, amg, free in zip(grids, amgs, frees, strict=True):
        # Bytes read and written: the first residual, the update, and per iteration a correction
        # and a residual.
        traffic = (40 + 48 + (24 + 32) * free["outer"]) / free["ns"]
        rows.append([f"{cells}²", amg["ns"], free["ns"], traffic, 1e9 * traffic / rate])
    share = f"Share of {rate / 1e9:.1f} GB/s"
    table("Grid size: dt = h", ["Grid", "`cg-amg` ns", "`matrix-free` ns", "Its GB/s", share], rows)


def memory(args: argparse.Namespace) -> None:
    rows = [
        [f"`{m}`", peak_mb(16, 0.5, m), *(bytes_per_node(ratio, m) for ratio in (1, 16))]
        for m in SOLVERS
    ]
    table("Memory: 2048²", ["Solver", "Empty run, MB", "B per node, dt = h", "dt = 16 h"], rows)


def accuracy(args: argparse.Namespace) -> None:
    rows = []
    for cells, ratio, steps in ((80, 1, 500), (80, 4, 300), (512, 1, 300), (256, 8, 300)):
        found = once("accuracy", overrides=ring(cells, ratio, "auto"), steps=steps)
        rows.append([f"{cells}²", ratio, steps, *found["cg-amg"], *found["matrix-free"]])
    budgets = [run_command("ring", LONG_RUN | {"solver.method": m})["energy"] for m in SOLVERS]
    rows.append(["80²", 1, "100,000", *(c for b in budgets for c in ("", b["budget_error"]))])
    heading = ["Grid", "dt/h", "Steps", "`cg-amg`: u", "budget", "`matrix-free`: u", "budget"]
    table("Largest difference from the converged scheme, and `budget_error`", heading, rows)


def main() -> None:
    sections = (baseline, others, auto, terms, ranks, size, memory, junctions, release, accuracy)
    sections += (pulson.to_an_error, pulson.forces, pulson.explicit, devices, studies, growth)
    sections += (conditions, batches, stacks)
    sections += (at_rest.critical_currents, at_rest.modes)
    by_name = {section.__name__: section for section in (*sections, gpu, gpu_counts)}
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
        "--release",
        default="2a570b6",
        metavar="COMMIT",
        help="for the sections release and batches",
    )
    parser.add_argument("--device", choices=("gpu", "opencl"), default="gpu", help="for gpu")
    parser.add_argument(
        "--jax", default=sys.executable, metavar="PYTHON", help="one with JAX for the same device"
    )
    parser.add_argument(
        "--shrink", type=int, default=1, metavar="N", help="divide gpu's sizes and steps by N"
    )
    args = parser.parse_args()
    if unknown := set(args.sections) - set(by_name):
        parser.error(f"no section {', '.join(sorted(unknown))}: choose from {', '.join(by_name)}")
    for name in args.sections or [section.__name__ for section in sections]:
        by_name[name](args)


if __name__ == "__main__":
    main()
