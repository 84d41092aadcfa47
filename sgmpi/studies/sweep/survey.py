"""Checking every point of a sweep before the first one runs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from sgmpi.case import Case, used_parameters
from sgmpi.case.formulas.program import is_random
from sgmpi.case.messages import located
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Indices
from sgmpi.inputs.block import array_digests, input_paths
from sgmpi.machine.parallel import Comm, band, together
from sgmpi.machine.stopping import Stop
from sgmpi.observers.progress import Progress
from sgmpi.schemes.device.needs import check_case
from sgmpi.statics.family import check_same_grid
from sgmpi.studies.sweep.drives import jumping_drive
from sgmpi.studies.sweep.groups import Groups
from sgmpi.studies.sweep.plan import Plan

_ROUND = 200
"""The points that each rank checks between two votes on stopping."""


@dataclass(frozen=True)
class Survey:
    largest: Case
    """The case of the point with the most nodes."""
    parameters: frozenset[str]
    """Those that some point uses."""
    inputs: list[Path]
    digests: dict[str, str]
    """Checksums of the arrays that the points read."""
    warnings: list[str]
    groups: Groups
    is_batched: Indices
    """For each group, whether its runs go in batches."""


@dataclass
class _Share:
    """What one rank has seen of the points."""

    largest: tuple[int, int] = (0, 0)
    """Nodes, and the point."""
    parameters: set[str] = field(default_factory=set)
    readers: dict[object, int] = field(default_factory=dict)
    """For each set of files on a grid, the first point that reads it."""
    jumping: str | None = None
    """The key of a drive that --carry would make jump."""
    is_random: bool = False
    is_walk_felt: bool = False
    """Whether a run that --carry starts from another can feel the name that is walked."""

    def add(self, plan: Plan, point: int, case: Case) -> None:
        if plan.search:
            self.parameters |= plan.search.condition(case)[1]
        # A few points of each chain will do: the check takes as long as 300 steps of a junction.
        is_sampled = point % plan.chain_length % (1 + plan.chain_length // 8) == 0
        if plan.carry and not plan.keep_time and is_sampled and not self.jumping:
            self.jumping = jumping_drive(case) if plan.search or plan.chain_length > 1 else None
        self.is_random = (
            self.is_random or not plan.repeat or case.is_noisy or _has_random_field(case)
        )
        self.is_walk_felt = self.is_walk_felt or (plan.carry and _feels_walk(plan, case))
        self.largest = max(self.largest, (case.nodes, point))
        self.parameters |= used_parameters(case)
        if input_paths(case):
            files = (*case.array_files, case.initial.earlier, case.x, case.y, case.shape)
            self.readers.setdefault(files, point)


def survey(plan: Plan, comm: Comm, stop: Stop) -> Survey | None:
    """Check the points, which the ranks share. Return None if the job must stop. Collective."""
    mine, first_of = _Share(), lru_cache(1)(partial(_checked, plan))
    groups, chosen = Groups(plan), dict[int, Indices]()

    def choose(number: int) -> None:
        if (points := groups.points_to_check(number)) is not None:
            chosen[number] = points

    def check(place: int) -> None:
        point = points.item(place)
        first = plan.chain_of(point).start
        case = first_of(first) if point == first else _checked(plan, point)
        _check_same_grid(plan, point, case, first_of(first))
        mine.add(plan, point, case)
        if plan.search:
            _check_other_end(plan, point, case)
        plan.keep(point, case)

    if not _in_rounds(choose, groups.count, "checked group", comm, stop):
        return None
    is_batched, is_checked = np.zeros(groups.count, bool), np.ones(plan.points, bool)
    chosen = {number: some for part in comm.allgather(chosen) for number, some in part.items()}
    if chosen:  # A few points stand for each of these groups.
        is_batched[list(chosen)], is_checked[groups.points[list(chosen)]] = True, False
        is_checked[np.concatenate(list(chosen.values()))] = True
    points = np.flatnonzero(is_checked)
    if not _in_rounds(check, points.size, "checked point", comm, stop):
        return None
    shares = comm.allgather(mine)
    parameters = frozenset().union(*(share.parameters for share in shares))
    for varied in (*plan.varied, *([plan.search.varied] if plan.search else [])):
        section, _, name = varied.key.partition(".")
        if section == "parameters" and name not in parameters:
            flag = plan.search.flag if plan.search and varied not in plan.varied else "--vary"
            raise CaseError(
                f"{flag} {varied.name}: nothing in the "
                "case uses this parameter, so all runs would be alike. Use it in a formula, or "
                "vary another"
            )
    if plan.carry and not any(share.is_walk_felt for share in shares):
        _refuse_walk(plan)
    readings = sorted((r for share in shares for r in share.readers.items()), key=lambda r: -r[1])
    readers = dict(readings)
    inputs: list[Path] = []
    digests: dict[str, str] = {}
    for point in sorted(readers.values()):
        case = plan.case_of(point)
        inputs += input_paths(case)
        found = array_digests(case, comm)
        digests |= {f"{key} of point {point}": value for key, value in found.items()}
    largest = plan.case_of(max(share.largest for share in shares)[1])
    return Survey(largest, parameters, inputs, digests, _warnings(plan, shares), groups, is_batched)


def _in_rounds(task: Callable[[int], None], count: int, unit: str, comm: Comm, stop: Stop) -> bool:
    """Share so many numbers among the ranks. Return False if the job must stop. Collective."""
    at_once = _ROUND * comm.size
    with closing(Progress(0, count, unit, comm.rank == 0 and count > at_once)) as progress:
        for done in range(0, count, at_once):
            if done and comm.allreduce(stop.is_due()):
                return False
            progress.update(done)
            numbers = range(count)[done : done + at_once]
            with together(comm):
                for number in numbers[band((len(numbers), 1), comm)[0]]:
                    task(number)
    return True


def _feels_walk(plan: Plan, case: Case) -> bool:
    """Return False if the walked name acts on the runs through [initial] alone."""
    walked, search = plan.walked, plan.search
    keys = walked.keys_in(case)
    if walked.key == "equation.seed" and not case.is_noisy:
        keys = {key for key, _, value in case.settings() if is_random(value)}
        keys |= {data.key for data in case.boundary_data if is_random(data)}
    if search and walked.key.removeprefix("parameters.") in search.condition(case)[1]:
        return True
    is_tested = case.time.stop_when or (search and search.when)
    passive = ("initial.", "exact.", "output.", *["measure."] * (not is_tested))
    is_initial = any(key.startswith("initial.") for key in keys)
    return len(walked.values) == 1 or not (is_initial and all(k.startswith(passive) for k in keys))


def _refuse_walk(plan: Plan) -> None:
    cure = "" if plan.search else ", or put last a --vary that acts on the equation"
    raise CaseError(
        f"--carry cannot walk {plan.walked.name}, which acts only through [initial]: each run "
        f"would start where the one before ended, whatever its value. Leave out --carry{cure}"
    )


def _check_same_grid(plan: Plan, point: int, case: Case, first: Case) -> None:
    if (first.x, first.y, first.shape) != (case.x, case.y, case.shape):
        raise CaseError(
            f"--carry cannot take u and v from {plan.describe(plan.chain_of(point).start)} to "
            f"{plan.describe(point)}, since the grid or its periodic_jump changes"
            f"{', or the count of layers' * bool(case.stack)}. "
            "Leave out --carry, or put last a --vary that keeps them"
        )


def _warnings(plan: Plan, shares: list[_Share]) -> list[str]:
    warnings = []
    if key := next((share.jumping for share in shares if share.jumping), None):
        warnings.append(
            f"{key} changes in time, and jumps when --carry sets the clock back for the next "
            "run. Add --keep-time to let the clock run on"
        )
    if (plan.repeat or 0) > 1 and not any(share.is_random for share in shares):
        warnings.append("the case has no noise and no random field, so all repeats are alike")
    return warnings


def _has_random_field(case: Case) -> bool:
    return any(map(is_random, (*case.boundary_data, *(value for _, _, value in case.settings()))))


def _check_other_end(plan: Plan, point: int, first: Case) -> None:
    assert plan.search
    with located(plan.describe(point)):
        case = plan.case_of(point, plan.search.varied.values[1])
        plan.search.condition(case)
    if plan.is_static:
        check_same_grid(plan.search.varied.name, first, case)
    if plan.carry and (first.x, first.y, first.shape) != (case.x, case.y, case.shape):
        raise CaseError(
            f"--carry cannot take u and v from trial to trial, since {plan.search.varied.name} "
            f"changes the grid or its periodic_jump{', or the count of layers' * bool(case.stack)}."
            " Leave out --carry"
        )


def _checked(plan: Plan, point: int) -> Case:
    try:
        case = plan.case_of(point)
        plan.first_averaged_step(case)
        if plan.device:
            check_case(case)
    except CaseError as error:
        raise CaseError(f"{plan.describe(point)}: {error}") from None
    return case
