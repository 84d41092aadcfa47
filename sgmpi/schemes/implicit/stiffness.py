"""When to stop iterating, if A is so stiff that the residual no longer shows the error of d.

Rounding d leaves a residual of ε ‖A‖ ‖d‖, in short waves or in a heavily damped layer. Behind that,
a long wave could hide an error of ε times the condition number. So here the corrections decide: a
step passes when they have died away, and is refused when rounding keeps them from doing so.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from sgmpi.backends.cpu import implicit as loops
from sgmpi.backends.cpu.coefficients import over, value_at
from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, load, store, total, where_above
from sgmpi.model.equation import Model
from sgmpi.model.iteration_rule import LEAST_GAIN
from sgmpi.model.operator import Weights
from sgmpi.schemes.implicit.iteration import (
    NOT_CONVERGED,
    RESIDUAL_SUMS,
    ROUND_OFF,
    SOLVED,
    STIFF_SUMS,
    TOO_STIFF,
    RoundOff,
    Rule,
    round_off_of,
)
from sgmpi.schemes.implicit.matrix import StepMatrix

MOST_HIDDEN = 1e-9
"""The relative error of d that the usual rule may let pass as round-off."""
MOST_CONTRAST = 1e6
"""Beyond this contrast in the inertia, the usual rule's norms hardly see the light nodes."""
_WORST = 1e-8
"""The relative error of d that rounding may leave in a step."""
_REDUCTION = 0.01
"""Each solve is this tight, so that a correction closely measures the error that it removes."""
_STIFFEST_FOR_AMG = 1e13
"""Beyond this, the assembled diagonal has lost the inertia's part, and the matrix is singular."""
STIFFEST_FOR_SWEEPS = 1e9
"""Here a step already takes some 300,000 sweeps."""


def is_stiff(model: Model, matrix: StepMatrix) -> bool:
    """Whether the usual stopping rule could accept a step that is not solved."""
    bounds = matrix.bounds
    spread = (matrix.greatest_eigenvalue + bounds.force) / _softest(model, matrix)
    hides = ROUND_OFF * spread > max(MOST_HIDDEN, model.case.solver.tolerance)
    return hides or bounds.mass * bounds.per_mass > MOST_CONTRAST


def require_solvable(model: Model, matrix: StepMatrix, solver: str | None) -> None:
    """Refuse a matrix that this solver cannot take, and name a solver that can."""
    suits_amg = matrix.greatest_coupling / _softest(model, matrix) < _STIFFEST_FOR_AMG
    suits_sweeps = matrix.is_line or matrix.condition < STIFFEST_FOR_SWEEPS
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
        "stack.coupling": matrix.speeds_squared[1],
        "the contrast in beta": matrix.shift(bounds.beta) / least,
        "a load on a side": bounds.load / least,
        "the contrast in the inertia": bounds.mass * bounds.per_mass,
    }
    cause = max(causes, key=causes.__getitem__)
    cure = "Use fewer cells or a shorter time.dt" if "dt" in cause else "Make that less extreme"
    return f"its matrix has a condition number of {causes[cause]:.1e}, from {cause}. {cure}"


def least_tension(model: Model, matrix: StepMatrix) -> float:
    """What Dirichlet sides add to the least eigenvalue of A's stencil, where that is known."""
    alpha, sigma = model.medium.alpha, model.medium.sigma
    if not (isinstance(alpha, float) and isinstance(sigma, float)):
        return 0.0
    waves = (
        2 / part.axis.h * math.sin(math.pi / 4 * sum(part.fixed_ends) / part.axis.cells)
        for part in model.grid.parts
    )
    return matrix.speeds_squared[0] * (alpha / 2 + sigma / matrix.dt) * sum(k * k for k in waves)


def _softest(model: Model, matrix: StepMatrix) -> float:
    """A lower bound on the eigenvalues of A over the inertia."""
    return matrix.least_eigenvalue + least_tension(model, matrix) / matrix.bounds.mass


class _Sizes(NamedTuple):
    u: Array
    d: Array
    b: Array
    before: Array
    """d as it was at the last call."""
    shift: Array
    tension: float
    mass: Array | None
    layout: Layout
    weights: Weights
    status: Any


