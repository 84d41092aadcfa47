"""Putting together the Code of one kind of run, and the records of such runs.

This is to a batch what the Integrator is to a single run. It needs no other rank.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from sgmpi.batch.assembling import Changes, assemble
from sgmpi.batch.bounds import bounds_of
from sgmpi.batch.line import Line
from sgmpi.batch.opened import Known, Opened
from sgmpi.batch.series import Row
from sgmpi.batch.sides import on_walls
from sgmpi.batch.tracing import Value, greater, is_finite, lesser, where
from sgmpi.case import Array, Case
from sgmpi.case.basics import SAMPLES
from sgmpi.case.formulas.average import Average
from sgmpi.case.series import series_shapes
from sgmpi.inputs.earlier import verify_last_state
from sgmpi.inputs.inheritance import Inheritance, inheritance_from
from sgmpi.observers.cautions.traced import TracedLooks
from sgmpi.observers.traced import TracedConditions, TracedWindows
from sgmpi.schemes.traced import traced_scheme

TRAIL = 256
"""The samples that a record holds. They must be fetched after so many steps at most."""
_OF_THE_START = ("origin", "mismatch", "damping")
_OF_THE_END = ("mean_u", "mean_v", "energy")


class Wanted(NamedTuple):
    """What a study needs of its runs."""

    carries: bool = False
    """Whether a run may start from the fields of another, and at that one's time."""
    slip: float | None = None
    """A run switches when mean_u has moved so far, unless it has a condition `when`."""
    has_columns: bool = True
    """Whether it reports the measures."""
    sampled: str | None = None
    """The series that goes into the "trail", at the place "noted", after every step."""


