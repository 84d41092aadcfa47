"""What a back end gets of a batch, and what it must offer. This needs only NumPy.

A run is a record: a row of doubles with its parameters, its coefficients and its state. The Code is
the same for all runs of a batch. It works on a run's memory, which is the record, then the
constants, and then room for intermediate values. No instruction looks at another run.

    begin:    start; event
    advance:  repeat {step; if due: event}, until done or the steps are used up

`due` counts as set unless it is below ½, and so does `done`. An event changes nothing in a run that
is not due, so a back end may give it to more runs than ask for it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from sgmpi.case import Array

ARITHMETIC = {
    "copy": "a",
    "+": "a + b",
    "-": "a - b",
    "*": "a b",
    "/": "a/b",
    "add_product": "a + b c",
    "subtract_product": "a - b c",
    "abs": "|a|",
    "min": "the lesser of a and b, or NaN if one is",
    "max": "the greater of a and b, or NaN if one is",
    ">": "1 if a > b, else 0",
    ">=": "1 if a ≥ b, else 0",
    "==": "1 if a = b, else 0",
    "where": "b if a is not 0, else c",
    "floor": "⌊a⌋",
    "sqrt": "√a",
    "sine": "sin(a + b)",
}
"""These work row by row. An operand of one row serves all rows."""

LIBRARY = (
    *("exp", "expm1", "log", "log10", "pow", "fmod", "hypot", "tan", "asin", "acos", "atan"),
    *("atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "j0", "j1"),
    "cos",
)
"""So do these functions of C's library."""

ACROSS_ROWS = {
    "gather": "a[detail[j]] in row j",
    "sum": "Σ a b, from the first row to the last",
    "peak": "the `max` of all rows of a",
    "note": "a, with c in its row b if it has that row. The result always takes the place of a",
}

OF_THE_MODEL = {
    "potential_energy": "(u, *potential): the function of this name in model/potential.py",
    "restoring_force": "(u, *potential): likewise",
    "normal": "(variance, step, seed): `normal` of model/philox.py. The detail is a Draw",
    "thermal_moves": "(heat, travel, left, dt, step, seed): of model/noise.py; u's rows, then v's",
    "factor": "(shift, lower, upper, seam, free): the FACTORS of a tridiagonal matrix, in turn",
    "solve": "(*System, *couplings, *potential): the paper's iteration. The detail is a Band",
}
"""`*potential` is the strength of each of `Code.potentials`, and then the leaves of their trees."""

FACTORS = ("inverse", "lower", "upper", "seam")
"""With these, A e = r is: e[j] = inverse r[j] + lower e[j - 1] upward, e[j] += upper e[j + 1]
downward, and last e -= seam (e[0] - e[-1]). A has the row sums `shift`, and beside its diagonal
the operands -lower and -upper. The operand `seam` joins its ends. e is 0 where `free` is."""


class Draw(NamedTuple):
    """Which of the noise's words a `normal` takes."""

    first_node: int = 0
    stream: int = 0
    """It is added to the step, 60 bits up."""
    pair: int = 0
    """0 for the first two words, and 1 for the others."""


class System(NamedTuple):
    """The first operands of `solve`, which gives d, or NaN if the iteration fails.

    r = free (known - A d - mean restoring force),   A d = shift d - Σ_k coupling_k (d[next_k] - d)

    The factors correct d until `passing_norm` of model/iteration_rule.py is met.
    """

    u: Any
    guess: Any
    known: Any
    shift: Any
    factors: Any
    free: Any
    weight: Any
    weight_of_r: Any
    weight_of_d: Any
    """The weights of the nodes in d·r and d·A d, in ‖r‖², and in ‖d‖²."""
    tolerance: Any
    floor: Any
    floor_per_d: Any
    stalled: Any
    """A ‖r‖ up to this passes too, once a correction has gained nothing."""


class Band(NamedTuple):
    next_nodes: tuple[tuple[int, ...], ...]
    """For each coupling, the node that it joins to each node."""
    has_seam: bool
    max_iterations: int


class Register(NamedTuple):
    """Consecutive places in a run's memory: one for a number, or one for each node."""

    first: int
    rows: int

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.rows)


class Instruction(NamedTuple):
    op: str
    to: Register
    """It may be an operand as well, but only in ARITHMETIC, LIBRARY and `note`."""
    operands: tuple[Register, ...]
    detail: Any = None


@dataclass(frozen=True, eq=False)
class Code:
    slots: Mapping[str, Register]
    """The named parts of a record, `due` and `done` among them."""
    state: tuple[str, ...]
    """The slots that steps and events change. `start` gives the rest again, from the inputs."""
    record: int
    constants: Array
    memory: int
    """The length of a run's whole memory, as `record` is that of its record."""
    start: tuple[Instruction, ...]
    step: tuple[Instruction, ...]
    event: tuple[Instruction, ...]
    potentials: tuple[Any, ...]
    """Trees of model/potential_tree.py. An array in one holds the number of a leaf."""


class Engine(Protocol):
    """Runs one Code. It changes the records, [run, place], in place, and keeps nothing of them."""

    width: int
    """How many runs it steps at once."""
    capacity: int
    """How many short runs a call needs, to hide the time that Python takes between calls."""
    grain: int
    """Fewer runs than these take as long as these."""
    seconds_per_call: float
    """How long a call should take. Signals and other ranks wait for it."""

    def begin(self, records: Array) -> None: ...

    def advance(self, records: Array, steps: int) -> None:
        """None of the runs is done yet."""
