"""Killing the jobs of one study, in which each rank works on points of its own."""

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
_SEARCH = "threshold --find gamma=0:1.5 --carry --tolerance 0.01"
ONE_BY_ONE = f"{_SEARCH} --vary H=0:1.25:0.25 --batch 1"
BATCHED_SEARCHES = f"{_SEARCH} --vary H=0:1.26:0.02 --set time.end=400"
BATCHED_WALKS = "sweep --vary H=0:1.26:0.02 --vary gamma=0:1.5:0.1 --carry --set time.end=400"
_PHASES = {"stepping": 3, "checkpoint": 4, "journal": 3, "rewriting": 2, "resuming": 1}
_OF_FILES = ("checkpoint", "resuming")


def kill_a_study(study: str, killer: Killer, folder: Path, kills: int) -> int:
    """Or fewer times, if it ends. Returns how many of its rows equal an unbroken study's: all."""
    (folder / "case.toml").write_text(CASE)
    table, unbroken = folder / "killed.csv", folder / "unbroken.csv"
    command, *options = study.split()

    def launch(path: Path) -> Job:
        return Job(folder, [command, folder / "case.toml", *options, "-o", path, "--resume"])

    (whole := launch(unbroken)).finish(may_fail=False)
    # Batches keep their states in the journal, and so have no checkpoints to write or to read.
    is_batched = "checkpoint" not in dict(whole.phases)
    if is_batched == (study == ONE_BY_ONE):
        sys.exit(f"`{study}` {'ran' if is_batched else 'did not run'} in batches")
    phases = {name: n for name, n in _PHASES.items() if not (is_batched and name in _OF_FILES)}
    expected = _rows(unbroken)
    if {row["status"] for row in expected.values()} != {"complete"}:
        sys.exit(f"the unbroken study failed: {expected}")
    rows: dict = {}
    progress: dict[int, float] = {}
    while kills and len(rows) < len(expected):
        (phase,) = killer.random.choices(list(phases), list(phases.values()))
        phase = phase if progress else "stepping"  # There is nothing to resume yet.
        times = killer.random.randint(1, 2 if phase in ("rewriting", "resuming") else 4)
        kills -= killer.strike(launch(table), phase, times)
        require_within(rows, rows := _rows(table), "rows were lost or changed")
        require_within(rows, expected, "rows differ from those of the unbroken study")
        before, progress = progress, _progress(table)
        behind = [point for point, step in before.items() if progress.get(point, -1) < step]
        # A walk takes its last points again, if a kill cut off the line that has their fields.
        if behind and command == "threshold":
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
    """How far the journal has saved each point: in steps, or for a batch in trials."""
    journal = table.with_name(f"{table.name}.state") / "journal.jsonl"
    lines = journal.read_text().split("\n")[1:-1] if journal.exists() else []
    return {entry["point"]: _reached(entry) for entry in map(json.loads, lines)}


def _reached(entry: dict) -> float:
    if entry["results"]:
        return math.inf
    trials = entry.get("state", {}).get("trials")
    return len(trials["outcomes"]) if trials else entry["step"] or 0
