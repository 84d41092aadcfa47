"""Thousands of small runs: beside a release, which takes them one by one, and beside NumPy.

The release's time is in step with its count of runs, so it gets fewer, and is scaled up.
"""

from __future__ import annotations

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from benchmarks.junctions import KINDS, junction
from benchmarks.launch import ROOT, Entry, ensembles, ours, race, table
from benchmarks.release import checkout

RAMPS, RAMPS_THEN = 10_000, 32
RAMP = {"dt": 0.1, "beta": 0.7, "theta": 0.015, "rate": 4.3e-4}
"""Such a ramp switches after about 20,000 steps."""
TWO_CELLS = {"domain": {"x": [0, 1], "cells": 2}, "boundary": {"all": {"du_dn": 0}}}
"""The release has no point junction. This line has the same area, and so the same noise."""
SIDE, SIDE_THEN = 100, 10
SHORT, SHORT_THEN = 20_000, 500
HEADING = ["What", "Now", "Other", "Other is", "Ratio", "Target"]


def ramp(kind: str) -> dict:
    return {
        "equation": {
            "beta": RAMP["beta"],
            "forcing": f"{RAMP['rate']}*t",
            "temperature": RAMP["theta"],
        },
        "time": {"dt": RAMP["dt"], "end": 2500, "stop_when": "mean_u > pi"},
        "scheme": {"kind": kind},
        "solver": {"method": "auto"},
    }


def _sweep(case: dict, options: dict, column: str = "mean_v", **how: object) -> Entry:
    return ensembles("sweeping", {"case": case, "options": options, "column": column}, **how)


def _ramps(release: Path) -> Iterator[list]:
    entries = [ensembles("ramps_in_numpy", {"runs": RAMPS, **RAMP})]
    for kind in KINDS:
        entries.append(_sweep(ramp(kind), {"repeat": RAMPS}, "stop_time"))
        line = ramp(kind) | TWO_CELLS
        entries.append(_sweep(line, {"repeat": RAMPS_THEN}, "stop_time", source=release))
    numpy, *found = race(*entries, rounds=3)
    for result in found:
        if abs(result["mean"] - numpy["mean"]) > 5 * math.hypot(result["error"], numpy["error"]):
            raise SystemExit(f"ramps switch at t = {result['mean']}, and {numpy['mean']} in NumPy")
    for kind, now, then, target in zip(KINDS, found[::2], found[1::2], (0.9, 1.3), strict=True):
        name = f"{RAMPS:,} ramps of {now['mean'] / RAMP['dt']:,.0f} steps, `{kind}`, s"
        scaled = then["seconds"] * RAMPS / RAMPS_THEN
        yield _row(name, now["seconds"], scaled, f"the release, from {RAMPS_THEN} runs", 20)
        yield _row(name, now["seconds"], numpy["seconds"], "NumPy", target)


def _shapiro(release: Path) -> Iterator[list]:
    def square(side: int) -> dict:
        values = np.linspace(0, 2, side).tolist()
        return {"vary": {"amplitude": values, "gamma": values}}

    for kind in KINDS:
        case = junction(21, 6000, scheme={"kind": kind}, parameters={"gamma": 0, "amplitude": 0})
        case["equation"]["forcing"] = "gamma + amplitude*sin(0.5*t)"
        entries = _sweep(case, square(SIDE)), _sweep(case, square(SIDE_THEN), source=release)
        now, then = (result["seconds"] for result in race(*entries, rounds=1))
        name = f"a {SIDE} × {SIDE} Shapiro map, 21 nodes, 6,000 steps, `{kind}`, s"
        scaled = then * (SIDE / SIDE_THEN) ** 2
        yield _row(name, now, scaled, f"the release, from {SIDE_THEN} × {SIDE_THEN}", 4)


def _noisy_step(release: Path) -> Iterator[list]:
    for kind, target in zip(KINDS, (2.5, 5), strict=True):
        case, noise = junction(200, 20_000, scheme={"kind": kind}), {"equation.temperature": 0.01}
        found = race(*(ours(case, noise, 20_000, source=s) for s in (ROOT, release)), rounds=5)
        now, then = (result["ns"] * 200 / 1000 for result in found)
        yield _row(f"a noisy step of 200 nodes, `{kind}`, µs", now, then, "the release", target)


def _overhead(release: Path) -> Iterator[list]:
    def points(count: int, source: Path) -> Entry:
        options = {"vary": {"gamma": f"1e-6:{count}e-6:1e-6"}}
        return _sweep(junction(21, 2), options, source=source)

    found = race(points(SHORT, ROOT), points(SHORT_THEN, release), rounds=3)
    now, then = (result["ns"] / 1000 for result in found)
    name = "a point of two steps, with its check, journal and row, µs"
    yield _row(name, now, then, "the release", 10)


def _ranks(release: Path) -> Iterator[list]:
    case = {"case": ramp("explicit"), "column": "stop_time"}
    shared = ensembles("sweeping", case | {"options": {"repeat": RAMPS}}, ranks=2)
    apart = ensembles(
        "sweeping", case | {"options": {"repeat": RAMPS // 2}, "alone": True}, ranks=2
    )
    now, halves = (result["seconds"] for result in race(shared, apart, rounds=5))
    yield _row("the `explicit` ramps on 2 ranks, s", now, halves, "two separate halves", 0.9)


def _million(release: Path) -> Iterator[list]:
    start, few, many = (_launch(count) for count in (1000, 100_000, 1_000_000))
    each = 1e6 * (many[0] - start[0]) / 999_000, 1e6 * (few[0] - start[0]) / 99_000
    yield _row("each of a million short points, µs", *each, "each of 100,000", "about 1")
    yield ["their peak memory, MB", many[1], "", "", "", "below 1000"]


def _launch(points: int) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a whole `sgmpi sweep`."""
    command = [sys.executable, "-m", "sgmpi", "sweep", "shapiro-map", "--set=time.end=period/10"]
    command += ["--vary=amplitude=0:9.99:0.01", f"--vary=gamma=0.001:{points}e-6:0.001"]
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "w+") as log:
        began = time.perf_counter()
        command += ["-o", f"{folder}/out.csv"]
        process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(Path(log.name).read_text())
        return time.perf_counter() - began, usage.ru_maxrss / 1000


def _row(name: str, now: float, other: float, which: str, target: object) -> list:
    return [name, now, other, which, other / now, target]


PARTS = (_ramps, _shapiro, _noisy_step, _overhead, _ranks, _million)


def batches(args: argparse.Namespace) -> None:
    with checkout(args.release) as release:
        rows = [row for part in PARTS for row in part(release)]
    table(f"Many runs, beside commit {args.release}", HEADING, rows)
