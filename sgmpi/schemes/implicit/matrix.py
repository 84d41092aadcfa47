"""The matrix of the paper's linear iteration, and what is known of it in closed form.

A = 2/dt² + β/dt - (α/2 + σ/dt) Δ_h
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from sgmpi.case import Case
from sgmpi.model.stencil import centre_weight, top_eigenvalue

# The condition number at which the solvers cost the same: Chebyshev's cost grows with its root,
# and AMG's hardly at all. docs/performance.md has the measurement.
_CROSSOVER = 1e4

DEEPEST_HALO = {1: 64, 2: 12}
"""Of `matrix-free`, in 1D and 2D. Deeper ones save no time: the rows in flight leave the cache."""

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
SUBSTEPS = {2: (1.0,), 4: (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)}
"""By the order in time: the lengths, in dt, of the paper's steps that make up one step."""


@dataclass(frozen=True)
class StepMatrix:
    """A on the whole grid: `shift` on the diagonal, less `coupling` times Δ_h."""

    dt: float
    coupling: float
    per_h2: float
    """1/hx² + 1/hy²"""
    order: int
    beta_range: tuple[float, float]
    phi_max: float
    is_line: bool
    """Whether it is tridiagonal, and on one rank."""

    @classmethod
    def of(
        cls,
        case: Case,
        ranks: int,
        beta: tuple[float, float] = (0, 0),
        phi_max: float = 0,
        substep: float | None = None,
    ) -> StepMatrix:
        """`beta` is its least and greatest value, and `phi_max` the greatest |φ|.

        By default it is for the longest substep, which is the hardest to solve.
        """
        dt = case.dt * (substep or max(SUBSTEPS[case.scheme.time_order], key=abs))
        coupling = case.equation.alpha / 2 + case.equation.sigma / dt
        per_h2 = sum(h**-2 for h in case.domain.h)
        is_line = case.dimensions == ranks == case.scheme.reach == 1
        return cls(dt, coupling, per_h2, case.scheme.space_order, beta, phi_max, is_line)

    def shift(self, beta: Any) -> Any:
        return 2 / self.dt**2 + beta / self.dt

    @property
    def diagonal_coupling(self) -> float:
        """A's diagonal, less `shift`."""
        return self.coupling * self.per_h2 * centre_weight(self.order)

    @property
    def greatest_coupling(self) -> float:
        """The top eigenvalue of A - `shift`, whose least is 0."""
        return self.coupling * self.per_h2 * top_eigenvalue(self.order)

    @property
    def least_eigenvalue(self) -> float:
        return min(map(self.shift, self.beta_range))

    @property
    def greatest_eigenvalue(self) -> float:
        return max(map(self.shift, self.beta_range)) + self.greatest_coupling

    @property
    def condition(self) -> float:
        """A bound on the condition number of A scaled by its diagonal."""
        return 1 + self.greatest_coupling / self.least_eigenvalue

    @property
    def contraction(self) -> float:
        """A bound on the factor by which an exact solve shrinks the error, as |∂q/∂d| ≤ ½."""
        return self.phi_max / 2 / self.least_eigenvalue

    def safe_dt(self, dt: float) -> float:
        """The case's dt below which the paper proves contraction (its Theorem 3.1)."""
        beta, phi = self.beta_range[0] if self.dt > 0 else -self.beta_range[1], self.phi_max
        bound = (beta + math.sqrt(beta**2 + 8 * phi)) / (2 * phi) if phi else math.inf
        return bound * dt / abs(self.dt)

    def warnings(self, dt: float) -> list[str]:
        if dt < self.safe_dt(dt):
            return []
        return [
            f"dt = {dt:g} is past {self.safe_dt(dt):.4g}, the bound below which the linear "
            "iteration is proven to contract; it may not converge"
        ]

    def resolve(self, method: str) -> str:
        """The solver that `method` stands for: `auto` is the cheaper one."""
        if method != "auto":
            return method
        return "matrix-free" if self.is_line or self.condition < _CROSSOVER else "cg-amg"

    @property
    def favours_matrix_free(self) -> bool:
        """Whether that solver is several times faster."""
        return self.is_line or self.condition < _CROSSOVER / 10
