"""Which points of a sweep can share a batch, and whether that pays.

The points of a Group differ only in open numbers. All of this follows from the plan alone, so a
row does not depend on the ranks, on the size of a batch, or on what an earlier job has done.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.batch.opened import Known, Opened, may_open
from sgmpi.case import Array, Case
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.program import OPEN
from sgmpi.case.formulas.random_fields import key_of
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Indices
from sgmpi.jit import LANES
from sgmpi.schemes.needs import insists_on_ksp
from sgmpi.schemes.traced import step_costs
from sgmpi.studies.sweep.plan import SEED, Plan
from sgmpi.studies.sweep.vary import Varied

_MOST_NODES = 256
"""A longer line fills the lanes by itself."""
_MOST_NODES_ON_A_DEVICE = 1016
"""With its ghosts, such a line gives four nodes to each of a group's 256 work-items."""
_SETTING_UP, _SETTING_UP_A_LANE, _TRACING = 2e6, 5e4, 2e7
"""About the nanoseconds that a single run costs before its steps; a run in a batch; and a Code."""
_LEAST_GAIN = 1.3
_TRIALS = 12
"""About those of one search."""
_SAMPLED_CHAINS = 8


class Groups:
    """Sorts the points of a plan by the values of the varied names that are not open."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.open = plan, list[Varied]()
        self.count = 0
        """0 if no point can run in a batch."""
        with suppress(CaseError):  # The survey names the point.
            if _may_batch(plan, case := plan.case_of(0)):
                names = (*plan.varied, *([plan.search.varied] if plan.search else []))
                self.open = [varied for varied in names if _is_open(plan, case, varied)]
                if not plan.search or plan.search.varied in self.open:
                    self.count = math.prod(len(v.values) for v in plan.varied if v not in self.open)
        self.group = lru_cache(16)(lambda number: Group(self, number))

    def numbers(self, points: Indices) -> Indices:
        """Return the number of each point's group."""
        numbers = np.zeros_like(points)
        for varied, places in zip(self.plan.varied, self.plan.places(points), strict=True):
            numbers = numbers if varied in self.open else numbers * len(varied.values) + places
        return numbers

    @cached_property
    def points(self) -> Indices:
        """Indexed [group, member]."""
        order = np.argsort(self.numbers(np.arange(self.plan.points)), kind="stable")
        return order.reshape(self.count, -1)

    @cached_property
    def values(self) -> dict[str, Array]:
        """The values of each open name, by its key."""
        return {varied.key: np.array(varied.values, float) for varied in self.open}

    def points_to_check(self, number: int) -> Indices | None:
        """Return the points that stand for a whole group, or None if that runs one by one."""
        try:
            group = self.group(number)
            return group.representatives() if group.pays() else None
        except CaseError:
            return None


