"""Errors and observed orders as h and dt are halved.

The levels advance side by side, so that two of them can be compared without storing a frame.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.case.formulas.program import is_rough
from sgmpi.case.messages import listing, located
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.inputs.block import input_paths
from sgmpi.machine.parallel import Comm
from sgmpi.observers.progress import Progress
from sgmpi.output.schedule import Schedule
from sgmpi.running.devices import Device
from sgmpi.running.integrator import Integrator
from sgmpi.studies.injection import NO_BLOCK, Injection
from sgmpi.studies.refinement import refined, stale_parameters
from sgmpi.studies.table import Row
from sgmpi.studies.teams import GRAIN, Teams, useful_ranks

T = TypeVar("T")

COLUMNS = (
    *("hx", "hy", "dt", "time", "error_u", "error_v", "order_u", "order_v"),
    *("error_u_max", "order_u_max", "scheme"),
)

_log = logging.getLogger("sgmpi")
_FACTORS = {"both": (2, 2), "space": (2, 1), "time": (1, 2)}


def plan_levels(case: Case, levels: int, refine: str = "both") -> list[Case]:
    """The case itself, and then each finer level."""
    if case.is_noisy:
        raise CaseError(
            "a case with noise has no order to measure, since each level would draw other noise. "
            "Add --set equation.temperature=0"
        )
    if case.is_point and refine == "space":
        raise CaseError("--refine space: a point junction has no grid to refine. Leave it out")
    refine = "time" if case.is_point else refine
    if refine != "time" and levels > 1 and (keys := _random_keys(case)):
        raise CaseError(
            f"a random field has other values on each grid, so a case with one in {listing(keys)} "
            "has no order in h to measure. Add --refine time, or use smooth(n, length) there"
        )
    if case.exact is None and levels < 2:
        raise CaseError(
            "without [exact], each level is compared with the one before. "
            "Give --levels 2 for a difference, and 3 or more for an order"
        )
    cases = [case]
    while len(cases) < levels:
        with located(f"level {len(cases) + 1} of --levels {levels}"):
            cases.append(refined(cases[-1], *_FACTORS[refine]))
    return cases


def _random_keys(case: Case) -> list[str]:
    """Return the keys whose formulas use `normal` or `uniform`. Measures change no error."""
    values = (*(value for _, _, value in case.settings()), *case.boundary_data)
    return list(dict.fromkeys(getattr(value, "key", "") for value in values if is_rough(value)))


def converge(
    cases: list[Case], comm: Comm, grain: int = GRAIN, device: Device | None = None
) -> list[Row]:
    """Rows by level and then by time, the same on every rank. Collective."""
    coarsest = cases[0]
    steps = Schedule.of(coarsest).frames[1:].tolist()
    with ExitStack() as stack:
        teams = stack.enter_context(Teams(comm))
        # The finest goes first: if any is too large, it is that one.
        levels = [_Level(case, teams, stack, grain, device) for case in reversed(cases)][::-1]
        warnings = levels[0].run(lambda integrator: integrator.warnings)
        for warning in [*warnings, *_caveats(coarsest, cases[-1])] if comm.rank == 0 else ():
            _log.warning(warning)
        measures = _measures(levels)
        progress = Progress(0, coarsest.steps, "coarse step", comm.rank == 0)
        stack.callback(progress.close)
        table: list[list[Row]] = [[] for _ in levels]
        for step in steps:
            for level, measure, rows in zip(levels, measures, table, strict=True):
                level.advance_to(step * level.case.steps // coarsest.steps)
                rows.append(_row(level.case, coarsest.time_at(step), measure()))
            progress.update(step)
        # The other levels are meant to be coarse.
        cautions = levels[-1].run(lambda integrator: integrator.cautions(has_rows=False))
        for caution in cautions if comm.rank == 0 else ():
            _log.warning(f"even on the finest level, {caution}")
    for before, after in pairwise(table):
        for coarse, fine in zip(before, after, strict=True):
            _add_orders(coarse, fine)
    return [row for rows in table for row in rows]


class _Level:
    """One level, on the ranks that suit it. Making one, and `run`, are collective on all ranks."""

    def __init__(
        self, case: Case, teams: Teams, stack: ExitStack, grain: int, device: Device | None
    ) -> None:
        self.case, self.teams = case, teams
        self.block = NO_BLOCK
        self._ranks = useful_ranks(case, teams.comm.size, grain)

        def start(team: Comm) -> None:
            self._integrator = stack.enter_context(Integrator(case, team, device=device))
            self._integrator.row()
            self.block = self._integrator.grid.block

        teams.run(self._ranks, start)

    def run(self, task: Callable[[Integrator], T]) -> T:
        return self.teams.run(self._ranks, lambda team: task(self._integrator))

    def advance_to(self, step: int) -> None:
        try:
            self.run(lambda integrator: integrator.advance_to(step))
        except SgmpiError as error:
            where = f"the level with hx = {self.case.x.h:.6g} and dt = {self.case.dt:.6g}"
            raise type(error)(f"{where}: {error}") from None

    def field(self, name: str) -> Array:
        if self.block is NO_BLOCK:
            return np.empty((*self.case.shape[:-2], 0, 0))
        return self._integrator.state.shown(name)


def _caveats(coarsest: Case, finest: Case) -> Iterator[str]:
    same_h, same_dt = coarsest.x == finest.x, coarsest.dt == finest.dt
    if coarsest.exact is None:
        yield "there is no [exact], so each error is the difference from the level before"
    elif same_h != same_dt and not coarsest.is_point:
        yield f"each error includes that of the fixed {'h' if same_h else 'dt'}: orders level off"
    yield from stale_parameters(coarsest, finest)
    if not same_h and input_paths(coarsest):
        yield "data from files are interpolated linearly, which may lower the orders"


def _measures(levels: list[_Level]) -> list[Callable[[], Row]]:
    """For each level, what gives its errors at the present time."""
    if levels[0].case.exact:
        return [partial(level.run, lambda integrator: integrator.row()) for level in levels]
    return [dict, *map(_difference, levels, levels[1:])]


def _difference(coarse: _Level, fine: _Level) -> Callable[[], Row]:
    stride = fine.case.x.cells // coarse.case.x.cells
    inject = Injection(coarse.teams.comm, fine.block, coarse.block, stride)

    def errors() -> Row:
        u, v = (inject(fine.field(name)) - coarse.field(name) for name in "uv")

        def norms(integrator: Integrator) -> Row:
            (l2, largest), (of_v, _) = map(integrator.model.norms, (u, v))
            return {"error_u": l2, "error_v": of_v, "error_u_max": largest}

        return coarse.run(norms)

    return errors


def _row(case: Case, time: float, errors: Row) -> Row:
    hy = case.y.h if case.dimensions == 2 else None
    row = {name: errors.get(name) for name in COLUMNS} | {"scheme": str(case.scheme)}
    # 3 * 0.2 is not 0.6, and a reader picks rows by their time.
    return row | {"hx": case.x.h, "hy": hy, "dt": case.dt, "time": float(f"{time:.15g}")}


def _add_orders(coarse: Row, fine: Row) -> None:
    for name in ("u", "v", "u_max"):
        before, after = coarse[f"error_{name}"], fine[f"error_{name}"]
        if before and after:
            fine[f"order_{name}"] = math.log2(before) - math.log2(after)
