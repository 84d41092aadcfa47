"""One time step of the scheme of Kang, Feng, Cheng and Guo. With d = u⁺ - u:

    (v⁺ - v)/dt + β d/dt - (α/2) Δ_h(u⁺ + u) - (σ/dt) Δ_h d = φ q(u, d) + F(t + dt/2) + η
    v⁺ = 2 d/dt - v,        q(u, d) = (cos(u + d) - cos u)/d

Without v⁺ that is A d = b + φ q(u, d). The paper's linear iteration freezes q at the last iterate
and solves with A; here it solves A e = r for the correction e, where r is the residual.
"""

from __future__ import annotations

import math

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.blocks import Grid
from sgmpi.jit.compiling import load
from sgmpi.machine.parallel import raise_first, together
from sgmpi.model.dirichlet import Dirichlet
from sgmpi.model.noise import Noise
from sgmpi.model.source import Forcing, Source
from sgmpi.schemes.implicit import kernels
from sgmpi.schemes.implicit.cg_amg import ConjugateGradients
from sgmpi.schemes.implicit.chebyshev import Chebyshev
from sgmpi.schemes.implicit.matrix import LinearSolver, StepMatrix

_ROUND_OFF = 2 * float(np.finfo(float).eps)
# Below this, the squares in a norm lose their digits.
_UNDERFLOW = 1e-140
# A small dt makes the first guess look converged, though its error repeats in every step.
_LEAST_GAIN = 1e-4
# Places in the array that each iteration sums over the ranks, after those of kernels.residual.
_FAILED, _VOTE = 5, 6


