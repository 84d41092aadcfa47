"""An OpenCL device against a leapfrog in JAX, and what a step asks of any such device."""

from __future__ import annotations

import argparse
import json

from benchmarks.launch import HERE, calling, python, race, table

SCHEMES = {"explicit-2-2": 0.5, "explicit-8-2": 0.5, "implicit-2-2": 1.0}
"""Each with its dt/h. At order 2 in time, a step is one force."""
BATH = {"beta": 0.1, "forcing": 0.5, "temperature": 0.01}
H, DT = 0.1, 0.05
ON_DEVICE, IN_JAX = HERE / "on_device.py", HERE / "in_jax.py"


def _ring(scheme: str, cells: int, steps: int) -> dict:
    kind, space, _ = scheme.split("-")
    dt = SCHEMES[scheme] * 8 / cells
    settings = {"scheme.kind": kind, "scheme.space_order": int(space), "domain.cells": cells}
    return {"overrides": settings | {"time.dt": dt, "time.end": steps * dt}, "steps": steps}


def gpu_counts(args: argparse.Namespace) -> None:
    """Needs no GPU and no JAX, and times nothing."""
    rows = []
    for scheme in SCHEMES:
        ring = _ring(scheme, 512, 20 if "implicit" in scheme else 119)
        found = python(ON_DEVICE, "counts", json.dumps(ring | {"device": args.device}))
        rows.append([f"`{scheme}`", *(found[k] for k in ("launches", "bytes", "memory"))])
    heading = ["Scheme", "Launches a step", "B moved a node and step", "B of memory a node"]
    table("On a device: the ring, 512²", heading, rows)


def gpu(args: argparse.Namespace) -> None:
    gpu_counts(args)
    rows = []
    grids = [
        (8192, 240, [*SCHEMES]),
        (2048, 2400, ["explicit-2-2"]),
        (512, 12000, ["explicit-2-2"]),
    ]
    for cells, steps, schemes in grids:
        cells, steps = max(32, cells // args.shrink), max(12, steps // args.shrink)
        rings = [_ring(s, cells, steps // (1 + 5 * ("implicit" in s))) for s in schemes]
        entries = [
            calling(ON_DEVICE, "stepping", {"device": args.device} | r, r["steps"]) for r in rings
        ]
        same = {"cells": cells, "dt": rings[0]["overrides"]["time.dt"], "steps": steps}
        entries.append(calling(IN_JAX, "ring", same, steps, executable=args.jax))
        *ours, jax = race(*entries, rounds=3)
        if abs(ours[0]["mean_u"] - jax["mean_u"]) > 1e-9:
            raise SystemExit(f"JAX has a mean u of {jax['mean_u']}, and sgmpi {ours[0]['mean_u']}")
        for scheme, run in zip(schemes, ours, strict=True):
            times = 1e3 * run["ns"], 1e3 * jax["ns"], jax["ns"] / run["ns"]
            rows.append([f"`{scheme}`, {cells}²", *times])
    title = f"{ours[0]['device']}, against JAX's order 2 on {jax['device']}"
    table(title, ["Run", "ps", "JAX, ps", "Times as fast"], rows)

    rows = [_batch(args, runs, nodes) for runs, nodes in ((10_000, 200), (1_000_000, 1))]
    heading = [
        "Runs",
        "ps on the device",
        "JAX, ps",
        "Times as fast",
        "Whole sweep, ps",
        "Launches",
    ]
    table("Noisy batches", [*heading, "B copied a node and step", "Mean u", "JAX's"], rows)


def _batch(args: argparse.Namespace, runs: int, nodes: int) -> list:
    runs, steps = max(8, runs // args.shrink**2), max(200, 20_000 // args.shrink)
    case = {"equation": BATH, "time": {"dt": DT, "end": steps * DT}, "scheme": {"kind": "explicit"}}
    if nodes > 1:
        case["domain"] = {"x": [0, H * (nodes - 1)], "cells": nodes - 1}
        case["boundary"] = {"all": {"du_dn": 0}}
    same = {"runs": runs, "nodes": nodes, "h": H, "dt": DT, "steps": steps, **BATH}
    sweep = {"device": args.device, "case": case, "runs": runs}
    ours, jax = race(
        calling(ON_DEVICE, "sweeping", sweep, steps),
        calling(IN_JAX, "noisy", same, steps, executable=args.jax),
        rounds=1,
    )
    work = runs * nodes * steps
    name = f"{runs:,} {f'lines of {nodes} nodes' if nodes > 1 else 'points'}, {steps:,} steps"
    times = 1e3 * ours["ns"], 1e3 * jax["ns"], jax["ns"] / ours["ns"], 1e12 * ours["whole"] / work
    return [name, *times, ours["launches"], ours["copied"] / work, ours["mean_u"], jax["mean_u"]]
