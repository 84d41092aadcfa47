"""What a stack costs for each node of each layer, against one junction with as many nodes."""

from __future__ import annotations

import argparse
import math
import tempfile
from pathlib import Path

import tomli_w
from benchmarks.launch import ours, race, run_command, table

H = 0.1
BSCCO = -0.4999


def device(cells: list[int], kind: str, dt: float, layers: int = 0, coupling: float = -0.4) -> dict:
    """Return a damped, biased junction or stack in which fluxons move. The first axis is x."""
    axes = {name: [0, H * count] for name, count in zip("xy", cells, strict=False)}
    case = {
        "domain": axes | {"cells": cells},
        "equation": {"beta": 0.1, "forcing": 0.3},
        "initial": {"u": "x + layer + sin(y)"},
        "boundary": {"x": {"du_dx": 1}} | ({"y": {"du_dy": 0}} if len(cells) > 1 else {}),
        "time": {"dt": dt, "end": dt},
        "scheme": {"kind": kind},
        "solver": {"method": "auto"},
    }
    return case | ({"stack": {"layers": layers, "coupling": coupling}} if layers else {})


def _pair(cells: list[int], layers: int, kind: str, dt: float, coupling: float) -> list[dict]:
    """Return a single junction and a stack. The junction is longer along its last axis."""
    single = device([*cells[:-1], cells[-1] * layers], kind, dt)
    return [single, device(cells, kind, dt, layers, coupling)]


def _name(cells: list[int], layers: int) -> str:
    return f"{layers:,} layers of {' × '.join(map(str, cells))}"


def _bytes_per_node(case: dict, nodes: int) -> float:
    small = case | {"domain": case["domain"] | {"x": [0, 16 * H], "y": [0, 16 * H], "cells": 16}}
    with tempfile.TemporaryDirectory() as folder:
        path, peaks = Path(folder, "case.toml"), []
        for tables in (small, small, case):  # The first may compile.
            path.write_text(tomli_w.dumps(tables))
            peaks.append(run_command(str(path), {})["peak_memory_mb"])
    return (peaks[2] - peaks[1]) * 1e6 / nodes


def stacks(args: argparse.Namespace) -> None:
    rows = []
    explicit = [([1000], 2), ([200], 8), ([200], 100), ([200], 1000), ([256, 256], 4)]
    runs = [("explicit", H / 4, -0.4, *size) for size in explicit]
    runs += [("implicit", H, -0.4, cells, 8) for cells in ([200], [128, 128])]
    for kind, dt, coupling, cells, layers in runs:
        steps = math.ceil((3e7 if kind == "explicit" else 2e6) / math.prod(cells) / layers)
        cases = _pair(cells, layers, kind, dt, coupling)
        single, stack = (r["ns"] for r in race(*(ours(c, {}, steps) for c in cases), rounds=5))
        rows.append([f"{kind}, {_name(cells, layers)}, ns", single, stack, stack / single])

    limit = 0.99 * H * math.sqrt(1 + 2 * BSCCO * math.cos(math.pi / 101))
    cases = [*_pair([200], 100, "implicit", H, BSCCO), device([200], "explicit", limit, 100, BSCCO)]
    turns = zip(cases, (100, 100, round(100 * H / limit)), strict=True)
    single, stack, leapfrog = race(*(ours(case, {}, steps) for case, steps in turns), rounds=5)
    name = f"implicit, {_name([200], 100)}, S = {BSCCO}, ns"
    rows.append([name, single["ns"], stack["ns"], stack["ns"] / single["ns"]])

    for kind, dt in (("explicit", H / 4), ("implicit", H)):
        sizes = [_bytes_per_node(c, 4 * 768**2) for c in _pair([768, 768], 4, kind, dt, -0.4)]
        rows.append([f"{kind}, {_name([768, 768], 4)}, B", *sizes, sizes[1] / sizes[0]])
    table("Stacks, for each node", ["What", "One junction", "Stack", "Ratio"], rows)

    both = zip(("implicit", "explicit"), (stack, leapfrog), strict=True)
    rows = [[kind, r["dt"], r["seconds"], r["drift"]] for kind, r in both]
    table(f"That stack of S = {BSCCO}, to t = 10", ["Scheme", "dt", "s", "`budget_error`"], rows)
