"""Checking every point of a sweep before the first one runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path

from sgmpi.case import Case, used_parameters
from sgmpi.errors import CaseError
from sgmpi.inputs.block import array_digests, input_paths
from sgmpi.machine.parallel import Comm, band, together
from sgmpi.output.digest import combine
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


@dataclass
class _Share:
    """What one rank has seen of the points."""

    largest: tuple[int, int] = (0, 0)
    """Nodes, and the point."""
    parameters: set[str] = field(default_factory=set)
    readers: dict[object, int] = field(default_factory=dict)
    """For each set of files on a grid, the first point that reads it."""

    def add(self, point: int, case: Case) -> None:
        self.largest = max(self.largest, (case.x.nodes * case.y.nodes, point))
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
            mine.add(point, case)
            plan.keep(point, case)
    shares = comm.allgather(mine)
    parameters = frozenset().union(*(share.parameters for share in shares))
    for varied in plan.varied:
        section, _, name = varied.key.partition(".")
        if section == "parameters" and name not in parameters:
            raise CaseError(
                f"--vary {varied.name}: nothing in the case uses this parameter, so all points "
                "would be alike. Use it in a formula, or vary another"
            )
    readers = {files: point for share in shares[::-1] for files, point in share.readers.items()}
    inputs: list[Path] = []
    digests: dict[str, str] = {}
    for point in sorted(readers.values()):
        case = plan.case_of(point)
        with together(comm):
            parts = array_digests(case, band((case.y.nodes, case.x.nodes), comm))
        inputs += input_paths(case)
        found = combine(comm.allgather(parts))
        digests |= {f"{key} of point {point}": value for key, value in found.items()}
    largest = plan.case_of(max(share.largest for share in shares)[1])
    return Survey(largest, parameters, inputs, digests)


def _checked(plan: Plan, point: int) -> Case:
    try:
        case = plan.case_of(point)
        plan.first_averaged_step(case)
    except CaseError as error:
        raise CaseError(f"{plan.describe(point)}: {error}") from None
    return case
