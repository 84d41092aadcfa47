"""Checking a case, and working out what it needs, without running it or starting MPI."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.case.combinations import check_damping
from sgmpi.grid.layout import Block
from sgmpi.grid.partition import check_indices, largest_block, partition_of, thin_strips
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.doubts import Doubts, region_warnings
from sgmpi.inputs.materials import medium_of
from sgmpi.machine.libraries import index_limit
from sgmpi.model.medium import Bounds, check_region
from sgmpi.model.potential_tree import tree_of
from sgmpi.output.layout import results_size
from sgmpi.output.schedule import Schedule
from sgmpi.running.devices import device_memory
from sgmpi.running.footprint import checkpoint_size, memory_needed
from sgmpi.schemes.needs import check_time_step, needs_of

# The grid is checked in tiles of this side, and at most this many along each axis.
_TILE, _MOST_TILES = 1024, 5
_MANY_ENTRIES = 10**6
"""With more rows, a run that time.stop_when may end is described by its first file."""


def preview(
    case: Case, ranks: int, on_device: bool = False, petsc_options: Iterable[str] = ()
) -> dict[str, Any]:
    """What `run --dry-run --json` prints."""
    nx, ny = case.x.nodes, case.y.nodes
    partition, limit = partition_of(case, ranks), index_limit() // case.layers
    check_indices(
        nx, ny, ranks, needs_of(case, ranks, on_device=on_device).solver, limit, case.scheme.reach
    )
    output = case.output
    entries = case.steps * case.dt / min(output.series_every, output.every or math.inf)
    schedule = Schedule.of(case) if entries < _MANY_ENTRIES else Schedule.ahead(case)
    bounds, doubts = _check_values(case)
    check_damping(case, bounds.beta)
    warnings = [*case.notes, *check_time_step(case, ranks, bounds), *thin_strips(case, ranks)]
    warnings += region_warnings(case, doubts)
    if schedule.is_used_up(horizon := schedule.rows.item(-2), case):
        warnings.append(
            f"the frames, the rows and the results' size are those up to t = "
            f"{case.time_at(horizon):.6g}. The file grows from there until time.stop_when holds"
        )
    if max(nx, ny) > _TILE * _MOST_TILES:
        warnings.append("formulas and arrays were checked on a sample of this large grid")
    block = largest_block(nx, ny, ranks, case.scheme.reach)
    memory = memory_needed(case, math.prod(block) * case.layers, ranks, on_device, petsc_options)
    return {
        "status": "dry-run",
        "ranks": ranks,
        "nodes": [nx, ny],
        **({"layers": case.layers} if case.stack else {}),
        "h": [case.x.h, case.y.h],
        "partition": list(partition),
        "block": list(block),
        "scheme": asdict(case.scheme),
        "solver": needs_of(case, ranks, bounds, on_device).solver,
        "steps": case.steps,
        "time": case.end,
        "frames": len(schedule.frames),
        "rows": len(schedule.rows),
        "memory_per_rank_mb": memory / 1e6,
        **({"device_memory_mb": device_memory(case, ranks)[0] / 1e6} if on_device else {}),
        "results_mb": results_size(case, schedule) / 1e6,
        "checkpoint_mb": checkpoint_size(case) / 1e6,
        "warnings": warnings,
    }


def _check_values(case: Case) -> tuple[Bounds, tuple[Doubts, ...]]:
    """Evaluate what the first step would."""
    tree_of(case.equation.potential)
    tiles = [(rows, columns) for rows in _tiles(case.y.nodes) for columns in _tiles(case.x.nodes)]
    parts, probes, doubts = zip(*(_check_tile(case, tile) for tile in tiles), strict=True)
    bounds = Bounds.of_all(parts)
    if max(case.x.nodes, case.y.nodes) <= _TILE * _MOST_TILES:
        check_region(case, bounds, probes[0])
    return bounds._replace(minus_beta=max(bounds.minus_beta, -bounds.beta)), doubts


def _check_tile(case: Case, block: Block) -> tuple[Bounds, list[bool], Doubts]:
    inputs = Inputs(case, block, depth=1)
    medium = medium_of(inputs)
    inputs.at(case.equation.forcing, case.time_at(0.5))
    for name in ("u", "v"):
        inputs.initial(name)
        if exact := getattr(case.exact, name, None):
            inputs.first(exact)
    rows, columns = block
    sides = {
        "left": (rows, slice(0, 1)),
        "right": (rows, slice(case.x.cells, case.x.cells + 1)),
        "bottom": (slice(0, 1), columns),
        "top": (slice(case.y.cells, case.y.cells + 1), columns),
    }
    for name, side in case.sides.items():
        Inputs(case, sides[name]).first(side.value)
    return medium.bounds, medium.probes, inputs.doubts


def _tiles(nodes: int) -> Iterator[slice]:
    """All tiles along an axis, or a sample that has both ends and the middle."""
    count = min(_MOST_TILES, -(-nodes // _TILE))
    for start in np.linspace(0, max(0, nodes - _TILE), count).astype(int).tolist():
        yield slice(start, min(nodes, start + _TILE))
