"""This checkout beside an earlier release. Each is measured by its own copy of ours.py."""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks import pulson
from benchmarks.launch import JUNCTION, ROOT, bytes_per_node, ours, race, ring, run_command, table

EXPLICIT = {"scheme.kind": "explicit"}
LINE = {"domain.cells": 200, "time.dt": 0.02, "solver.method": "auto"}
STEPS = {
    "`cg-amg`, 512², dt = h": ("ring", ring(512, 1, "cg-amg"), 8, 1),
    "`cg-amg`, 512², 4 h": ("ring", ring(512, 4, "cg-amg"), 4, 1),
    "`cg-amg`, 512², 16 h": ("ring", ring(512, 16, "cg-amg"), 2, 1),
    "`cg-amg`, 512², 128 h": ("ring", ring(512, 64, "cg-amg") | {"equation.alpha": 4}, 1, 1),
    "`cg-amg`, 80²": ("ring", {}, 100, 1),
    "`cg-amg`, 200 nodes": ("annular-fluxon", LINE | {"solver.method": "cg-amg"}, 1000, 1),
    "`matrix-free`, 512²": ("ring", ring(512, 1, "matrix-free"), 64, 1),
    "`matrix-free`, 512², 16 h": ("ring", ring(512, 16, "matrix-free"), 4, 1),
    "`matrix-free`, 512², driven": ("ring", ring(512, 1, "matrix-free", **JUNCTION), 64, 1),
    "`matrix-free`, 200 nodes": ("annular-fluxon", LINE, 50_000, 1),
    "`explicit`, 512²": ("ring", ring(512, 0.5, "auto", **EXPLICIT), 500, 1),
    "`explicit`, 512², driven": ("ring", ring(512, 0.5, "auto", **EXPLICIT, **JUNCTION), 500, 1),
    "`explicit-8-4`, 512²": ("pulson", pulson.settings("explicit", 4, 8, 512, 1280), 60, 1),
    "`explicit`, 200 nodes": ("annular-fluxon", LINE | EXPLICIT, 200_000, 1),
    "`matrix-free`, 128², 2 ranks": ("ring", ring(128, 1, "matrix-free"), 1000, 2),
    "`explicit`, 128², 2 ranks": ("ring", ring(128, 0.5, "auto", **EXPLICIT), 10_000, 2),
}
"""The case, its overrides, the steps in a turn, and the ranks."""


def _launch(source: Path, overrides: dict, cache: str) -> float:
    began = time.perf_counter()
    run_command("ring", overrides, source, NUMBA_CACHE_DIR=cache)
    return time.perf_counter() - began


def _first_and_second_launch(source: Path, overrides: dict) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [_launch(source, overrides, cache) for _ in range(2)]


def _rows(sources: tuple[Path, Path]) -> Iterator[tuple[str, float, float]]:
    for name, (case, overrides, steps, ranks) in STEPS.items():
        then, now = race(*(ours(case, overrides, steps, ranks, source=s) for s in sources))
        yield f"{name}, ns", then["ns"], now["ns"]
    for method in ("cg-amg", "matrix-free"):
        yield f"`{method}`, 2048², B per node", *(bytes_per_node(1, method, s) for s in sources)
    launches = {method: {"solver.method": method} for method in ("cg-amg", "matrix-free")}
    for name, overrides in (launches | {"explicit": EXPLICIT | {"time.dt": 0.05}}).items():
        turns = [[_first_and_second_launch(s, overrides) for s in sources] for _ in range(3)]
        for k, which in enumerate(("first", "second")):
            then, now = (min(turn[k] for turn in own) for own in zip(*turns, strict=True))
            yield f"`{name}`, the ring's {which} launch, s", then, now


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        yield Path(folder)


def release(args: argparse.Namespace) -> None:
    with checkout(args.release) as source:
        rows = [[name, then, now, then / now] for name, then, now in _rows((source, ROOT))]
    table(f"Against commit {args.release}", ["What", "Then", "Now", "Then / now"], rows)
