"""Coefficients that change in time, on the device.

One that varies in space too is a formula, which a kernel evaluates before each use. The host
evaluates only the parts without x and y. All else comes from tables, which are copied to the device
a page at a time: coefficients that are the same everywhere, and the data on the sides.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.opencl.block import Block
from sgmpi.backends.opencl.device import Stored
from sgmpi.backends.opencl.formulas import TEMPLATES, Leaves, evaluated
from sgmpi.backends.opencl.launch import Spread, over_list, source_of
from sgmpi.backends.opencl.physics import AT_NODE, Physics
from sgmpi.case import Array, uses
from sgmpi.case.formulas.formula import Formula
from sgmpi.errors import CaseError, SolverError
from sgmpi.machine.parallel import together
from sgmpi.model.medium import Varying
from sgmpi.model.timetable import Fill, Timetable

_LONGER_PAGES = 32
"""Than the CPU's, whose tables must stay in its cache. The end of a page makes the device wait."""
_MOST_OPERATIONS = 200
"""Of a formula for a kernel. Its numbers are passed by value, for which there is little room."""


class Use(NamedTuple):
    """One use of a coefficient within a step."""

    times: Sequence[float]
    """At which it takes the term, in steps from the step's start."""
    numbers: Sequence[float] = ()


class Recipe(NamedTuple):
    """How a coefficient follows from a term of the case."""

    field: Any
    term: Varying
    uses: Sequence[Use]
    combine: Callable[..., Any] = lambda values, numbers: values[0]
    """Takes the term's values at a Use's times, its numbers, and the `given`. It is arithmetic and
    NumPy's functions alone, so that it can also be traced."""
    given: Sequence[Any] = ()
    """Values that broadcast to the block with all its ghosts."""
    has_share: bool = True
    """Whether the term has the share ρ as a factor."""
    least: float = -np.inf
    most: Any = np.inf
    """The kernel suspects a term below `least`, or with a size above `most`. The host then judges,
    through the checks in `term`."""


