"""Small 1D junctions, where overheads count: against a plain leapfrog in C."""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.launch import HERE, once, table

STEPS = 200_000
KINDS = ("implicit", "explicit")


def junction(nodes: int, steps: int, **more: dict) -> dict:
    """Damped, in a field, and under an AC drive, as in leapfrog.c."""
    return {
        "parameters": {"gamma": 0.8},
        "domain": {"x": [0, (nodes - 1) / 10], "cells": nodes - 1},
        "equation": {"beta": 0.5, "forcing": "gamma + sin(0.5*t)"},
        "initial": {"u": "x"},
        "boundary": {"x": {"du_dx": 1}},
        "time": {"dt": 0.05, "end": steps / 20},
        "solver": {"method": "auto"},
        **more,
    }


def junctions(args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "leapfrog")
        subprocess.run(["gcc", "-O3", HERE / "leapfrog.c", "-o", program, "-lm"], check=True)
        rounds = [_one_round(program) for _ in range(3)]
    best = {name: min(found[name] for found in rounds) for name in rounds[0]}
    rows = []
    for nodes in (21, 200):
        in_c = best["C", nodes]
        rows.append([f"a step of the C leapfrog, {nodes} nodes", 1e6 * in_c, ""])
        for kind in KINDS:
            step = best[kind, nodes]
            rows.append(
                [f"an `{kind}` step, {nodes} nodes", 1e6 * step, f"{step / in_c:.2g} C steps"]
            )
    point, frame = best["point", 21], best["frame", 200]
    steps = f"{point / best['implicit', 21]:.0f} of its steps"
    rows.append(["a sweep's overhead for a carried point, 21 nodes", 1e6 * point, steps])
    rows.append(
        ["one of 10,000 frames, 200 nodes", 1e6 * frame, f"{frame / best['C', 200]:.0f} C steps"]
    )
    table("Small junctions", ["What", "µs", "Ratio"], rows)


def _one_round(program: Path) -> dict[tuple[str, int], float]:
    """Seconds for each thing, all taken within a few seconds."""
    found = {}
    for nodes in (21, 200):
        command = [program, str(nodes), str(STEPS)]
        found["C", nodes], mean = json.loads(subprocess.check_output(command))
        for kind in KINDS:
            run = once("whole_run", case=junction(nodes, STEPS, scheme={"kind": kind}))
            if abs(run["mean_u"] / mean - 1) > 0.01:
                raise SystemExit(f"the leapfrog reaches u = {mean}, and sgmpi {run['mean_u']}")
            found[kind, nodes] = run["stepping"] / STEPS
    found["point", 21] = once("sweep_point", case=junction(21, 2), points=1000)["seconds"]
    film, plain = (
        once("whole_run", case=junction(200, 10_000, output=output))["seconds"]
        for output in ({"every": 0.05}, {"times": [], "series_every": 500})
    )
    return found | {("frame", 200): (film - plain) / 10_000}
