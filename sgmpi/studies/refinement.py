"""The same problem on a finer grid, or with a shorter step."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sgmpi.case import Case, load_case
from sgmpi.case.messages import listing
from sgmpi.errors import CaseError

_IN_FORMULAS = ("equation.", "initial.", "boundary.", "exact.", "domain.width", "domain.region")
_NAMES = {"domain.cells": "grid", "time.dt": "dt"}


def refined(case: Case, space: float, time: float) -> Case:
    """With `space` times the cells along each axis, to the nearest cell, and dt over `time`."""
    cells = [round(axis.cells * space) for axis in case.axes]
    fixed = [array.key for array in case.array_files if not array.resample]
    if fixed and cells != [axis.cells for axis in case.axes]:
        raise CaseError(
            f"{fixed[0]} is an array for one grid, and this study refines the grid. "
            f"Interpolate it with --set {fixed[0]}.resample=true, or give a formula"
        )
    grid = {} if case.is_point else {"domain.cells": cells}
    return load_case(case, grid | {"time.dt": case.dt / time, "time.end": case.end})


def stale_parameters(case: Case, finer: Case) -> Iterator[str]:
    """Warnings about a parameter that stands for h or dt in a formula, and is not refined."""
    parameters, uses = case.parameters(), case.parameter_uses
    formulas = [key for key in uses if key.startswith(_IN_FORMULAS)]
    in_space = "Write hx or hy there, which follow the grid, if it stands for the spacing"
    in_time = "Give that formula a parameter of its own, if this is meant"
    for key, values, is_refined, cure in (
        ("domain.cells", (*case.domain.h, *case.domain.cells), case.x != finer.x, in_space),
        ("time.dt", (case.dt,), case.dt != finer.dt, in_time),
    ):
        for name in sorted(uses.get(key, ())) if is_refined else ():
            users = [formula for formula in formulas if name in uses[formula]]
            if users and any(math.isclose(parameters.program(name)[-1].number, v) for v in values):
                yield (
                    f"the parameter {name} sets the first level's {_NAMES[key]}, and keeps that "
                    f"value in {listing(users)} on all levels. {cure}"
                )
