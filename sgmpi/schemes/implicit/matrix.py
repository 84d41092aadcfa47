"""The matrix of the paper's linear iteration, and what is known of it in closed form.

A = 2/dt² + β/dt - (α/2 + σ/dt) Δ_h
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

from sgmpi.case import Array, Case

# The condition number at which the solvers cost the same: Chebyshev's cost grows with its root,
# and AMG's hardly at all. docs/performance.md has the measurement.
_CROSSOVER = 1e4


@dataclass(frozen=True)
class StepMatrix:
    """A on the whole grid. Its diagonal is 2/dt² + β/dt + 2 cx + 2 cy; neighbours get -cx, -cy."""

    dt: float
    cx: float
    cy: float
    beta_min: float
    beta_max: float
    phi_max: float

    @classmethod
    def of(cls, case: Case, beta: tuple[float, float] = (0, 0), phi_max: float = 0) -> StepMatrix:
        """`beta` is its least and greatest value, and `phi_max` the greatest |φ|."""
        c = case.equation.alpha / 2 + case.equation.sigma / case.dt
        cy = c / case.y.h**2 if case.dimensions == 2 else 0.0
        return cls(case.dt, c / case.x.h**2, cy, *beta, phi_max)

    def shift(self, beta: Array | float) -> Array | float:
        return 2 / self.dt**2 + beta / self.dt

    @property
    def least_eigenvalue(self) -> float:
        return float(self.shift(self.beta_min))

    @property
    def greatest_eigenvalue(self) -> float:
        return float(self.shift(self.beta_max)) + 4 * (self.cx + self.cy)

    @property
    def condition(self) -> float:
        """A bound on the condition number of A scaled by its diagonal."""
        return 1 + 4 * (self.cx + self.cy) / self.least_eigenvalue

    @property
    def contraction(self) -> float:
        """A bound on the factor by which an exact solve shrinks the error, as |∂q/∂d| ≤ ½."""
        return self.phi_max / 2 / self.least_eigenvalue

    @property
    def safe_dt(self) -> float:
        """Below this dt the paper proves contraction (its Theorem 3.1)."""
        beta, phi = self.beta_min, self.phi_max
        return (beta + math.sqrt(beta**2 + 8 * phi)) / (2 * phi) if phi else math.inf

    def warnings(self) -> list[str]:
        if self.dt < self.safe_dt:
            return []
        return [
            f"dt = {self.dt:g} is past {self.safe_dt:.4g}, the bound below which the linear "
            "iteration is proven to contract; it may not converge"
        ]

    def resolve(self, method: str) -> str:
        """The solver that `method` stands for: `auto` is the cheaper one."""
        if method != "auto":
            return method
        return "matrix-free" if self.condition < _CROSSOVER else "cg-amg"

    @property
    def favours_matrix_free(self) -> bool:
        """Whether that solver is several times faster."""
        return self.condition < _CROSSOVER / 10


class LinearSolver(Protocol):
    """What the step needs of a way to solve A e = r."""

    residual: Array
    """Where the step puts r. Dirichlet nodes are never written, and stay 0."""
    margin: tuple[int, int]
    """Rows and columns of `residual` that come before the owned nodes."""
    best_reduction: float
    """The smallest `reduction` that is worth asking for."""

    def correct(self, d: Array, norm: float, reduction: float) -> int:
        """Add e to d, ghosts included, with ‖r - A e‖ about `reduction` times ‖r‖ or less.

        `norm` is ‖r‖. Returns the iterations taken. Collective.
        """

    def close(self) -> None:
        """Collective."""
