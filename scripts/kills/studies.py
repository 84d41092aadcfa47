"""Killing the jobs of one `threshold` study, in which each rank works on points of its own."""

from __future__ import annotations

import csv
import json
import math
import sys
from pathlib import Path

from kills.jobs import Job, Killer, require_within

CASE = """
parameters = {gamma = 0, H = 0}
domain = {x = [0, 2], h = 0.25}
equation = {beta = 1, forcing = "gamma", temperature = 0.001, seed = 5}
boundary = {all = {du_dx = "H"}}
time = {dt = 0.125, end = 100}
solver = {method = "matrix-free"}
"""
_SEARCH = ["--find", "gamma=0:1.5", "--vary", "H=0:1.25:0.25", "--carry", "--tolerance", "0.01"]
_PHASES = {"stepping": 3, "checkpoint": 4, "journal": 3, "rewriting": 2, "resuming": 1}


def kill_a_study(killer: Killer, folder: Path, kills: int) -> int:
    """Or fewer times, if it ends. Returns how many of its rows equal an unbroken study's: all."""
    (folder / "case.toml").write_text(CASE)
    table, unbroken = folder / "killed.csv", folder / "unbroken.csv"

    def launch(path: Path) -> Job:
        return Job(folder, ["threshold", folder / "case.toml", *_SEARCH, "-o", path, "--resume"])

    launch(unbroken).finish(may_fail=False)
    expected = _rows(unbroken)
    if {row["status"] for row in expected.values()} != {"complete"}:
        sys.exit(f"the unbroken study failed: {expected}")
    rows: dict = {}
    progress: dict[int, float] = {}
    while kills and len(rows) < len(expected):
        (phase,) = killer.random.choices(list(_PHASES), list(_PHASES.values()))
        phase = phase if progress else "stepping"  # There is nothing to resume yet.
        times = killer.random.randint(1, 2 if phase in ("rewriting", "resuming") else 4)
        kills -= killer.strike(launch(table), phase, times)
        require_within(rows, rows := _rows(table), "rows were lost or changed")
        require_within(rows, expected, "rows differ from those of the unbroken study")
        before, progress = progress, _progress(table)
        if behind := [point for point, step in before.items() if progress.get(point, -1) < step]:
            sys.exit(f"saved trials were lost, of the points {behind}")
    launch(table).finish(may_fail=False)
    if table.read_bytes() != unbroken.read_bytes():
        sys.exit(f"the table differs from that of the unbroken study:\n{table.read_text()}")
    if left := [path.name for path in folder.rglob("*.partial")]:
        sys.exit(f"files were left behind: {left}")
    return len(expected)


def _rows(table: Path) -> dict[str, dict[str, str]]:
    lines = table.read_text().splitlines() if table.exists() else []
    return {row["point"]: row for row in csv.DictReader(lines)}


def _progress(table: Path) -> dict[int, float]:
    """How many steps of each point the journal has saved. Infinity, once the point has ended."""
    journal = table.with_name(f"{table.name}.state") / "journal.jsonl"
    lines = journal.read_text().split("\n")[1:-1] if journal.exists() else []
    return {e["point"]: math.inf if e["results"] else e["step"] for e in map(json.loads, lines)}
