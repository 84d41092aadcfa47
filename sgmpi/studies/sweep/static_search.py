"""One point of `threshold --static`. It saves nothing on its way, so a stopped one starts anew."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from sgmpi.case import Array, Case
from sgmpi.case.series import holds
from sgmpi.errors import CaseError, SgmpiError, SolverError
from sgmpi.machine.parallel import Comm, together
from sgmpi.statics.critical import FINEST, Ramp
from sgmpi.statics.family import Family
from sgmpi.statics.modes import load_slepc
from sgmpi.statics.solver import Solver
from sgmpi.statics.start import check_size
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.journal import Entry
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.search import Search
from sgmpi.studies.sweep.slips import SWITCH
from sgmpi.studies.table import Row


class HaltedError(SgmpiError):
    """The study is to stop."""


def pause_for(dispatch: Dispatch[Any], comm: Comm) -> Callable[[], None]:
    """Return a collective function that serves the dispatch, and raises once the study stops."""

    def pause() -> None:
        is_halted = dispatch.poll()
        if is_halted if comm.size == 1 else comm.allreduce(is_halted):
            raise HaltedError

    return pause


def check_at_rest(largest: Case, comm: Comm, ranks: int) -> None:
    """Refuse a study of states at rest that teams of so many ranks cannot make. Collective."""
    with together(comm):
        load_slepc()
    check_size(largest, comm, ranks)


def search_at_rest(plan: Plan, point: int, dispatch: Dispatch[Any], comm: Comm) -> None:
    """Find the point's threshold, and report it. Collective on the ranks that share its grid."""
    assert plan.search
    walked, report = plan.walked, dispatch.report if comm.rank == 0 else lambda news: None
    with suppress(HaltedError):
        try:
            with (
                Family(walked.name, walked.values, partial(plan.case_of, point), comm) as family,
                Solver(family.start.point.landscape, pause_for(dispatch, comm)) as solver,
            ):
                for warning in family.start.warnings:
                    report(warning)
                results = _results(plan.search, family, solver)
        except (CaseError, SolverError) as error:
            results = {"status": "failed", "runs": 0, "message": str(error)}
        report([Entry(point, results)])


def _results(search: Search, family: Family, solver: Solver) -> Row:
    def when(place: float, u: Array) -> bool:
        still = family.still(place, u)
        return holds(search.condition(still.case)[0], still.row)

    (a, b), name = search.varied.values, search.varied.name
    finest = FINEST * max(abs(b - a), 1e-5 * abs(a))
    width = max(search.width, finest) / abs(b - a)
    ramp = Ramp(family, solver, width, SWITCH, when if search.when else None)
    try:
        holds_at, switches_at = ramp.run()
    except (CaseError, SolverError) as error:
        message = family.located(ramp.place, error)
        return {"status": "failed", "runs": ramp.trials, "message": message}
    if switches_at is None:
        message = (
            f"no bracket: a stable state holds all the way to {name} = {b:.10g}. Move that end"
            + ", or check that --when can come true" * bool(search.when)
        )
        return {"status": "failed", "runs": ramp.trials, "message": message}
    note = f"rounding allows no narrower bracket than {finest:.2g}"
    return {
        "status": "complete",
        "found": family.value((holds_at + switches_at) / 2),
        "holds_at": family.value(holds_at),
        "switches_at": family.value(switches_at),
        "runs": ramp.trials,
        "message": note if search.width < finest else None,
    }
