"""The commands `static` and `branch` as functions."""

from __future__ import annotations

import logging
from typing import Any

from sgmpi.api.functions import Range, Vary, listed_range, listed_varies
from sgmpi.api.starting import CaseLike, Output, saving_on_signals, start, target_of
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, together
from sgmpi.machine.stopping import Stop


def static(
    case: CaseLike,
    stable: bool = False,
    modes: int = 1,
    output: Output = None,
    *,
    comm: Comm | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Find a state at rest with its lowest modes, and return what `static --json` prints.

    Collective. Raises SolverError if there is none. Without `output`, it writes no file.
    """
    comm, checked = start(case, comm, at_rest=True)
    from sgmpi.studies.at_rest.state import state_at_rest

    with together(comm):
        count = _count("modes", modes)
    target = target_of(output, overwrite, False, None)
    return state_at_rest(checked, comm, target, bool(stable), count)


def branch(
    case: CaseLike,
    along: Range,
    vary: Vary = None,
    output: Output = None,
    *,
    stable: bool = False,
    folds: int | None = None,
    max_points: int = 500,
    comm: Comm | None = None,
    overwrite: bool = False,
) -> list[dict[str, Any]]:
    """Follow a state at rest round its folds, and return the rows of `branch --json`. Collective.

    `along` is a name with its first and its last value. `vary` is that of `sweep`.
    """
    comm, checked = start(case, comm, at_rest=True)
    from sgmpi.studies.at_rest.branch_rows import Branches
    from sgmpi.studies.at_rest.branch_table import follow_branches
    from sgmpi.studies.sweep.plan import Plan
    from sgmpi.studies.sweep.search import Search

    with together(comm):
        search = Search(listed_range("along", along, checked), is_static=True, flag="--along")
        plan = Plan(checked, listed_varies(vary, checked), search=search)
        last_fold = None if folds is None else _count("folds", folds)
        branches = Branches(plan, bool(stable), last_fold, _count("max_points", max_points))
    with saving_on_signals(stop := Stop()):
        followed = follow_branches(branches, comm, target_of(output, overwrite, False, None), stop)
    for row in followed.rows if comm.rank == 0 else ():
        if row["status"] == "failed":
            logging.getLogger("sgmpi").warning(f"{plan.describe(row['point'])}: {row['message']}")
    return followed.rows


def _count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not (hasattr(value, "__index__") and value > 0):
        raise CaseError(f"{name}: {value!r} is not a whole number above 0")
    return int(value)
