"""States at rest: critical currents against time stepping, and the cost of a state's modes."""

from __future__ import annotations

import argparse

from benchmarks.launch import HERE, ROOT, Entry, calling, race, table

DISC = {"domain.cells": 256}
STEPPED_DISC = ({"time.dt": 2}, {"time.dt": 3})
"""Other steps are slower, and so is the explicit scheme, which needs 100,000 for a trial."""
STEPPED_JUNCTION = ({"time.dt": 1}, {"time.dt": 2})
JUNCTIONS = {
    "length 1": ({"domain.h": 1 / 199}, "0:15:0.5"),
    "length 10": ({"domain.x": [0, 10], "domain.h": 10 / 199, "initial.u": 0}, "0:3:0.1"),
}
"""Overrides of `fraunhofer` with 200 nodes, each with its 31 fields."""


def _entry(function: str, ranks: int = 1, **arguments: object) -> Entry:
    return calling(HERE / "ours.py", function, arguments, ranks=ranks, source=ROOT)


def _searches(
    case: str, overrides: dict, ways: tuple[dict, ...], vary: dict, tolerance: float, rounds: int
) -> list[object]:
    """Return the cells that compare --static with the fastest of these ways to step to 1e-3."""

    def search(more: dict, **options: object) -> Entry:
        return _entry("searching", case=case, overrides=overrides | more, vary=vary, **options)

    static, *stepped = race(
        search({}, static=True, tolerance=tolerance),
        *(search(way, tolerance=1e-3) for way in ways),
        rounds=rounds,
    )
    best, way = min(zip(stepped, ways, strict=True), key=lambda pair: pair[0]["seconds"])
    gap = max(abs(a - b) for a, b in zip(static["found"], best["found"], strict=True))
    ratio = best["seconds"] / static["seconds"]
    return [static["seconds"], best["seconds"], way["time.dt"], ratio, gap]


def critical_currents(args: argparse.Namespace) -> None:
    cells = _searches("disc-junction", DISC, STEPPED_DISC, {}, 1e-3, rounds=1)
    rows = [["`disc-junction` at 256², to 1e-3", *cells]]
    for name, (overrides, fields) in JUNCTIONS.items():
        cells = _searches("fraunhofer", overrides, STEPPED_JUNCTION, {"H": fields}, 1e-6, rounds=3)
        rows.append([f"Ic(H) at 31 fields, 200 nodes, {name}, to 1e-6", *cells])
    heading = ["Search", "`--static`, s", "Stepping to 1e-3, s", "Its dt", "Ratio", "Differ by"]
    table("Critical currents at rest, and by time stepping", heading, rows)


def modes(args: argparse.Namespace) -> None:
    sizes = ((256, 1), (1024, 1), (1024, 2))
    found = race(*(_entry("resting", ranks, cells=cells) for cells, ranks in sizes), rounds=2)
    rows = [
        [f"{cells}²", ranks, r["seconds"], r["seconds"] / found[0]["seconds"], r["bytes"]]
        for (cells, ranks), r in zip(sizes, found, strict=True)
    ]
    heading = ["Grid", "Ranks", "s", "Times the first", "B per node"]
    table("A state of `disc-junction` and 4 modes", heading, rows)
