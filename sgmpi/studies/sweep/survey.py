"""Checking every point of a sweep before the first one runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path

from sgmpi.case import Case, used_parameters
from sgmpi.case.formulas.program import is_random
from sgmpi.case.messages import located
from sgmpi.errors import CaseError
from sgmpi.inputs.block import array_digests, input_paths
from sgmpi.machine.parallel import Comm, band, together
from sgmpi.studies.sweep.drives import jumping_drive
from sgmpi.studies.sweep.plan import Plan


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
        self.largest = max(self.largest, (case.nodes, point))
        self.parameters |= used_parameters(case)
        if input_paths(case):
            files = (*case.array_files, case.initial.earlier, case.x, case.y)
            self.readers.setdefault(files, point)


def survey(plan: Plan, comm: Comm) -> Survey:
    """The ranks share the work. Collective."""
    mine = _Share()
    with together(comm):
        first_of = lru_cache(1)(partial(_checked, plan))
        for point in range(plan.points)[band((plan.points, 1), comm)[0]]:
            first = plan.chain_of(point).start
            case = first_of(first) if point == first else _checked(plan, point)
            if (first_of(first).x, first_of(first).y) != (case.x, case.y):
                raise CaseError(
                    f"--carry cannot take u and v from {plan.describe(first)} to "
                    f"{plan.describe(point)}, since the grid or its periodic_jump changes. "
                    "Leave out --carry, or put last a --vary that keeps both"
                )
            mine.add(plan, point, case)
            if plan.search:
                _check_other_end(plan, point, case)
            plan.keep(point, case)
    shares = comm.allgather(mine)
    parameters = frozenset().union(*(share.parameters for share in shares))
    for varied in (*plan.varied, *([plan.search.varied] if plan.search else [])):
        section, _, name = varied.key.partition(".")
        if section == "parameters" and name not in parameters:
            raise CaseError(
                f"{'--vary' if varied in plan.varied else '--find'} {varied.name}: nothing in the "
                "case uses this parameter, so all runs would be alike. Use it in a formula, or "
                "vary another"
            )
    readers = {files: point for share in shares[::-1] for files, point in share.readers.items()}
    inputs: list[Path] = []
    digests: dict[str, str] = {}
    for point in sorted(readers.values()):
        case = plan.case_of(point)
        inputs += input_paths(case)
        found = array_digests(case, comm)
        digests |= {f"{key} of point {point}": value for key, value in found.items()}
    largest = plan.case_of(max(share.largest for share in shares)[1])
    return Survey(largest, parameters, inputs, digests, _warnings(plan, shares))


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
    if plan.carry and (first.x, first.y) != (case.x, case.y):
        raise CaseError(
            f"--carry cannot take u and v from trial to trial, since {plan.search.varied.name} "
            "changes the grid or its periodic_jump. Leave out --carry"
        )


def _checked(plan: Plan, point: int) -> Case:
    try:
        case = plan.case_of(point)
        plan.first_averaged_step(case)
    except CaseError as error:
        raise CaseError(f"{plan.describe(point)}: {error}") from None
    return case
