"""The keys of a case, one line each.

That line is all that a new key needs: it is then read, checked, overridden, stored, and compared
when a run resumes.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from sgmpi.case.basics import Expression, Field, Material
from sgmpi.case.conventions import CURRENT, RELEASED
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.potential import Potential
from sgmpi.case.keys import key
from sgmpi.case.values import LARGEST, SINE, Values

DEFAULT_ROWS = 1000


@dataclass(frozen=True)
class Domain:
    """The box. `h` and `cells` are both filled in, with one entry for each axis."""

    x: tuple[float, float] = key()
    y: tuple[float, float] | None = key()
    h: tuple[float, ...] = key(may_change=True)  # A change shows in `cells`, or in the box.
    cells: tuple[int, ...] = key()
    width: Expression | None = key(Values.profile, None)
    region: Field | None = key(Values.coefficient, None, timeless=True, is_shared=True)
    lattice: bool = key(Values.switch, False, may_change=True)
    """Whether the grid is itself the model, so that no h is too coarse."""
    conventions: int = key(Values.one_of, CURRENT, choices=(RELEASED, CURRENT))


@dataclass(frozen=True)
class Stack:
    layers: int = key(Values.integer, least=1, most=2000)
    coupling: float = key(Values.number, 0, least=-LARGEST, most=LARGEST)
    """S, the inductive coupling of neighbouring layers."""
    periodic: bool = key(Values.switch, False)


@dataclass(frozen=True)
class Equation:
    inertia: Material = key(Values.material, 1, positive=True)
    alpha: Material = key(Values.material, 1, is_shared=True)
    beta: Field = key(Values.coefficient, 0)
    phi: Field = key(Values.coefficient, 1)
    potential: Potential | None = key(Values.potential, SINE)
    """V(u, x, y). None is 1 - cos u."""
    forcing: Field = key(Values.field, 0)
    sigma: Material = key(Values.material, 0, is_shared=True)
    temperature: Material = key(Values.material, 0, timeless=False)
    seed: int = key(Values.integer, 0, least=0, most=2**63 - 1)


@dataclass(frozen=True)
class Initial:
    """u and v at the start. The last state of the run `earlier` gives those that are left out."""

    u: Field = key(Values.initial, 0)
    v: Field = key(Values.initial, 0)
    earlier: Path | None = key(Values.path, None, name="from")


@dataclass(frozen=True)
class Time:
    """`end` is as given. A run goes on to the first whole step at or after it."""

    dt: float = key()
    end: float = key(may_change=True)
    start: float = key(default=0)
    stop_when: Formula | None = key(default=None)
    check_every: float | None = key(default=None, may_change=True)
    """The time between two tests of a condition, filled in. None means at every row."""


@dataclass(frozen=True)
class Exact:
    u: Expression = key(Values.expression)
    v: Expression | None = key(Values.expression, None)


@dataclass(frozen=True)
class Scheme:
    kind: str = key(Values.word, "implicit", choices=("implicit", "explicit"))
    space_order: int = key(Values.one_of, 2, choices=(2, 4, 6, 8, 10, 12))
    time_order: int = key(Values.one_of, 2, choices=(2, 4))

    @property
    def reach(self) -> int:
        """How many nodes the stencil reads in each direction."""
        return self.space_order // 2

    def fewest_steps_per_row(self, nodes: int) -> int:
        """Return the least default spacing of rows. On a large grid a row costs a Verlet step."""
        return 16 if self.kind == "explicit" and self.time_order == 2 and nodes > 100_000 else 1

    def __str__(self) -> str:
        """As `--scheme` takes it."""
        return f"{self.kind}-{self.space_order}-{self.time_order}"


@dataclass(frozen=True)
class Solver:
    method: str = key(
        Values.word, "cg-amg", choices=("cg-amg", "matrix-free", "auto"), may_change=True
    )
    tolerance: float = key(Values.positive, 1e-11, most=1, may_change=True)
    max_iterations: int = key(Values.integer, 200, least=1, most=10**9, may_change=True)


@dataclass(frozen=True)
class Output:
    """What to save, with defaults filled in. Exactly one of `every` and `times` is set."""

    every: float | None = key(may_change=True)
    times: tuple[float, ...] | None = key(may_change=True)
    series_every: float = key(may_change=True)
    probes: tuple[tuple[float, float], ...] = key(default=())
    fields: tuple[str, ...] = key(default=("u", "v"))
    window: dict[str, tuple[float, float]] | None = key(default=None)
    """The ends of the part that frames hold, by the name of the axis."""
    stride: int = key(Values.integer, 1, least=1, most=2**31 - 1)
    dtype: str = key(Values.word, "float64", choices=("float64", "float32"))


DECLARED: dict[str, type] = {
    kind.__name__.lower(): kind
    for kind in (Domain, Stack, Equation, Initial, Time, Exact, Scheme, Solver, Output)
}
"""By the name of the table, which is also that of the attribute of a Case."""
