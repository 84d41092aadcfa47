"""The looks of watch.py and resolution.py for a batch, and the cautions that its runs get."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sgmpi.batch.assembling import Changes
from sgmpi.batch.line import Line
from sgmpi.batch.tracing import Value, greater, lesser, where
from sgmpi.case import Array
from sgmpi.inputs.materials import has_conductances
from sgmpi.observers.cautions import findings
from sgmpi.observers.cautions.findings import COLUMNS, LOST_PHASE, Findings, traits_of
from sgmpi.observers.cautions.seams import TORN
from sgmpi.observers.cautions.watch import GOLDEN, GROWTH, LEAST_GAP, LOOKS

_TRAITS = ("wavenumber", "plasma", "wave speed")


class TracedLooks:
    """A run that would be refused for its digits, or cautioned for a torn seam, is not sound."""

    def __init__(self, line: Line, bounds: Any, scheme: Any, is_whole: Any) -> None:
        """`is_whole` is 1 for the runs whose first state was reached by steps on this grid."""
        self._line, n, edges = line, line.nodes, line.alpha_edges[0]
        speed = edges.at(1, n) if has_conductances(line.case) else line.alpha / line.case.x.h**2
        speed = line.trace.sum(1.0, speed, n) / line.trace.sum(1.0, line.mass, n)
        self._traits = traits = traits_of(line.case, bounds, scheme, [speed])
        self.start: Changes = dict(
            zip(_TRAITS, (traits.wavenumber, traits.plasma, speed), strict=True)
        )
        u = scheme.start["u"]
        line.require(abs(line.is_free * u) * traits.wavenumber < LOST_PHASE)
        if line.case.x.periodic and n >= 3:
            steps = line.differences(u)[0]
            tear, others = abs(steps.at(n) - steps.at(n - 1)), abs(steps.at(1, n - 1)).peak()
            line.require(where(is_whole, 1.0, tear <= 0.99 * TORN * others + 1e-10 * abs(u).peak()))
        self._columns = list(self._look(u, u))
        self.kept = [*_TRAITS, "fastest", "looked", *(f"peak {k}" for k in self._columns)]

    def event(self, state: Mapping[str, Value], steps: Value, ends: Value) -> Changes:
        """Return the changes of an event. Among them is the step of the "next look"."""
        clock, old = self._line.clock, self._line.trace.state
        is_planned = clock >= old("next look")
        is_last = ends * greater(clock >= steps, clock >= old("looked") + LEAST_GAP)
        looks, found = greater(is_planned, is_last), self._look(state["u"], state["v"])
        new = {f"peak {k}": value for k, value in found.items()} | {"looked": clock}
        new["fastest"] = found[findings.V2] / where(found[findings.V1], found[findings.V1], 1.0)
        changes = {name: where(looks, greater(old(name), new[name]), old(name)) for name in new}
        count = old("looks") + is_planned
        gap = greater(LEAST_GAP, lesser(GROWTH * clock, steps / LOOKS))
        turns = count * GOLDEN
        later = clock + np.floor(gap * (0.75 + (turns - np.floor(turns)) / 2.0) + 0.5)
        return changes | {"looks": count, "next look": where(is_planned, later, old("next look"))}

    def cautions(self, kept: Mapping[str, Array]) -> dict[int, list[str]]:
        """Return those of each run that has any, from the values of the slots `kept`."""
        case, peaks = self._line.case, np.zeros((COLUMNS, len(kept["fastest"])))
        peaks[self._columns] = [kept[f"peak {k}"] for k in self._columns]

        def findings_of(runs: Any) -> Findings:
            wavenumber, plasma, speed = (kept[name][runs] for name in _TRAITS)
            traits = self._traits._replace(wavenumber=wavenumber, plasma=plasma, speeds=[speed])
            return Findings(case, peaks[:, runs], kept["fastest"][runs], traits)

        found = {}
        for run in np.flatnonzero(~findings_of(slice(None)).is_plainly_resolved()).tolist():
            own = findings_of(run)
            grid = None if case.domain.lattice else own.grid()
            found[run] = [
                c for c in (own.digits(kept["looked"][run] > 0), grid, own.time_step()) if c
            ]
        return found

    def _look(self, u: Value, v: Value) -> dict[int, Value]:
        line, n, total = self._line, self._line.nodes, self._line.trace.sum
        is_inner, speed = 1.0 * (line.weights == line.case.x.h), abs(line.is_free * v)
        found = {findings.V1: total(1.0, speed, n), findings.V2: total(speed, speed, n)}
        found |= {findings.U: abs(line.is_free * u).peak(), findings.V: speed.peak()}
        if line.case.is_point:
            return found
        steps, dv = line.differences(u)[0], is_inner * line.differences(v, False)[0].at(1, n)
        down, up = (is_inner * steps.at(k, n) for k in (0, 1))
        return found | {
            findings.DU2: total(0.5, up * up + down * down, n),
            findings.DDU2: total(up - down, up - down, n),
            findings.DV2: total(dv, dv, n),
            findings.DU: line.trace.apply("max", abs(up), abs(down)).peak(),
        }
