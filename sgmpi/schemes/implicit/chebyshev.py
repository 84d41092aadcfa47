"""The `matrix-free` solver: Chebyshev iteration for A e = r, which needs no dot product.

With D the diagonal of A, and N = D - A, whose scaled spectrum lies in [-ρ, ρ]:

    e₁ = D⁻¹ r,    eₖ₊₁ = eₖ₋₁ + ωₖ₊₁ (D⁻¹ (r + N eₖ) - eₖ₋₁)

leaves 1/Tₖ(1/ρ) of the error. The step forms r in double precision and checks the outcome, so
the sweeps can run in single precision with no loss of accuracy.
"""

from __future__ import annotations

import math

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.blocks import Grid
from sgmpi.grid.halo import Halo
from sgmpi.jit.compiling import load
from sgmpi.schemes.implicit.matrix import StepMatrix
from sgmpi.schemes.implicit.wavefront import sweep, workspace

# Rounding in the sweeps leaves a residual of about this many ε times the condition number.
_ROUNDING = 4
# Deeper halos save no time: the rows in flight leave the cache, and the overlap grows.
_DEEPEST = {1: 64, 2: 12}


class Chebyshev:
    """A LinearSolver. Making one is collective."""

    def __init__(self, grid: Grid, system: StepMatrix, beta: Array) -> None:
        kappa = system.condition
        dtype = np.float32 if _ROUNDING * np.finfo(np.float32).eps * kappa < 0.01 else np.float64
        self.best_reduction = _ROUNDING * float(np.finfo(dtype).eps) * kappa
        self._rho = (kappa - 1) / (kappa + 1)
        self._decay = math.acosh(1 / max(self._rho, 1e-30))

        most = self._degree(max(self.best_reduction, system.contraction / 4))
        smallest_block = min(span.sizes[-1] for span in (grid.x, grid.y)[: 1 + grid.gy])
        depth = min(max(most, 2), _DEEPEST[1 + grid.gy], max(4, smallest_block // 2))
        self._halo = Halo(grid, depth)
        self._sweeps_per_pass = depth - 1  # One layer is left for the ghosts of d.
        self.margin = self._halo.margin
        self.residual = np.zeros(self._halo.shape)
        self._omega = self._weights(self._degree(self.best_reduction)).astype(dtype)
        # (eₖ₋₁, eₖ) between passes, twice: a pass reads its neighbours' old values as it writes.
        # These pages are not touched, and take no memory, while one pass is enough.
        self._states = tuple(np.zeros((2, *self._halo.shape), dtype) for _ in range(2))

        # In units of A's greatest diagonal entry, so that single precision cannot overflow.
        self._unit = float(system.shift(system.beta_max)) + 2 * (system.cx + system.cy)
        self._operator = (
            self._inverse_diagonal(grid, system, beta).astype(dtype),
            ~grid.y.is_fixed(self.margin[0]),
            dtype(system.cx / self._unit),
            dtype(system.cy / self._unit),
            self.margin,
            workspace(self._halo.shape[1], depth, grid.gy, dtype),
        )
        arguments = (self.residual, self.residual, *self._states, self._omega, 0, 0, 0, 1.0, 1.0)
        load(grid.comm, sweep, *self._operator, *arguments)

    def correct(self, d: Array, norm: float, reduction: float) -> int:
        degree = min(self._degree(reduction), self._omega.size + 1)
        scale = 2.0 ** -math.frexp(norm)[1]
        old, new = self._states
        self._halo.exchange(self.residual)
        done, total = 0, degree - 1
        while True:
            upto = min(done + self._sweeps_per_pass, total)
            sweep(
                *self._operator,
                *(self.residual, d, old, new, self._omega),
                *(done, upto, total, scale, 1 / (scale * self._unit)),
            )
            if upto == total:
                return degree
            self._halo.exchange(new[0], new[1])
            done, old, new = upto, new, old

    def close(self) -> None:
        self._halo.close()

    def _degree(self, reduction: float) -> int:
        return max(1, math.ceil(math.acosh(max(1.0, 1 / reduction)) / self._decay))

    def _weights(self, degree: int) -> Array:
        """ω₂, ω₃, …"""
        omega = [2.0]
        for _ in range(degree):
            omega.append(1 / (1 - self._rho**2 * omega[-1] / 4))
        return np.array(omega[1:])

    def _inverse_diagonal(self, grid: Grid, system: StepMatrix, beta: Array) -> Array:
        """D⁻¹ with its halo, 0 in Dirichlet columns; a single row if all rows are alike."""
        inverse = np.zeros(self._halo.shape)
        inverse[self._halo.owned] = self._unit / (system.shift(beta) + 2 * (system.cx + system.cy))
        self._halo.exchange(inverse)
        inverse[:, grid.x.is_fixed(self.margin[1])] = 0
        return inverse[:1] if (inverse == inverse[0]).all() else inverse
