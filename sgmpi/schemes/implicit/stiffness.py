"""The linear iteration where A is so stiff that the residual no longer shows the error of d.

Rounding d leaves a residual of ε ‖A‖ ‖d‖, in short waves or in a heavily damped layer. Behind that,
a long wave could hide an error of ε times the condition number. So here the corrections decide: a
step passes when they have died away, and is refused when rounding keeps them from doing so.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import KernelError, Task, run
from sgmpi.jit.vectors import filled, load, store, total, where_above
from sgmpi.model.coefficients import over, row_start
from sgmpi.model.equation import Model
from sgmpi.schemes.implicit import kernels
from sgmpi.schemes.implicit.iteration import (
    LEAST_GAIN,
    NOT_CONVERGED,
    NOT_FINITE,
    ROUND_OFF,
    TOO_STIFF,
    Correction,
    Noise,
    adding_up,
    noise_of,
)
from sgmpi.schemes.implicit.matrix import StepMatrix

_MOST_HIDDEN = 1e-9
"""The relative error of d that the plain rule may let pass as round-off."""
_MOST_CONTRAST = 1e6
"""Of the inertia. Beyond it, the plain rule's norms hardly see the light nodes."""
_WORST = 1e-8
"""The relative error of d that rounding may leave in a step."""
_REDUCTION = 0.01
"""Of each solve, which makes the correction a close measure of the error that it removes."""
_STIFFEST_FOR_AMG = 1e13
"""Beyond this, the assembled diagonal has lost the inertia's part, and the matrix is singular."""
_STIFFEST_FOR_SWEEPS = 1e9
"""Here a step already takes some 300,000 sweeps."""


def is_stiff(model: Model, matrix: StepMatrix) -> bool:
    """Whether the plain stopping rule could accept a step that is not solved."""
    bounds = matrix.bounds
    spread = (matrix.greatest_eigenvalue + bounds.force) / _softest(model, matrix)
    hides = ROUND_OFF * spread > max(_MOST_HIDDEN, model.case.solver.tolerance)
    return hides or bounds.mass * bounds.per_mass > _MOST_CONTRAST


def require_solvable(model: Model, matrix: StepMatrix, solver: str | None) -> None:
    """Refuses a matrix that this solver cannot take, and names one that can."""
    suits_amg = matrix.greatest_coupling / _softest(model, matrix) < _STIFFEST_FOR_AMG
    suits_sweeps = matrix.is_line or matrix.condition < _STIFFEST_FOR_SWEEPS
    if suits_amg if solver == "cg-amg" else suits_sweeps:
        return
    other = ", or --solver cg-amg" * suits_amg
    if model.grid.dimensions == model.grid.reach == 1 and not suits_amg:
        other = ", or --solver matrix-free on one rank"
    raise CaseError(f"the step is too stiff for {solver}: {stiffness_of(matrix)}{other}")


def stiffness_of(matrix: StepMatrix) -> str:
    """The cause and its cures, for a message."""
    bounds, least = matrix.bounds, matrix.least_eigenvalue
    causes = {
        "alpha*(dt/h)^2/inertia": bounds.alpha / 2 / least,
        "sigma*dt/(h^2*inertia)": bounds.sigma / matrix.dt / least,
        "the contrast in beta": matrix.shift(bounds.beta) / least,
        "a load on a side": bounds.load / least,
        "the contrast in the inertia": bounds.mass * bounds.per_mass,
    }
    cause = max(causes, key=causes.__getitem__)
    cure = "Use fewer cells or a shorter time.dt" if "dt" in cause else "Make that less extreme"
    return f"its matrix has a condition number of {causes[cause]:.1e}, from {cause}. {cure}"


def _tension(model: Model, matrix: StepMatrix) -> float:
    """What Dirichlet sides add to the least eigenvalue of A's stencil, where that is known."""
    alpha, sigma = model.medium.alpha, model.medium.sigma
    if not (isinstance(alpha, float) and isinstance(sigma, float)):
        return 0.0
    waves = (
        2 / part.axis.h * math.sin(math.pi / 4 * sum(part.fixed_ends) / part.axis.cells)
        for part in model.grid.parts
    )
    return (alpha / 2 + sigma / matrix.dt) * sum(k * k for k in waves)


def _softest(model: Model, matrix: StepMatrix) -> float:
    """A lower bound on the eigenvalues of A over the inertia."""
    return matrix.least_eigenvalue + _tension(model, matrix) / matrix.bounds.mass


class _Sizes(NamedTuple):
    terms: kernels.Terms
    shift: Array
    tension: float
    before: Array
    """d as it was at the last call."""
    squares: Array


