"""What the observers ask of a whole state, reduced on the device. Only the results cross."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.opencl.block import Block
from sgmpi.backends.opencl.changing import Changes, Recipe, Use, at_each
from sgmpi.backends.opencl.device import Stored
from sgmpi.backends.opencl.formulas import TEMPLATES, Leaves, evaluated
from sgmpi.backends.opencl.launch import NOTHING, Spread, source_of
from sgmpi.backends.opencl.lists import Nodes
from sgmpi.backends.opencl.loops import MOST_RESULTS, OverNodes
from sgmpi.backends.opencl.physics import AT_NODE, Physics
from sgmpi.case import Array
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import Program
from sgmpi.case.measures import FIELDS
from sgmpi.grid.layout import Indices

_MOST_OPERATIONS = 300
"""Of a measure for a kernel. Its numbers are passed by value, for which there is little room."""


class Reading(NamedTuple):
    """A formula of the fields, and what is taken of it."""

    program: Program
    kind: str
    """It is "sum" for its integral, "peak" for its greatest value, or "pick" for that at `node`."""
    node: int = 0


class Gauges:
    """The functions that its methods return are collective, and give this rank's share."""

    def __init__(self, block: Block, u: Stored, v: Stored, clock: Indices) -> None:
        self._block, self._device, self._clock = block, block.device, clock
        self._fields = {"u": u, "v": v}
        self._changes = Changes(block, 1, looks_ahead=False)
        case, terms = block.model.case, block.model.changing_strengths
        self._strengths = {
            key: self._changes.coefficient(Recipe(getattr(case.equation, key), term, [Use([0.0])]))
            for key, term in terms.items()
        }
        self._rims: dict[int, tuple[Stored, Nodes]] = {}

    def integrating(self, sums: Array) -> Callable[[], None]:
        """Return a function that does what `integrate` of backends/cpu/energy.py does."""

        def integrate() -> None:
            found = self._results(self._integrals, self._present_strengths())
            sums[: found.size] = found

        return integrate

    def looking(
        self, inner: Sequence[Array], inner_rows: Array, found: Array
    ) -> Callable[[], None]:
        """Return a function that takes the look of observers/cautions/resolution.py."""
        block, rows = self._block, inner_rows[self._block.layout.owned[0], None]
        masks = {f"inner_{name}": block.of_host(c, 0) for name, c in zip("xy", inner, strict=True)}
        arguments = {**block.geometry, **self._fields, **masks, "inner_rows": block.spread(rows, 0)}
        dimensions = {"DIMENSIONS": block.macros["DIMENSIONS"]}
        window, parts = block.layout.owned, [source_of("look")]
        loop = OverNodes(self._device, window, parts, arguments, dimensions, sums=8, peaks=4)

        def look() -> None:
            found[:] = self._results(loop, {})

        return look

    def can_read(self, formula: Any) -> bool:
        """Return whether `reading` takes the program of this formula."""
        if not isinstance(formula, Formula):
            return False
        program = formula.program
        live = [step for step in program if step.arguments and not step.uses <= {"x", "y"}]
        is_plain = not any(step.function for step in program) and len(live) <= _MOST_OPERATIONS
        return is_plain and all(step.op in TEMPLATES for step in live)

    def reading(self, given: Sequence[Any], slopes: Sequence[Any]) -> Callable[[], Array]:
        """Return a function that gives the results of these Readings, or tuples like them.

        `slopes` are the Slopes along x and y, if any reading needs one.
        """
        readings = [Reading(*reading) for reading in given]
        names = frozenset().union(*(reading.program[-1].uses for reading in readings))
        used = {axis: slope for axis, slope in enumerate(slopes) if f"u_{'xy'[axis]}" in names}
        rims = {axis: self._rim(axis, slope) for axis, slope in used.items()}
        order = sorted(range(len(readings)), key=lambda k: readings[k].kind == "peak")
        groups = [order[k : k + MOST_RESULTS] for k in range(0, len(order), MOST_RESULTS)]
        weights = np.zeros((2, self._block.macros["REACH"]))
        for axis, slope in used.items():
            weights[axis] = slope.difference.weights
        loops = [self._reader([readings[k] for k in g], weights, rims) for g in groups]

        # Ranks may differ in the fields that they pick, but must make the same collective calls.
        is_energetic = self._block.model.grid.comm.allreduce("energy_density" in names)

        def read() -> Array:
            for axis, slope in used.items():
                if not slope.is_steady:
                    slope.renew()
                    field, nodes = self._rims[axis]
                    self._device.write(nodes.packed, slope.difference.rim.flat[slope.offsets])
                    nodes.unpack(field)
            time, results = self._block.model.case.time_at(self._clock.item()), np.zeros(len(order))
            strengths = self._present_strengths() if is_energetic else {}
            for group, (loop, leaves) in zip(groups, loops, strict=True):
                loop.launch.set(timed=leaves.timed([time]), **strengths)
                results[group] = loop.results()
            self._agree()
            return results

        return read

    @cached_property
    def _integrals(self) -> OverNodes:
        physics = Physics()
        return self._with_energy(physics, self._potential(physics), "integrate", sums=6)

    def _reader(
        self, readings: Sequence[Reading], weights: Array, rims: Mapping[int, Spread]
    ) -> tuple[OverNodes, Leaves]:
        block, physics = self._block, Physics()
        leaves = Leaves(physics.emitter, *block.model.grid.points, lambda c: block.spread(c, 0))

        def value(program: Program, *fields: Any) -> Any:
            def given(position: int) -> Any:
                step = program[position]
                is_field = step.op in FIELDS and not step.arguments
                return (
                    fields[FIELDS.index(step.op)] if is_field else leaves.at(program, 0, position)
                )

            return evaluated(physics.emitter, program, given)

        for k, reading in enumerate(readings):
            physics.emitter.define(
                f"reading_{k}", partial(value, reading.program), *FIELDS, before=AT_NODE
            )
        arguments = {**self._potential(physics), **leaves.arguments, "timed": leaves.timed([0.0])}
        arguments |= {"rim_x": rims.get(0, NOTHING), "rim_y": rims.get(1, NOTHING)}
        arguments |= {"slopes": weights, "picked": np.array([r.node for r in readings], np.int64)}
        taken = " ".join(f"TAKE_{reading.kind.upper()}({k})" for k, reading in enumerate(readings))
        peaks = sum(reading.kind == "peak" for reading in readings)
        loop = self._with_energy(physics, arguments, "read", len(readings) - peaks, peaks, taken)
        return loop, leaves

    def _potential(self, physics: Physics) -> dict[str, Any]:
        return self._block.potential(physics, {key: c.spread for key, c in self._strengths.items()})

    def _with_energy(
        self,
        physics: Physics,
        arguments: Mapping[str, Any],
        file: str,
        sums: int,
        peaks: int = 0,
        taken: str = "",
    ) -> OverNodes:
        block = self._block
        known = {**block.geometry, **block.stencil(), "mass": block.mass, "share": block.share}
        parts = [physics.source, *map(source_of, ("stencil", "energy", file))]
        defines = {**block.macros, "REAL": "double", "TAKE_ALL": taken}
        given = {**known, **self._fields, **arguments}
        return OverNodes(self._device, block.layout.owned, parts, given, defines, sums, peaks)

    def _rim(self, axis: int, slope: Any) -> Spread:
        if not slope.difference.has_rim:
            return NOTHING
        if axis not in self._rims:
            field = self._device.stored(slope.difference.rim)
            self._rims[axis] = field, Nodes(self._device, slope.offsets)
        return self._block.whole(self._rims[axis][0])

    def _present_strengths(self) -> dict[str, Spread]:
        if not self._strengths:
            return {}
        step = self._clock.item()
        self._changes.timetable.prepare(step, step + 1)
        self._changes.send()
        return at_each(self._strengths, 0, step, "strength_")

    def _results(self, loop: OverNodes, arguments: Mapping[str, Any]) -> Array:
        loop.launch.set(**arguments)
        found = loop.results()
        self._agree()
        return found

    def _agree(self) -> None:
        self._device.agree(self._block.model.grid.comm, is_running=self._clock.item() > 0)