class _Limits(NamedTuple):
    status: Any
    tolerance: float
    least_eigenvalue: float
    """0 where the residual's norm proves nothing."""
    coupling: float
    round_off: RoundOff


def stiff_rule(model: Model, matrix: StepMatrix, residual: loops.Residual, shift: Array) -> Rule:
    """`shift` is the diagonal of A, without the stencil's part."""
    step, layout = residual.step, model.layout
    fields = step.u, step.d, residual.b, layout.field(), shift
    weights = model.operator.weights
    sizes = _Sizes(*fields, least_tension(model, matrix), model.mass, layout, weights, step.status)
    exact = residual._replace(matrix=residual.matrix._replace(is_stiff=1))
    tasks = Task.of_all([Task(loops.residual, exact), Task(_measure, sizes)])
    return rule_of_corrections(model, matrix, step.status, tasks)


def rule_of_corrections(model: Model, matrix: StepMatrix, status: Any, residual: Task) -> Rule:
    """Return the rule for a `residual` that also gives the STIFF_SUMS."""
    bounds = matrix.bounds
    is_even = bounds.mass * bounds.per_mass <= MOST_CONTRAST
    limits = _Limits(
        status=status,
        tolerance=model.case.solver.tolerance,
        least_eigenvalue=matrix.least_eigenvalue * is_even,
        coupling=matrix.greatest_coupling,
        round_off=round_off_of(model, matrix),
    )
    return Rule(residual, len(RESIDUAL_SUMS + STIFF_SUMS), Task(_judge, limits))


@kernel
def _measure(a: _Sizes) -> None:
    """Sum the squares of the last correction, of d, of u, and of b over the diagonal of A.

    All nodes count alike in those. The diagonal's part of A d is weighted as r is.
    """
    layout, status = a.layout, a.status[0]
    ee = dd = uu = bb = ss = filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at, w = j * layout.pitch + i, a.weights.y[j] * load(a.weights.x, i)
            d, u, shift = load(a.d, at), load(a.u, at), value_at(a.shift, j, i)
            e = d - load(a.before, at)
            store(a.before, at, d)
            b = load(a.b, at) / where_above(shift, 0.0, shift + a.tension, 1.0)
            ee, dd, uu, bb = ee + w * e * e, dd + w * d * d, uu + w * u * u, bb + w * b * b
            ss += over(w * shift * d, a.mass, j, i) * (shift * d)
    status.change_squared, status.d_squared, status.u_squared = total(ee), total(dd), total(uu)
    status.b_squared, status.diagonal_squared = total(bb), total(ss)


@kernel
def _judge(a: _Limits) -> None:
    status, round_off = a.status[0], a.round_off
    norm, norm_d = status.norm, math.sqrt(status.dd)
    change = math.sqrt(status.change_squared) if status.count else math.inf
    size, diagonal = math.sqrt(status.d_squared), math.sqrt(status.diagonal_squared)
    floor = round_off.per_b * status.norm_b + ROUND_OFF * (a.coupling * norm_d + diagonal)
    is_small = norm <= floor + a.tolerance * diagonal + round_off.least + round_off.most
    # An error below the rounding of u is lost in u + d anyway.
    worst = max(_WORST, a.tolerance) * size + 4 * ROUND_OFF * math.sqrt(status.u_squared)
    stretch = status.dr / status.djd if status.djd > 0 else 0.0
    proven = min(a.tolerance * a.least_eigenvalue * norm_d, LEAST_GAIN * status.first_norm)
    has_settled = change <= a.tolerance * size or status.before <= change <= worst
    status.is_final = norm <= max(proven, round_off.least) or (
        is_small and has_settled and abs(stretch) * size <= worst
    )
    if status.is_final:
        # No iteration sees what was lost in forming b.
        lost = ROUND_OFF * math.sqrt(status.b_squared)
        status.verdict = TOO_STIFF if lost > worst and status.norm_b > round_off.least else SOLVED
        status.stretch = stretch if abs(stretch) < 0.5 else 0.0
    else:
        status.verdict = TOO_STIFF if is_small else NOT_CONVERGED
        status.before, status.reduction = change, _REDUCTION