class Stepper:
    """Owns u, v and the first guess d. All methods are collective."""

    def __init__(
        self,
        case: Case,
        grid: Grid,
        beta: Array,
        phi: Array,
        forcing: Forcing,
        forcing_uses: frozenset[str],
    ) -> None:
        self._case, self._grid = case, grid
        self.system = system = StepMatrix.of(case, grid.extremes(beta), grid.extremes(abs(phi))[1])
        self.method = system.resolve(case.solver.method)
        self.u, self.v, self.d = grid.field(), grid.field(), grid.field()
        self._flat = (self.u.ravel(), self.v.ravel(), self.d.ravel())
        self.step = self.outer = self.inner = 0
        # This rank's share, summed from t = 0.
        self.work = self.dissipated = 0.0

        equation = case.equation
        noise = Noise(case, grid, beta) if equation.temperature > 0 else None
        with together(grid.comm):
            self._walls = Dirichlet(case, grid, system, beta, phi)
            self._source = Source(case, grid, forcing, forcing_uses, self._walls, noise)
        self._has_budget = not self._source.is_zero or system.beta_max > 0 or equation.sigma > 0
        self._has_jump = bool(case.x.jump or case.y.jump)
        self._jumps = (grid.x.jumps(1), grid.y.jumps(grid.gy)[:, None])
        solver = Chebyshev if self.method == "matrix-free" else ConjugateGradients
        self._solver: LinearSolver = solver(grid, system, beta)
        self._bounds = (
            case.solver.tolerance * system.least_eigenvalue,
            system.greatest_eigenvalue + system.phi_max,
        )

        self._sums = np.zeros(7)
        weights, source = (grid.x.weights, grid.y.weights), self._source.values
        alpha_h2 = (equation.alpha * per_h2 for per_h2 in grid.inverse_h2)
        self._residual_arguments = (
            *(self.u, self.v, self.d, np.zeros(grid.shape), system.shift(beta), phi, source),
            *(*weights, grid.gy, grid.free),
            (2 / case.dt, *alpha_h2, system.cx, system.cy),
            *(self._solver.residual, self._solver.margin, np.zeros(grid.x.size), self._sums),
        )
        self._budget_arguments = (
            *(self.d, beta, source, *weights, (grid.x.edges, grid.y.edges)),
            *(grid.gy, grid.free, equation.sigma),
        )
        load(grid.comm, kernels.residual, *self._residual_arguments, 0.0, True)
        load(grid.comm, kernels.finish, *self._flat, 0.0, 0.0)
        if self._has_budget:
            load(grid.comm, kernels.step_budget, *self._budget_arguments, 0.0)
        self._walls.load()

    def start(self) -> float:
        """Call after setting `step` and the owned nodes of u, v and d.

        Returns the largest change that the Dirichlet data made to u.
        """
        self._exchange_u()
        self._grid.exchange(self.v)
        self._grid.exchange(self.d)
        with together(self._grid.comm):
            change = self._walls.start(self.step * self._case.dt, *self._flat)
        return self._grid.extremes(np.array(change))[1]

    def advance(self, vote: int = 0) -> int:
        """Take one step. Returns the sum of the ranks' votes, which rides on its reductions."""
        source, walls = self._source, self._walls
        failure = None
        try:
            source.prepare(self.step)
            if walls.moving:
                walls.prepare(self.step, self._flat[0], source.flat)
        except CaseError as error:
            failure = SolverError(str(error))
        scale, votes = self._iterate(failure, vote)

        if self._has_budget:
            if walls.moving:
                self.work += walls.work(*self._flat, scale)
            work, loss = kernels.step_budget(*self._budget_arguments, source.uniform)
            self.work += scale * work
            self.dissipated += scale * scale * loss / self._case.dt
        kernels.finish(*self._flat, self._case.dt, scale)
        if self._has_jump:
            self._exchange_u()
        if walls.moving:
            walls.finish(*self._flat)
        self.step += 1
        return votes

    def close(self) -> None:
        self._solver.close()

    def _iterate(self, failure: SolverError | None, vote: int) -> tuple[float, int]:
        """The linear iteration. Returns the factor for d that makes d·r vanish, and the votes.

        d·r is the energy that the step would gain or lose through its residual.
        """
        sums, (per_d, norm_a) = self._sums, self._bounds
        first = norm_b = 0.0
        for iteration in range(self._case.solver.max_iterations + 1):
            kernels.residual(*self._residual_arguments, self._source.uniform, iteration == 0)
            sums[_FAILED], sums[_VOTE] = failure is not None, vote
            rr, dd, dr, dad, bb, failed, votes = self._grid.add_up(sums)
            if failed:
                raise_first(self._grid.comm, failure)
            if not math.isfinite(rr + dd + bb):
                raise self._error("gave a value that is not finite")
            norm, norm_d = math.sqrt(rr), math.sqrt(dd)
            if iteration == 0:
                first, norm_b = norm, math.sqrt(bb)
            floor = _ROUND_OFF * (norm_b + norm_a * norm_d) + _UNDERFLOW
            target = max(floor, min(per_d * norm_d, _LEAST_GAIN * first))
            if norm <= target:
                return 1 + (dr / dad if abs(dr) < 0.5 * dad else 0.0), int(votes)
            if iteration < self._case.solver.max_iterations:
                self.inner += self._solver.correct(self.d, norm, self._reduction(target / norm))
                self.outer += 1
        raise self._error(f"did not converge in {self._case.solver.max_iterations} iterations")

    def _reduction(self, remaining: float) -> float:
        """How tightly to solve next: an equal share of what remains, among the fewest iterations.

        Freezing q leaves an error of its own, so a much tighter solve would be wasted. That error
        is typically half its bound, since cos u is not 1 everywhere and A damps short waves.
        """
        frozen = self.system.contraction / 2
        best = max(frozen, self._solver.best_reduction)
        if best > 0.2:
            return 0.1
        remaining = max(0.8 * remaining, 1e-16)
        share = remaining ** (1 / math.ceil(math.log(remaining) / math.log(best)))
        return max(share - frozen, share / 2)

    def _exchange_u(self) -> None:
        """The node after the last is the first plus the jump."""
        self._grid.exchange(self.u)
        along_x, along_y = self._jumps
        if self._case.x.jump:
            ends = slice(None, None, along_x.size - 1)
            self.u[:, ends] += along_x[ends]
        if self._case.y.jump:
            ends = slice(None, None, along_y.size - 1)
            self.u[ends] += along_y[ends]

    def _error(self, what: str) -> SolverError:
        dt = self._case.dt
        suggestion = min(dt, self.system.safe_dt) / 2
        return SolverError(
            f"the step from t = {self.step * dt:.10g} {what}. "
            f"Try time.dt = {suggestion:.2g} or less"
        )
