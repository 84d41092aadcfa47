"""The same problem on a finer grid, or with a shorter step."""

from __future__ import annotations

from sgmpi.case import Case, load_case
from sgmpi.errors import CaseError


def refined(case: Case, space: float, time: float) -> Case:
    """With `space` times the cells along each axis, to the nearest cell, and dt over `time`."""
    axes = (case.x, case.y)[: case.dimensions]
    cells = [round(axis.cells * space) for axis in axes]
    fixed = [array.key for array in case.array_files if not array.resample]
    if fixed and cells != [axis.cells for axis in axes]:
        raise CaseError(
            f"{fixed[0]} is an array for one grid, and this study refines the grid. "
            f"Interpolate it with --set {fixed[0]}.resample=true, or give a formula"
        )
    return load_case(case, {"domain.cells": cells, "time.dt": case.dt / time, "time.end": case.end})