class Group:
    """`case` is that of its first point. A CaseError says that a batch cannot take it."""

    def __init__(self, groups: Groups, number: int) -> None:
        self._groups, self._plan, self._points = groups, groups.plan, groups.points[number]
        self.case = self._plan.case_of(self._points.item(0))

    @cached_property
    def opened(self) -> Opened:
        return _opened(self._plan, self.case, [v.key for v in self._groups.open if v.key != SEED])

    def pays(self) -> bool:
        """Return whether its runs are clearly faster in batches, were they all on one rank."""
        plan, case, points = self._plan, self.case, len(self._points)
        has_python = any(map(_calls_python_of_t, case.changing_terms))
        most = _MOST_NODES_ON_A_DEVICE if plan.device else _MOST_NODES
        if case.nodes > most or has_python or not _may_batch(plan, case):
            return False
        if plan.device:  # There a small run by itself waits for a launch every few steps.
            return True
        is_walked = plan.chain_length > 1 and plan.walked in self._groups.open
        chains = points // (plan.chain_length if is_walked else 1 + plan.and_back)
        runs, (alone, in_a_lane) = points * (_TRIALS if plan.search else 1), step_costs(case)
        lanes_per_run = math.ceil(chains / LANES) * LANES / chains
        together = _TRACING + runs * (_SETTING_UP_A_LANE + case.steps * in_a_lane * lanes_per_run)
        return _LEAST_GAIN * together < runs * (_SETTING_UP + case.steps * alone)

    def representatives(self) -> Indices:
        """Return the first point of each signature, and under --carry those of a few chains."""
        plan, points = self._plan, self._points
        ends = plan.search.varied.values if plan.search else [math.nan]
        knowns = [self.known(points, np.full(points.size, end)) for end in ends]
        marks = np.hstack([self.opened.signatures(known, points.size) for known in knowns])
        chosen = [points[distinct_rows(marks)[0]]]
        if plan.carry:
            spread = points[np.linspace(0, points.size - 1, _SAMPLED_CHAINS).astype(int)]
            some = np.arange(0, plan.chain_length, 1 + plan.chain_length // 8)
            chosen.append(np.ravel((spread - spread % plan.chain_length)[:, None] + some))
        return np.concatenate(chosen)

    def known(self, points: Indices, values: Array) -> Known:
        """Return the open variables of these points. `values` are those of the name to find."""
        plan, tables = self._plan, self._groups.values
        pairs = zip(plan.varied, plan.places(points), strict=True)
        known = {
            OPEN + v.key: tables[v.key][places, None] for v, places in pairs if v.key in tables
        }
        if plan.search:
            known[OPEN + plan.search.varied.key] = values[:, None]
        if self.opened.is_random:
            known |= self.opened.keys_of_fields(self._seeds_of_fields(points))
        return known

    def noise_seeds(self, points: Indices, trials: list[int]) -> list[int]:
        numbers = self._plan.numbers(points)[0].tolist()
        each = zip(self._seeds_of_fields(points), numbers, trials, strict=True)
        return [key_of(seed, number, *[trial] * bool(trial)) for seed, number, trial in each]

    def windows(self, known: Known, runs: int) -> tuple[Array, Array]:
        """Return the steps of each run, and the first of those that `Plan` averages."""
        steps, case = np.broadcast_to(self.opened.steps(known)[0], (runs, 1)), self.case
        first = steps // 2
        if moment := self.opened.moment:
            first = np.rint((on_arrays(moment.program, known) - case.time.start) / case.dt)
        return steps.ravel(), np.minimum(first, steps - 1).ravel()

    def _seeds_of_fields(self, points: Indices) -> list[int]:
        plan = self._plan
        seeds = [self._seed] * points.size
        for varied, places in zip(plan.varied, plan.places(points), strict=True):
            if varied.key == SEED and varied in self._groups.open:
                seeds = [varied.values[place] for place in places.tolist()]
        return list(map(plan.seed_of_repeat, seeds, plan.numbers(points)[1].tolist()))

    @cached_property
    def _seed(self) -> int:
        return self._plan.given_case(self._points.item(0)).equation.seed


def distinct_rows(marks: Any) -> tuple[Indices, Indices]:
    """Return where each distinct row first stands, and for every row which of those it is."""
    if (marks == marks[0]).all():
        return np.zeros(1, np.int64), np.zeros(len(marks), np.int64)
    rows = np.ascontiguousarray(marks).view(f"V{marks.shape[1] * marks.itemsize}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def _may_batch(plan: Plan, case: Case) -> bool:
    if plan.batch == 1 or plan.keep_runs or plan.is_static or (plan.search and plan.is_released):
        return False
    is_line = case.dimensions == 1 and not case.stack
    return is_line and not insists_on_ksp(case, PETSc.Options().getAll())


def _opened(plan: Plan, case: Case, keys: list[str]) -> Opened:
    return Opened(case, keys, plan.search.when if plan.search else None, plan.average_from)


def _is_open(plan: Plan, case: Case, varied: Varied) -> bool:
    """Return whether runs that differ in this name can share a Code."""
    if varied.key == SEED:
        return all(type(seed) is int and 0 <= seed < 2**63 for seed in varied.values)
    is_parameter = varied.key.startswith("parameters.")
    are_numbers = all(type(n) in (int, float) and abs(n) < 1e300 for n in varied.values)
    if not (are_numbers and (is_parameter or may_open(varied.key))):
        return False
    try:
        opened = _opened(plan, case, [varied.key])
    except CaseError:
        return False
    # A state from another run belongs to one jump, and release 1.1 spaced its tests by the end.
    keeps_jump = case.initial.earlier or (plan.carry and varied is plan.walked)
    return not ((keeps_jump and opened.jump.uses) or (plan.is_released and opened.end.uses))


def _calls_python_of_t(term: Any) -> bool:
    """Return whether a Python function in this term looks at t."""
    program = getattr(term, "formula", term).program
    return any(step.function and step.function.reads_time for step in program)
