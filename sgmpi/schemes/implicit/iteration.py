"""The paper's linear iteration, and the usual rule for when it stops.

The paper freezes q at the last iterate and solves with A. Here each round solves A e = r for the
correction e of d, where r is the residual, and only as tightly as is of use.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.case.formulas.potential import is_sine
from sgmpi.grid.costs import logged
from sgmpi.grid.layout import Layout
from sgmpi.jit.compiling import kernel, pasted
from sgmpi.jit.tasks import KernelError, Task, run
from sgmpi.model.equation import Model
from sgmpi.model.iteration_rule import passing_norm
from sgmpi.schemes.implicit.matrix import StepMatrix

ROUND_OFF = 2 * float(np.finfo(float).eps)
UNDERFLOW = 1e-140
"""Below this, the squares in a norm lose their digits."""
ROOM = 100
"""How far u may outgrow its first size, before a formula's rounding costs a further correction."""

SOLVED, NOT_FINITE, NOT_CONVERGED, TOO_STIFF = range(4)

RESIDUAL_SUMS = ("rr", "dd", "dr", "djd", "bb")
"""‖r‖², ‖d‖², d·r, d·J d with J = -∂r/∂d, and in the first round ‖b‖²."""
STIFF_SUMS = ("change_squared", "d_squared", "u_squared", "b_squared", "diagonal_squared")
"""The further sums that the rule of stiffness.py needs."""
STATUS = np.dtype(
    [(name, np.float64) for name in (*RESIDUAL_SUMS, *STIFF_SUMS, "djd_of_potential")]
    + [(name, np.float64) for name in ("norm", "first_norm", "norm_b", "before")]
    + [(name, np.float64) for name in ("reduction", "stretch")]
    + [(name, np.int64) for name in ("count", "verdict", "is_final", "failure")]
)
"""What the parts of a step tell each other, in an array of one record.

The residual gives its sums, and the loop the norms of r and b. The rule then gives its `verdict`
on the step as it stands. If that `is_final` it also gives the `stretch` of d, and otherwise the
`reduction` that the next correction should reach. `before` is its memory of the last round.
"""


class Correction(NamedTuple):
    """A way to solve A e = r."""

    task: Task
    """Adds e to d, ghosts included, with ‖r - A e‖ about `reduction` times `norm`, or less."""
    residual: Array
    """The array from which it takes r. Dirichlet nodes get 0."""
    layout: Layout
    """The layout of `residual`."""
    best_reduction: float
    """The smallest `reduction` that is worth asking for; 0 for a solve that is always exact."""
    renewal: Task | None = None
    """Must run whenever A's diagonal has changed, if β changes in time."""
    preconditioner: str | None = None
    """PETSc's name for it, if the solver has one."""


class Rule(NamedTuple):
    """A rule for when the iteration stops."""

    residual: Task
    """Forms r, and this rank's share of the first `sums` entries of the status."""
    sums: int
    judge: Task


class RoundOff(NamedTuple):
    """The part of ‖r‖ that no d can remove, besides the rounding of A d."""

    per_b: float
    """This much comes with each unit of ‖b‖."""
    least: float
    most: float
    """This much passes too, once a correction has gained nothing."""


def round_off_of(model: Model, matrix: StepMatrix) -> RoundOff:
    """A formula rounds u + d, so its force moves in steps of ε |u V''|; or of ε, where terms of
    size 1 cancel in it. The sine's force does not.
    """
    if all(map(is_sine, model.formulas.values())):
        return RoundOff(ROUND_OFF, UNDERFLOW, 0.0)
    bounds = matrix.bounds
    unit = 4 * ROUND_OFF * math.sqrt(model.area * bounds.mass)
    # V'' may be 0 at the start, but no step converges where it is much above A.
    force = max(bounds.force, min(bounds.strength, matrix.least_eigenvalue))
    most = unit * force * max(1.0, bounds.u) * (matrix.contraction < 1)
    return RoundOff(8 * ROUND_OFF, UNDERFLOW + unit * force * min(1.0, ROOM * bounds.u), most)


class _Iteration(NamedTuple):
    residual: Task
    judge: Task
    correct: Task
    max_iterations: int
    status: Any
    meter: Any


def iteration(model: Model, status: Any, rule: Rule, correction: Correction) -> Task:
    """Return a Task that solves for d, from the guess that d holds."""
    sums = model.grid.adding_up(status.view(np.float64)[: rule.sums])
    residual = Task.of_all([logged("Residual", rule.residual), sums])
    correct, most = logged("Solve", correction.task), model.case.solver.max_iterations
    return Task(_iterate, _Iteration(residual, rule.judge, correct, most, status, model.grid.meter))


@kernel
def _iterate(a: _Iteration) -> None:
    status, meter = a.status[0], a.meter[0]
    for count in range(a.max_iterations + 1):
        status.count = count
        run(a.residual)
        meter.reductions += 1
        if not math.isfinite(status.rr + status.dd + status.bb):
            status.verdict = NOT_FINITE
            break
        status.norm = math.sqrt(status.rr)
        if count == 0:
            status.first_norm, status.norm_b = status.norm, math.sqrt(status.bb)
            status.before = math.inf
        run(a.judge)
        if status.is_final or count == a.max_iterations:
            break
        run(a.correct)
        meter.outer += 1
    status.failure = status.verdict
    if status.failure:
        raise KernelError


class _Limits(NamedTuple):
    status: Any
    tolerance: float
    """The ‖r‖ that passes, for each unit of ‖d‖."""
    norm_of_a: float
    round_off: RoundOff
    contraction: float
    best_reduction: float


def usual_rule(
    model: Model, matrix: StepMatrix, status: Any, residual: Task, correction: Correction
) -> Rule:
    """Return the rule by which a step passes when its residual is small."""
    limits = _Limits(
        status=status,
        tolerance=model.case.solver.tolerance * matrix.least_eigenvalue,
        norm_of_a=matrix.greatest_eigenvalue + matrix.bounds.force,
        round_off=round_off_of(model, matrix),
        contraction=matrix.contraction,
        best_reduction=correction.best_reduction,
    )
    return Rule(residual, len(RESIDUAL_SUMS), Task(_judge, limits))


@kernel
def _judge(a: _Limits) -> None:
    status, round_off = a.status[0], a.round_off
    norm, norm_d = status.norm, math.sqrt(status.dd)
    floor = round_off.per_b * status.norm_b + round_off.least
    target = passing_norm(a.tolerance, floor, ROUND_OFF * a.norm_of_a, norm_d, status.first_norm)
    status.is_final = norm <= target or status.before <= norm <= round_off.most
    status.verdict, status.before = SOLVED if status.is_final else NOT_CONVERGED, norm
    if status.is_final:
        # d·r is the energy that the step would gain through its residual. This makes it 0.
        status.stretch = status.dr / status.djd if abs(status.dr) < 0.5 * status.djd else 0.0
    elif a.best_reduction > 0:
        status.reduction = _reduction(target / norm, a.contraction, a.best_reduction)


@pasted
def _reduction(remaining: float, contraction: float, best: float) -> float:
    """Return how tightly to solve next: an equal share of what remains, in the fewest rounds.

    Freezing q leaves an error of its own, so a much tighter solve would be wasted. That error
    is typically half its bound, since cos u is not 1 everywhere and A damps short waves.
    """
    frozen = contraction / 2
    reachable = max(frozen, best)
    if reachable > 0.2:
        return 0.1
    goal = max(0.8 * remaining, 1e-16)
    share = goal ** (1 / math.ceil(math.log(goal) / math.log(reachable)))
    return max(share - frozen, share / 2)
