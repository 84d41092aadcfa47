"""Which runs of a batch may have a short pulse. A search for one costs more than a short run."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sgmpi.batch.opened import Known, Opened
from sgmpi.case import Array
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import Graph, Program, part_of, without_open
from sgmpi.observers.cautions.pulses import changing_formulas, narrowest_pulse

_MOST_REMEMBERED = 100_000


class Sieve:
    """Slow sinusoids make no pulse, and neither do their sums and products with a part that has
    none. So runs that differ only in those share one search.
    """

    def __init__(self, opened: Opened) -> None:
        case = opened.case
        sides = {name: replace(side, value=opened.sides[name]) for name, side in case.sides.items()}
        self._dt, self._terms = case.dt, list(changing_formulas(replace(case, sides=sides)))
        self._found: dict[tuple[Any, ...], bool] = {}

    def may_have_pulse(self, known: Known, start: Array, end: Array) -> Any:
        """Return that for each run, from the times at which they start and end."""
        may = np.zeros(start.size, bool)
        for formula, axes in self._terms:
            band, rough = _split(formula, known)
            may |= ~(np.ravel(band) * self._dt < 1)
            if rough:
                names = sorted(rough[-1].uses - without_open(rough[-1].uses))
                rows = np.column_stack([start, end, *(known[name] for name in names)])
                distinct, which = np.unique(rows, axis=0, return_inverse=True)
                found = [self._has_pulse(rough, axes, names, row) for row in distinct.tolist()]
                may |= np.array(found)[which.ravel()]
        return may

    def _has_pulse(self, program: Program, axes: Any, names: list[str], row: list[float]) -> bool:
        if len(self._found) > _MOST_REMEMBERED:
            self._found.clear()
        if (key := (program, id(axes), *row)) not in self._found:
            graph = Graph()
            numbers = {name: graph.number(n) for name, n in zip(names, row[2:], strict=True)}
            closed = graph.program(graph.include(program, numbers))
            is_timed, span = "t" in closed[-1].uses, (row[0], row[1], self._dt)
            self._found[key] = is_timed and bool(narrowest_pulse(closed, axes, *span))
        return self._found[key]


def _split(formula: Formula, known: Known) -> tuple[Any, Program | None]:
    """Return the highest frequency of a formula's plain sinusoids in each run, and its other part
    that changes in time. If it has several of those, that is the whole formula.
    """
    program = formula.program
    bands, slopes, rough = list[Any](), list[Any](), list[set[int]]()

    def number(k: int) -> Any:
        return np.nan if without_open(program[k].uses) else on_arrays(part_of(program, k), known)

    for k, step in enumerate(program):
        band, slope = ([values[i] for i in step.arguments] for values in (bands, slopes))
        timed = ["t" in program[i].uses for i in step.arguments]
        result: tuple[Any, Any] = 0.0, np.nan
        rough.append(set().union(*(rough[i] for i in step.arguments)))
        if not any(timed):
            result = 0.0, float(step.op == "t")
        elif step.op in ("+", "-", "negate"):
            last = slope[-1] if step.op == "+" else -slope[-1]
            result = np.maximum(band[0], band[-1]), sum(slope[:-1]) + last
        elif step.op == "*":
            factor = np.nan if all(timed) else number(step.arguments[timed.index(False)])
            result = sum(band), slope[timed.index(True)] * factor
        elif step.op == "/" and not timed[1]:
            with np.errstate(all="ignore"):
                result = band[0], np.divide(slope[0], number(step.arguments[1]))
        elif step.op in ("sin", "cos") and not np.isnan(slope[0]).all():
            result = np.abs(slope[0]), np.nan
        else:
            rough[k] = {k}
        bands.append(result[0])
        slopes.append(result[1])
    if len(rough[-1]) > 1:
        return bands[-1], program
    return bands[-1], part_of(program, *rough[-1]) if rough[-1] else None
