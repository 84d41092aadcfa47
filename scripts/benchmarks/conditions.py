"""What it costs to look at a run: a condition at every step, and the default rows of the series."""

from __future__ import annotations

import argparse
from statistics import median

from benchmarks.junctions import junction
from benchmarks.launch import once, table

NEVER = ("mean_u > 1e9", "mean_v > 1e9", "probe_v > 1e9")
ROUNDS = 5


def conditions(args: argparse.Namespace) -> None:
    rows = []
    small, large = junction(200, 200_000), _ring(1000)
    for name, case in (("`auto`, 200 nodes", small), ("`explicit`, 512²", large)):
        time, probe = case["time"], [1] * (len(case["domain"]) - 1)
        case["output"] = {"times": [], "series_every": time["end"], "probes": [probe]}
        tests = [{"stop_when": condition, "check_every": time["dt"]} for condition in NEVER]
        plain, *tested = _medians([case | {"time": time | test} for test in ({}, *tests)])
        for condition, found in zip(NEVER, tested, strict=True):
            what = f"steps, with a test of `{condition.split()[0]}` after each: {name}"
            rows.append(_row(what, found["stepping"], plain["stepping"]))

    dense, sparse = _medians([_ring(2000), _ring(2000) | {"output": {"series_every": 100}}])
    what = "2,000 explicit steps at 512² with the default rows"
    steps = (found["stepping"] + found["series"] for found in (dense, sparse))
    rows.append(_row(f"{what}: the whole run", dense["seconds"], sparse["seconds"]))
    rows.append(_row(f"{what}: steps and rows alone", *steps))
    table("Conditions and rows", ["What", "With, s", "Without, s", "Ratio"], rows)


def _ring(steps: int) -> dict:
    return {
        "domain": {"x": [-4, 4], "y": [-4, 4], "cells": 512},
        "initial": {"u": "4*atan(exp(3 - hypot(x, y)))"},
        "boundary": {"all": "periodic"},
        "time": {"dt": 1 / 128, "end": steps / 128},
        "scheme": {"kind": "explicit"},
    }


def _medians(cases: list[dict]) -> list[dict[str, float]]:
    """Return the seconds of each case's whole run. The cases take turns."""
    rounds = [[once("whole_run", case=case) for case in cases] for _ in range(ROUNDS)]
    return [
        {name: median(found[name] for found in own) for name in own[0]}
        for own in zip(*rounds, strict=True)
    ]


def _row(what: str, seconds: float, without: float) -> list[object]:
    return [what, seconds, without, seconds / without]
