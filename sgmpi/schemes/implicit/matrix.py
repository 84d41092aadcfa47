"""The matrix of the paper's linear iteration, and what is known of it in closed form.

A = 2m/dt² + β/dt - div((α/2 + σ/dt) ∇), and what the loads add to its diagonal
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from sgmpi.case import Case, uses
from sgmpi.case.stack import speeds_squared
from sgmpi.model.medium import Bounds
from sgmpi.model.terms import step_diagonal

# The condition number at which the solvers cost the same: Chebyshev's cost grows with its root,
# and AMG's hardly at all. docs/performance.md has the measurement.
_CROSSOVER = 1e4

AGGREGATE = 3
"""So many nodes along each axis make one node on the second level of the cycle."""
_FEWEST_FOR_CYCLE = 1000
"""On fewer nodes, the calls from PETSc to Python cost more than the sparse products."""
_STIFFEST_FOR_CYCLE = 1e3
"""Beyond this condition number, flat cells and jumps in α need AMG's own choice of aggregates."""

DEEPEST_HALO = {1: 64, 2: 12}
"""The halo of Chebyshev's sweeps, in 1D and 2D. With more, the rows in flight leave the cache."""

HISTORY = ("d",)
"""The field that the scheme keeps between steps: its guess for the next u⁺ - u."""

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
SUBSTEPS = {2: (1.0,), 4: (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)}
"""By the order in time: the lengths, in dt, of the paper's steps that make up one step."""


@dataclass(frozen=True)
class StepMatrix:
    """A on the whole grid, for a step of length dt. Its eigenvalues are those over the inertia."""

    dt: float
    bounds: Bounds
    is_line: bool
    """Whether it is tridiagonal, and on one rank. In a stack, that holds for each mode."""
    speeds_squared: tuple[float, float] = (1.0, 1.0)
    """The factors by which a stack's slowest and fastest mode multiply the stencil."""
    factor: float = 1.0
    """That factor, if this is the matrix of a single mode."""

    @classmethod
    def of(cls, case: Case, ranks: int, bounds: Bounds, substep: float | None = None) -> StepMatrix:
        """Return the matrix of a substep: by default the longest, which is the hardest to solve."""
        dt = case.dt * (substep or max(SUBSTEPS[case.scheme.time_order], key=abs))
        if dt < 0 and "t" in uses(case.equation.beta):
            bounds = bounds._replace(beta=1 / case.dt)  # As much as it may ever be.
        is_line = case.dimensions == ranks == case.scheme.reach == 1
        return cls(dt, bounds, is_line, speeds_squared(case.stack))

    def of_mode(self, factor: float) -> StepMatrix:
        """Return the matrix of that mode of a stack which multiplies the stencil by this factor."""
        bounds, share = self.bounds, factor / self.speeds_squared[1]
        bounds = bounds._replace(alpha=share * bounds.alpha, sigma=share * bounds.sigma)
        return StepMatrix(self.dt, bounds, self.is_line, (factor, factor), factor)

    def shift(self, beta: Any, mass: Any = 1.0) -> Any:
        """Return the diagonal of A, without the parts of the stencil and the loads."""
        return step_diagonal(mass, beta, self.dt)

    @property
    def if_empty(self) -> float:
        """A diagonal of the usual size, for the rows of nodes that are no unknowns."""
        return self.shift(0.0, self.bounds.mass)

    @property
    def coupling(self) -> tuple[float, float]:
        """The factors of α and σ in A's stencil."""
        return 0.5 * self.factor, self.factor / self.dt

    @property
    def greatest_coupling(self) -> float:
        """The top eigenvalue of that stencil, whose least is 0."""
        return self.bounds.alpha / 2 + self.bounds.sigma / self.dt

    @property
    def least_eigenvalue(self) -> float:
        return min(self.shift(-self.bounds.minus_beta), self.shift(self.bounds.beta))

    @property
    def greatest_eigenvalue(self) -> float:
        shift = max(self.shift(-self.bounds.minus_beta), self.shift(self.bounds.beta))
        return shift + self.bounds.load + self.greatest_coupling

    @property
    def condition(self) -> float:
        """A bound on the condition number of A scaled by its diagonal."""
        return 1 + self.greatest_coupling / self.least_eigenvalue

    @property
    def contraction(self) -> float:
        """A bound on the factor by which an exact solve shrinks the error, as |∂Q/∂d| ≤ |V''|/2."""
        return self.bounds.force / 2 / self.least_eigenvalue

    def safe_dt(self, dt: float) -> float:
        """The case's dt below which the paper proves contraction (its Theorem 3.1)."""
        beta = -self.bounds.minus_beta if self.dt > 0 else -self.bounds.beta
        phi = self.bounds.force
        bound = (beta + math.sqrt(beta**2 + 8 * phi)) / (2 * phi) if phi else math.inf
        return bound * dt / abs(self.dt)

    def warnings(self, dt: float) -> list[str]:
        if dt < self.safe_dt(dt):
            return []
        return [
            f"dt = {dt:g} is past {self.safe_dt(dt):.4g}, the bound below which the linear "
            "iteration is proven to contract; it may not converge"
        ]

    def suits_cycle(self, case: Case) -> bool:
        """Return whether `cg-amg` is faster with no matrix on its finest level."""
        is_large = case.nodes >= _FEWEST_FOR_CYCLE
        return is_large and self.condition < _STIFFEST_FOR_CYCLE and not case.stack

    def resolve(self, method: str) -> str:
        """The solver that `method` stands for: `auto` is the cheaper one."""
        if method != "auto":
            return method
        return "matrix-free" if self.is_line or self._usual_condition < _CROSSOVER else "cg-amg"

    @property
    def favours_matrix_free(self) -> bool:
        """Whether that solver is several times faster."""
        return self.is_line or self._usual_condition < _CROSSOVER / 100

    @property
    def _usual_condition(self) -> float:
        """That of a stack's middle mode, which has the speed of a single junction."""
        return self.of_mode(1.0).condition