class Table(NamedTuple):
    """A table of the Timetable, with its copy on the device."""

    host: Array
    stored: Stored

    def start(self, step: int) -> int:
        """Return where the entry of this step lies."""
        return step % len(self.host) * (self.host.size // len(self.host))


class Changes:
    """All that changes in time for one scheme or observer. Every method is collective."""

    def __init__(self, block: Block, stages: int, looks_ahead: bool = True) -> None:
        """`stages` is the number of times in a step at which a term is taken."""
        self.block, model = block, block.model
        case, grid, terms = model.case, model.grid, model.case.changing_terms
        width, height = grid.x.sizes[0], grid.y.sizes[0]
        rim = 4 * (width + height) if grid.dimensions == 2 else 2
        sizes = (
            rim if t in case.boundary_data else 1 if _suits(t) else width * height for t in terms
        )
        values = stages * sum(sizes) // _LONGER_PAGES if looks_ahead else 1 << 30
        self.timetable = Timetable(grid.comm, terms, values)
        self._tables: list[Table] = []
        self._evaluated: list[_Evaluated] = []
        self._copied, self._may_evaluate = 0, bool(terms)

    def table(self, shape: tuple[int, ...], fill: Fill) -> Table:
        return self.copied(self.timetable.table(shape, fill))

    def copied(self, host: Array) -> Table:
        """Keep a copy of one of the timetable's tables on the device."""
        self._tables.append(Table(host, self.block.device.zeros(host.size)))
        return self._tables[-1]

    def coefficient(self, recipe: Recipe) -> Changing:
        block, medium = self.block, self.block.model.medium
        share = medium.cut(medium.share, block.layout.margin) if recipe.has_share else 1.0
        rows, columns = (
            part.stop - part.start for part in block.layout.window(block.layout.margin)
        )
        names = uses(recipe.field)
        own = (rows if "y" in names else 1, columns if "x" in names else 1)
        shape = np.broadcast_shapes(own, *map(np.shape, (share, *recipe.given)))
        if shape == (1, 1) or not _suits(recipe.field):
            return _Tabled(self, recipe, shape)
        self._evaluated.append(_Evaluated(block, recipe, shape))
        return self._evaluated[-1]

    def send(self) -> None:
        """Copy the tables to the device, if the timetable has filled them anew."""
        if self._copied != self.timetable.fills:
            self._copied = self.timetable.fills
            for table in self._tables:
                self.block.device.write(table.stored, table.host)

    def check(self) -> None:
        """Raise the error of any value that the kernels have met and the case does not allow."""
        if self._may_evaluate:
            with together(self.block.model.grid.comm):
                for coefficient in self._evaluated:
                    coefficient.check()


class _Tabled:
    def __init__(self, changes: Changes, recipe: Recipe, shape: tuple[int, ...]) -> None:
        block, self._shape = changes.block, shape
        self._block = block
        self._tables = [
            changes.table(shape, partial(_on_host, block, recipe, u)) for u in recipe.uses
        ]
        self.spread = self.at(0, 0)

    def at(self, use: int, step: int) -> Spread:
        table = self._tables[use]
        return self._block.placed(table.stored, self._shape, table.start(step))


class _Evaluated:
    def __init__(self, block: Block, recipe: Recipe, shape: tuple[int, ...]) -> None:
        self._block, self._recipe, device = block, recipe, block.device
        margin, case, grid = block.layout.margin, block.model.case, block.model.grid
        x = case.x.coordinates(grid.x.indices(margin))[None]
        y = case.y.coordinates(grid.y.indices(block.layout.top))[:, None]
        physics, (times, numbers) = Physics(), recipe.uses[0]
        self._leaves = Leaves(physics.emitter, x, y, lambda values: block.spread(values, margin))
        given = {
            f"given_{k}": block.spread(values, margin) for k, values in enumerate(recipe.given)
        }

        def function() -> tuple[Any, Any]:
            emitter, program, values = physics.emitter, recipe.field.program, []
            excess: Any = 0.0
            for k in range(len(times)):
                value = evaluated(emitter, program, partial(self._leaves.at, program, k))
                values.append(value * physics.read("share_at(a, j, i)"))
                template = (
                    "{0} + !(isfinite({1}) && {2} >= a->least && fabs({2}) <= most_at(a, j, i))"
                )
                excess = emitter.value(template, excess, value, values[-1])
            constants = [physics.read(f"a->constants.of[{k}]") for k in range(len(numbers))]
            arrays = (physics.read(f"{name}_at(a, j, i)") for name in given)
            return recipe.combine(values, constants, *arrays), excess

        physics.emitter.define("value_and_excess", function, before=AT_NODE)
        self._suspect, values = device.zeros(1, np.int64), device.zeros(shape[0] * shape[1])
        self.spread = block.placed(values, shape)
        rows, columns = block.layout.window(margin)
        arguments = {"values": values, "suspect": self._suspect, "step": 0, "columns": shape[1]}
        arguments |= {"first_row": rows.start, "first_column": columns.start}
        arguments |= {"share": block.share if recipe.has_share else Spread(1.0)}
        arguments |= {"least": recipe.least, "most": block.spread(recipe.most, margin)}
        arguments |= {**given, **self._leaves.arguments, **self._moment(recipe.uses[0], 0)}
        parts = [physics.source, source_of("evaluate")]
        self._launch = over_list(device, parts, values.size, arguments)

    def at(self, use: int, step: int) -> Spread:
        self._launch.set(step=step, **self._moment(self._recipe.uses[use], step))
        self._launch()
        return self.spread

    def check(self) -> None:
        found, device = np.zeros(1, np.int64), self._block.device
        device.read(self._suspect, found)
        if found.item():
            device.clear(self._suspect)
            try:
                for use in self._recipe.uses:
                    _on_host(self._block, self._recipe, use, np.array([found.item() - 1.0]))
            except CaseError as error:
                raise SolverError(str(error)) from None

    def _moment(self, use: Use, step: int) -> dict[str, Array]:
        times = [self._block.model.case.time_at(step + time) for time in use.times]
        return {"timed": self._leaves.timed(times), "constants": np.array([*use.numbers, 0.0])}


Changing = _Tabled | _Evaluated
"""`at(use, step)` gives the coefficient, for what is queued next. `spread` is of the same kind."""


def _suits(field: Any) -> bool:
    """Return whether a kernel can evaluate it."""
    if not isinstance(field, Formula):
        return False
    timed = [step for step in field.program if step.arguments and "t" in step.uses]
    return len(timed) <= _MOST_OPERATIONS and all(step.op in TEMPLATES for step in timed)


def _on_host(block: Block, recipe: Recipe, use: Use, steps: Array) -> Array:
    model, at = block.model, recipe.term.at
    assert at
    taken = (at(model.case.time_at(steps + time)) for time in use.times)
    values = [model.medium.cut(each, block.layout.margin) for each in taken]
    with np.errstate(all="ignore"):  # np.where computes both of its choices.
        return recipe.combine(values, use.numbers, *recipe.given)


def at_each(
    changing: Mapping[str, Changing], use: int, step: int, prefix: str = ""
) -> dict[str, Spread]:
    """Return the present value of each, by its name with the prefix."""
    return {prefix + name: coefficient.at(use, step) for name, coefficient in changing.items()}
