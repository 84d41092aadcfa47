"""What `branch` is asked for, and the rows that one branch gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from sgmpi.errors import CaseError, SolverError
from sgmpi.machine.parallel import Comm
from sgmpi.model.stability import STABLE
from sgmpi.statics.branches import follow_branch
from sgmpi.statics.family import Family
from sgmpi.statics.solver import Solver
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.table import Row

_FIRST, _LAST = ("energy", "free_energy", "mean_u"), ("omega_squared", "stable", "event")
_OWN = ("point", "step", *_FIRST, *_LAST, "status", "message")


@dataclass(frozen=True)
class Branches:
    """One branch for each point of the plan, along the name that its search has."""

    plan: Plan
    stable: bool
    folds: int | None
    max_points: int

    def __post_init__(self) -> None:
        if taken := [name for name in self.measures if name in _OWN]:
            raise CaseError(f"measure.{taken[0]}: branch has a column of this name. Choose another")

    @cached_property
    def measures(self) -> list[str]:
        of_runs = ("load_power", "stop_time")
        return [name for name in self.plan.figures if name not in of_runs]

    @cached_property
    def names(self) -> list[str]:
        """The columns of the varied names, then of the walked one. One that is taken is dotted."""
        listed, taken = (*self.plan.varied, self.plan.walked), (*_OWN, *self.measures)
        return [varied.key if varied.name in taken else varied.name for varied in listed]

    @cached_property
    def columns(self) -> list[str]:
        *varied, walked = self.names
        return [
            "point",
            *varied,
            "step",
            walked,
            *_FIRST,
            *self.measures,
            *_LAST,
            "status",
            "message",
        ]

    def rows(
        self, point: int, comm: Comm, pause: Callable[[], None], warn: Callable[[str], None]
    ) -> Iterator[Row]:
        """Yield the rows of one branch. If it fails, its last row says why. Collective."""
        known = dict(zip(self.names, self.plan.values(point), strict=False))
        empty, step = dict.fromkeys(self.columns) | known | {"point": point}, 0
        try:
            for results in self._results(point, comm, pause, warn):
                yield empty | results | {"step": step, "status": "complete"}
                step += 1
        except (CaseError, SolverError) as error:
            yield empty | {"step": step, "status": "failed", "message": str(error)}

    def _results(
        self, point: int, comm: Comm, pause: Callable[[], None], warn: Callable[[str], None]
    ) -> Iterator[Row]:
        walked, folds = self.plan.walked, 0
        with (
            Family(walked.name, walked.values, partial(self.plan.case_of, point), comm) as family,
            Solver(family.start.point.landscape, pause) as solver,
        ):
            for warning in family.start.warnings:
                warn(warning)
            for count, station in enumerate(follow_branch(family, solver, self.stable), 1):
                place, ending = station.position.place, station.ending
                still = family.still(place, station.position.u)
                folds += station.event == "fold"
                if folds == self.folds:
                    ending = f"the branch ends at its fold number {folds}, as --folds asks"
                elif count == self.max_points and not ending:
                    ending = f"the branch ends after {count} points. Raise --max-points to go on"
                yield {
                    self.names[-1]: family.value(place),
                    **still.figures(),
                    **still.measures,
                    "omega_squared": station.omega_squared,
                    "stable": station.omega_squared > STABLE,
                    "event": station.event,
                    "message": ending,
                }
                if ending:
                    return
