"""Checking a case, and working out what it needs, without running it or starting MPI."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.grid.layout import Block
from sgmpi.grid.partition import check_indices, choose_partition, largest_block
from sgmpi.inputs.block import Inputs
from sgmpi.machine.libraries import index_limit
from sgmpi.output.checkpoint import checkpoint_size
from sgmpi.output.layout import results_size
from sgmpi.output.schedule import Schedule
from sgmpi.running.footprint import likely_method, memory_needed
from sgmpi.schemes.implicit.matrix import StepMatrix

# The grid is checked in tiles of this side, and at most this many along each axis.
_TILE, _MOST_TILES = 1024, 5


def preview(case: Case, ranks: int) -> dict[str, Any]:
    """What `run --dry-run --json` prints."""
    nx, ny = case.x.nodes, case.y.nodes
    check_indices(nx, ny, ranks, likely_method(case, ranks), index_limit())
    schedule = Schedule.of(case)
    matrix = _check_values(case, ranks)
    warnings = [*case.notes, *matrix.warnings()]
    if max(nx, ny) > _TILE * _MOST_TILES:
        warnings.append("formulas and arrays were checked on a sample of this large grid")
    block = largest_block(nx, ny, ranks)
    return {
        "status": "dry-run",
        "ranks": ranks,
        "nodes": [nx, ny],
        "h": [case.x.h, case.y.h],
        "partition": list(choose_partition(nx, ny, ranks)),
        "block": list(block),
        "solver": matrix.resolve(case.solver.method),
        "steps": case.steps,
        "time": case.end,
        "frames": len(schedule.frames),
        "rows": len(schedule.rows),
        "memory_per_rank_mb": memory_needed(case, math.prod(block), ranks) / 1e6,
        "results_mb": results_size(case, schedule) / 1e6,
        "checkpoint_mb": checkpoint_size(case) / 1e6,
        "warnings": warnings,
    }


def _check_values(case: Case, ranks: int) -> StepMatrix:
    """Evaluate what the first step would."""
    betas, phis = [], []
    for rows in _tiles(case.y.nodes):
        for columns in _tiles(case.x.nodes):
            beta, phi = _check_tile(case, (rows, columns))
            betas += [beta.min(), beta.max()]
            phis.append(np.abs(phi).max())
    return StepMatrix.of(case, ranks, (float(min(betas)), float(max(betas))), float(max(phis)))


def _check_tile(case: Case, block: Block) -> tuple[Any, Any]:
    inputs = Inputs(case, block)
    inputs.bind(case.equation.forcing)(case.dt / 2)
    for name in ("u", "v"):
        inputs.initial(name)
        if exact := getattr(case.exact, name, None):
            inputs.bind(exact)(0.0)
    rows, columns = block
    sides = {
        "left": (rows, slice(0, 1)),
        "right": (rows, slice(case.x.cells, case.x.cells + 1)),
        "bottom": (slice(0, 1), columns),
        "top": (slice(case.y.cells, case.y.cells + 1), columns),
    }
    for name, side in case.sides.items():
        Inputs(case, sides[name]).bind(side.value)(0.0)
    return np.asarray(inputs.steady(case.equation.beta)), inputs.steady(case.equation.phi)


def _tiles(nodes: int) -> Iterator[slice]:
    """All tiles along an axis, or a sample that has both ends and the middle."""
    count = min(_MOST_TILES, -(-nodes // _TILE))
    for start in np.linspace(0, max(0, nodes - _TILE), count).astype(int).tolist():
        yield slice(start, min(nodes, start + _TILE))