class _Iteration(NamedTuple):
    residual: Task
    measure: Task
    correct: Task
    squares: Array
    status: Any
    tolerance: float
    least_eigenvalue: float
    """0 where the residual's norm proves nothing."""
    coupling: float
    noise: Noise
    max_iterations: int


def stiff_iteration(
    model: Model, matrix: StepMatrix, terms: kernels.Terms, shift: Array, by: Correction
) -> Task:
    """Solves for d, from the guess that it holds. `shift` is A's diagonal, but for the stencil.

    Collective.
    """
    solver, bounds, squares = model.case.solver, matrix.bounds, np.zeros(5)
    sizes = _Sizes(terms, shift, _tension(model, matrix), model.layout.field(), squares)
    measure = [Task(_measure, sizes), model.grid.adding_up(squares), adding_up(model, terms.status)]
    is_even = bounds.mass * bounds.per_mass <= _MOST_CONTRAST
    arguments = _Iteration(
        residual=Task(kernels.residual, terms._replace(is_stiff=1)),
        measure=Task.of_all(measure),
        correct=by.task,
        squares=squares,
        status=terms.status,
        tolerance=solver.tolerance,
        least_eigenvalue=matrix.least_eigenvalue * is_even,
        coupling=matrix.greatest_coupling,
        noise=noise_of(model, matrix),
        max_iterations=solver.max_iterations,
    )
    return Task(_iterate, arguments)


@kernel
def _measure(a: _Sizes) -> None:
    """The squared norms of the last correction, of d, of u, and of b over A's diagonal, in which
    all nodes count alike; and that of the diagonal's part of A d, weighted as r is.
    """
    terms, layout, weights = a.terms, a.terms.layout, a.terms.weights
    ee = dd = uu = bb = ss = filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at, w = j * layout.pitch + i, weights.y[j] * load(weights.x, i)
            d, u, shift = (
                load(terms.d, at),
                load(terms.u, at),
                load(a.shift, row_start(a.shift, j) + i),
            )
            e = d - load(a.before, at)
            store(a.before, at, d)
            b = load(terms.b, at) / where_above(shift, 0.0, shift + a.tension, 1.0)
            ee, dd, uu, bb = ee + w * e * e, dd + w * d * d, uu + w * u * u, bb + w * b * b
            ss += over(w * shift * d, terms.mass, j, i) * (shift * d)
    for k, square in enumerate((ee, dd, uu, bb, ss)):
        a.squares[k] = total(square)


@kernel
def _iterate(a: _Iteration) -> None:
    status = a.status[0]
    first, norm_b, before, failure = 0.0, 0.0, math.inf, NOT_CONVERGED
    for count in range(a.max_iterations + 1):
        status.count = count
        run(a.residual)
        run(a.measure)
        status.reductions += 2
        if not math.isfinite(status.rr + status.dd + status.bb):
            failure = NOT_FINITE
            break
        norm, norm_d = math.sqrt(status.rr), math.sqrt(status.dd)
        change = math.sqrt(a.squares[0]) if count else math.inf
        size, size_u = math.sqrt(a.squares[1]), math.sqrt(a.squares[2])
        if count == 0:
            first, norm_b = norm, math.sqrt(status.bb)
        diagonal = math.sqrt(a.squares[4])
        floor = a.noise.per_b * norm_b + ROUND_OFF * (a.coupling * norm_d + diagonal)
        is_small = norm <= floor + a.tolerance * diagonal + a.noise.least + a.noise.most
        # An error below the rounding of u is lost in u + d anyway.
        worst = max(_WORST, a.tolerance) * size + 4 * ROUND_OFF * size_u
        stretch = status.dr / status.djd if status.djd > 0 else 0.0
        proven = min(a.tolerance * a.least_eigenvalue * norm_d, LEAST_GAIN * first)
        has_settled = change <= a.tolerance * size or before <= change <= worst
        if norm <= max(proven, a.noise.least) or (
            is_small and has_settled and abs(stretch) * size <= worst
        ):
            # No iteration sees what was lost in forming b.
            if ROUND_OFF * math.sqrt(a.squares[3]) > worst and norm_b > a.noise.least:
                failure = TOO_STIFF
                break
            status.stretch = stretch if abs(stretch) < 0.5 else 0.0
            return
        before, failure = change, TOO_STIFF if is_small else NOT_CONVERGED
        if count < a.max_iterations:
            status.norm, status.reduction = norm, _REDUCTION
            run(a.correct)
            status.outer += 1
    status.failure = failure
    raise KernelError
