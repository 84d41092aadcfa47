"""What the steps spend: the counts and times that runs report, and events for PETSc's log."""

from __future__ import annotations

import operator
from typing import NamedTuple

import numpy as np

from sgmpi.jit.tasks import Task
from sgmpi.machine import petsc_log


class Costs(NamedTuple):
    outer: float = 0.0
    """Rounds of the paper's linear iteration."""
    inner: float = 0.0
    """Iterations of the linear solver within those."""
    exchanges: float = 0.0
    reductions: float = 0.0
    exchange_seconds: float = 0.0
    reduction_seconds: float = 0.0
    ksp_seconds: float = 0.0

    def since(self, before: Costs) -> Costs:
        return Costs(*map(operator.sub, self, before))


METER = np.dtype([(name, np.float64) for name in Costs._fields])
"""A meter is an array of one such record, in which compiled code keeps the running totals."""


def logged(event: str, task: Task) -> Task:
    """Return the task, timed as this event if the user has asked for PETSc's log."""
    if not petsc_log.events:
        return task

    def timed() -> None:
        with petsc_log.events[event]:
            task()

    return Task.python(timed)