class Kind:
    """The runs whose cases are like `case`, but for the open numbers.

    A CaseError says that a batch cannot take them. A run whose slot "is_sound" ends as 0 must run
    by itself instead. Of any other, the slots `results` tell how it has ended:

        clock, held, switched   its last step, and whether `stop_when` and the switch held there
        mean_u, mean_v, energy, heat, column NAME   at that step
        first mean_u, first heat   at the step `first`
        origin, mismatch, damping   mean_u, the walls' change to u, and the mean β, at the start
    """

    def __init__(self, case: Case, opened: Opened, wanted: Wanted) -> None:
        self.case, self.opened, self._wanted = case, opened, wanted
        self._line = line = Line(case, opened, wanted.carries)
        self._inherited = Inheritance()
        if earlier := case.initial.earlier:
            verify_last_state(earlier, MPI.COMM_SELF)
            self._inherited = inheritance_from(earlier, None)
            line.givens.reader.prefers_frame = self._inherited.is_frame
        self.warnings = [*case.notes, *self._inherited.notes]
        self.fields = ("u", "v", *case.charges)
        start, step, event = self._parts()
        self.results = [*_OF_THE_START, "clock", *filter(_is_result, event)]
        kept = {"is_sound", *self.results, *self.fields, *self.looks.kept}
        kept |= {"trail", "noted"} if wanted.sampled else set()
        self.code = assemble(line.trace, (start, step, event), kept, line.potentials.trees)

    def records(self, known: Known, runs: Mapping[str, Any], fields: Sequence[Any]) -> Array:
        """Return the records of new runs, which an Engine must `begin`.

        `runs` has each one's "seed", its "start" time, its "steps", the "first" step of its window
        and its "last". `fields` has those that it starts from, or None for the case's own.
        """
        slots, records = self.code.slots, np.zeros((len(fields), self.code.record))
        for name, function in self._line.givens.inputs.items():
            if name in slots:
                records[:, slots[name].span] = function(known)
        if "drawn" in slots:
            records[:, slots["drawn"].first] = list(map(self._inherited.drawn_from, runs["seed"]))
        for name in runs.keys() & slots.keys():
            records[:, slots[name].first] = runs[name]
        if carried := [k for k, own in enumerate(fields) if own is not None]:
            records[carried, slots["is carried"].first] = 1.0
            for name in self.fields:
                nothing = np.zeros(self.case.nodes)
                given = [fields[k].get(name, nothing) for k in carried]
                records[carried, slots[f"carried {name}"].span] = given
        return records

    def _parts(self) -> tuple[Changes, Changes, Changes]:
        line, trace, case = self._line, self._line.trace, self.case
        given = {name: self._initial(name) for name in self.fields}
        bounds = bounds_of(line, given["u"])
        is_whole: Any = float(self._inherited.axes == case.axes and "u" in case.inherited_fields)
        if self._wanted.carries:
            is_carried = trace.input("is carried")
            is_whole = where(is_carried, 1.0, is_whole)
            for name, own in given.items():
                given[name] = where(is_carried, trace.input(f"carried {name}", line.nodes), own)
        fields = given | dict(zip("uv", on_walls(line, given["u"], given["v"], 0.0), strict=True))
        line.require(is_finite(*given.values()))
        scheme = traced_scheme(line, bounds, fields)
        self.looks = TracedLooks(line, bounds, scheme, is_whole)
        origin = Row(line, fields, 0.0)["mean_u"]
        conditions, windows = self._conditions(origin), TracedWindows(line)

        clock = line.clock + 1.0
        row = Row(line, {**scheme.before, **scheme.step}, clock)
        step = scheme.step | windows.step(row) | {"clock": clock}
        step["due"] = clock >= trace.state("next event")
        if conditions:
            step["due"] += conditions.is_due(row, clock)
        if sampled := self._wanted.sampled:
            noted, trail = trace.state("noted"), trace.state("trail", TRAIL)
            step["trail"] = trace.add("note", (trail, noted, row[sampled]), TRAIL)
            step["noted"] = noted + 1.0
        event = self._event(scheme.before, conditions, windows)

        fixed, changing = (
            [r for r in line.requirements if r.is_steady == s] for s in (True, False)
        )
        if changing:
            step["is_sound"] = _all(trace.state("is_sound"), *changing)
        start = scheme.start | self.looks.start | {"due": 1.0, "is_sound": _all(*fixed)}
        start |= {"origin": origin, "mismatch": abs(fields["u"] - given["u"]).peak()}
        start["damping"] = line.integral(line.beta(0.0)) / line.area
        return start, step, event

    def _initial(self, name: str) -> Value:
        line, case = self._line, self.case
        if name in case.inherited_fields:
            return line.trace.value(line.givens.reader.initial(name))
        field = getattr(self.opened.case.initial, name, 0.0)
        values = line.givens.field(field, line.x, case.time.start)
        if name == "u" and isinstance(field, Average) and "x" in field.uses:
            beyond = np.mean(line.x[:, None] + SAMPLES * case.x.h < case.x.start, axis=1)
            values -= line.jump * beyond
        return values

    def _conditions(self, origin: Value) -> TracedConditions | None:
        opened, slip = self.opened, self._wanted.slip
        formulas = [formula for formula in (opened.when, opened.case.time.stop_when) if formula]

        def has_slipped(row: Row) -> Value:
            return abs(row["mean_u"] - origin) > slip

        extra = has_slipped if slip and not opened.when else None
        steps = self._line.trace.input("steps")
        return TracedConditions(self._line, formulas, extra, steps) if formulas or extra else None

    def _event(
        self,
        state: Mapping[str, Value],
        conditions: TracedConditions | None,
        windows: TracedWindows,
    ) -> Changes:
        line, trace, clock, case = self._line, self._line.trace, self._line.clock, self.case
        first, last, row = trace.input("first"), trace.input("last"), Row(line, state, clock)
        nothing, opens = trace.value(0.0), clock.equals(first)
        holding, is_sound, changes = conditions.judge(row) if conditions else ([], 1.0, {})
        ends = reduce(greater, holding, clock >= last)
        changes |= {name: row[name] for name in _OF_THE_END}
        changes["held"] = holding[-1] if case.time.stop_when else nothing
        changes["switched"] = holding[0] if self._wanted.slip else nothing
        changes["heat"] = row["load_heat"] if case.loads and self._wanted.has_columns else nothing
        for name in ("mean_u", "heat"):
            changes[f"first {name}"] = where(opens, changes[name], trace.state(f"first {name}"))
        others = [name for name in series_shapes(case) if name.startswith("error")]
        whole = reduce(Value.__add__, (row[name] for name in (*others, *case.measures)), nothing)
        if self._wanted.has_columns:
            columns, sums = windows.event(row, opens, clock - first)
            changes, whole = changes | columns, whole + where(ends, sums, 0.0)
        if sampled := self._wanted.sampled:
            changes["first sample"] = where(opens, row[sampled], trace.state("first sample"))
            changes["energy_scale"] = row["energy_scale"] / line.area
        is_row = ends + opens + (clock.equals(0.0) if conditions else 0.0)
        is_sound *= is_finite(row["energy"], row["mean_u"], where(is_row, whole, 0.0))
        changes["is_sound"] = is_sound = trace.state("is_sound") * is_sound
        changes["done"] = greater(ends, 1.0 - is_sound)
        changes |= self.looks.event(state, trace.input("steps"), ends)
        ahead = lesser(where(first > clock, first, math.inf), last)
        return changes | {"next event": lesser(changes["next look"], ahead)}


def _is_result(name: str) -> bool:
    known = (*_OF_THE_END, "held", "switched", "heat", "energy_scale")
    return name in known or name.startswith(("first ", "column "))


def _all(*truths: Value) -> Value:
    return reduce(Value.__mul__, dict.fromkeys(truths))
