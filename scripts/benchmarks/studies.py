"""From runs to numbers: thresholds, measures and repeats."""

from __future__ import annotations

import argparse
import tempfile
import time
from statistics import median

from benchmarks.junctions import junction
from benchmarks.launch import Entry, ours, python, race, ring, table

MEASURES = {
    "position": {"integral": "x*u_x/(2*pi)"},
    "peak": {"max": "abs(v)"},
    "centre": {"at": [0, 0], "value": "energy_density"},
}
FIELDS = ["fraunhofer", "--vary", "H=0:15:0.5"]
ESCAPES = {
    "equation.temperature": 0.02,
    "equation.forcing": "t/4000",
    "time.end": 4000,
    "time.stop_when": "mean_u > 4*pi",
}


def studies(args: argparse.Namespace) -> None:
    rows = []
    commands = (
        ["sweep", *FIELDS, "--vary", "gamma=0:1:0.02"],
        ["threshold", *FIELDS, "--find", "gamma=0:1.02", "--tolerance", "1e-3"],
    )
    swept, found = map(median, zip(*([_whole(c) for c in commands] for _ in range(3)), strict=True))
    rows.append(["Ic(H) at 31 fields: `sweep`, and `threshold`", swept, found, swept / found])

    cases = {
        "200 nodes, 6,000 steps": (junction(200, 6000), {}),
        "200 nodes, 200,000 steps": (junction(200, 200_000), {}),
        "512², `auto`": ("ring", ring(512, 1, "auto", **{"time.end": 1})),
        "512², `explicit`": (
            "ring",
            ring(512, 0.5, "auto", **{"time.end": 2, "scheme.kind": "explicit"}),
        ),
    }
    for name, (case, overrides) in cases.items():
        entries = (
            ours(case, overrides | more, 1, how="running") for more in ({"measure": MEASURES}, {})
        )
        measured, plain = (result["seconds"] for result in race(*entries, rounds=7))
        rows.append(
            [f"a run with three measures, and without: {name}", measured, plain, measured / plain]
        )

    def repeats(ranks: int, how: str) -> Entry:
        return ours("hysteresis", ESCAPES, 32, ranks, how)

    one, two, apart = (
        r["seconds"]
        for r in race(
            repeats(1, "repeating"), repeats(2, "repeating"), repeats(2, "repeating_apart")
        )
    )
    rows.append(["32 repeats of a noisy ramp: 1 rank, and 2", one, two, one / two])
    rows.append(["the same: 1 rank, and two separate halves", one, apart, one / apart])
    table("Studies", ["What", "First, s", "Second, s", "Ratio"], rows)


def _whole(command: list[str]) -> float:
    """Seconds from the shell's point of view, with the start and the table."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        python("-m", "sgmpi", *command, "-o", f"{folder}/out.csv", "--json")
        return time.perf_counter() - began
