"""The paper's linear iteration, and when it stops.

It freezes q at the last iterate and solves with A. Here it solves A e = r for the correction e of
d, where r is the residual, and only as tightly as is of use.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.layout import Layout
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.tasks import KernelError, Task, run
from sgmpi.model.equation import Model
from sgmpi.schemes.implicit.matrix import StepMatrix

ROUND_OFF = 2 * float(np.finfo(float).eps)
# Below this, the squares in a norm lose their digits.
_UNDERFLOW = 1e-140
# A small dt makes the first guess look converged, though its error repeats in every step.
LEAST_GAIN = 1e-4
# How far u may outgrow its first size, before the noise of a formula costs a further correction.
_ROOM = 100

NOT_FINITE, NOT_CONVERGED, TOO_STIFF = 1, 2, 3
COUNTS = ("outer", "inner", "exchanges", "reductions")

_SUMS = ("rr", "dd", "dr", "djd", "bb")
STATUS = np.dtype(
    [(name, np.float64) for name in (*_SUMS, "share_of_q", "norm", "reduction", "stretch")]
    + [(name, np.int64) for name in ("count", "failure", *COUNTS)]
)
"""What the parts of a step tell each other, in an array of one record.

The residual gives ‖r‖², ‖d‖², d·r, d·J d with J = -∂r/∂d, and at `count` 0 ‖b‖². The iteration
gives a correction `norm` and `reduction`, and at its end the `stretch` of d.
"""


class Correction(NamedTuple):
    """A way to solve A e = r."""

    task: Task
    """Adds e to d, ghosts included, with ‖r - A e‖ about `reduction` times `norm`, or less."""
    residual: Array
    """Where it wants r. Dirichlet nodes get 0."""
    layout: Layout
    """Of `residual`."""
    best_reduction: float
    """The smallest `reduction` that is worth asking for; 0 for a solve that is always exact."""
    renewal: Task | None = None
    """To be run whenever A's diagonal has changed, if β changes in time."""


class Noise(NamedTuple):
    """The part of ‖r‖ that no d can remove, besides the rounding of A d."""

    per_b: float
    """For each unit of ‖b‖."""
    least: float
    most: float
    """What passes too, once a correction has gained nothing."""


def noise_of(model: Model, matrix: StepMatrix) -> Noise:
    """A formula rounds u + d, so its Q moves in steps of ε |u V''|; or of ε, where terms of size 1
    cancel in it. The sine's does not.
    """
    if model.potential is None:
        return Noise(ROUND_OFF, _UNDERFLOW, 0.0)
    bounds = matrix.bounds
    unit = 4 * ROUND_OFF * math.sqrt(model.area * bounds.mass)
    # V'' may be 0 at the start, but no step converges where it is much above A.
    force = max(bounds.force, min(bounds.phi, matrix.least_eigenvalue))
    most = unit * force * max(1.0, bounds.u) * (matrix.contraction < 1)
    return Noise(8 * ROUND_OFF, _UNDERFLOW + unit * force * min(1.0, _ROOM * bounds.u), most)


class _Iteration(NamedTuple):
    residual: Task
    add_up: Task
    correct: Task
    status: Any
    tolerance: float
    """Of ‖r‖, relative to ‖d‖."""
    norm_of_a: float
    noise: Noise
    contraction: float
    best_reduction: float
    max_iterations: int


def adding_up(model: Model, status: Any) -> Task:
    """The residual's sums, over the ranks."""
    return model.grid.adding_up(status.view(np.float64)[: len(_SUMS)])


def iteration(
    model: Model, matrix: StepMatrix, status: Any, residual: Task, by: Correction
) -> Task:
    """Solves for d, from the guess that it holds. Collective."""
    solver = model.case.solver
    arguments = _Iteration(
        residual=residual,
        add_up=adding_up(model, status),
        correct=by.task,
        status=status,
        tolerance=solver.tolerance * matrix.least_eigenvalue,
        norm_of_a=matrix.greatest_eigenvalue + matrix.bounds.force,
        noise=noise_of(model, matrix),
        contraction=matrix.contraction,
        best_reduction=by.best_reduction,
        max_iterations=solver.max_iterations,
    )
    return Task(_iterate, arguments)


@kernel
def _iterate(a: _Iteration) -> None:
    status = a.status[0]
    first, norm_b, before = 0.0, 0.0, math.inf
    for count in range(a.max_iterations + 1):
        status.count = count
        run(a.residual)
        run(a.add_up)
        status.reductions += 1
        if not math.isfinite(status.rr + status.dd + status.bb):
            status.failure = NOT_FINITE
            raise KernelError
        norm, norm_d = math.sqrt(status.rr), math.sqrt(status.dd)
        if count == 0:
            first, norm_b = norm, math.sqrt(status.bb)
        floor = a.noise.per_b * norm_b + ROUND_OFF * a.norm_of_a * norm_d + a.noise.least
        target = max(floor, min(a.tolerance * norm_d, LEAST_GAIN * first))
        if norm <= target or before <= norm <= a.noise.most:
            # d·r is the energy that the step would gain through its residual. This makes it 0.
            status.stretch = status.dr / status.djd if abs(status.dr) < 0.5 * status.djd else 0.0
            return
        before = norm
        if count < a.max_iterations:
            if a.best_reduction > 0:
                status.norm = norm
                status.reduction = _reduction(target / norm, a.contraction, a.best_reduction)
            run(a.correct)
            status.outer += 1
    status.failure = NOT_CONVERGED
    raise KernelError


@inline
def _reduction(remaining: float, contraction: float, best: float) -> float:
    """How tightly to solve next: an equal share of what remains, among the fewest iterations.

    Freezing q leaves an error of its own, so a much tighter solve would be wasted. That error
    is typically half its bound, since cos u is not 1 everywhere and A damps short waves.
    """
    frozen = contraction / 2
    best = max(frozen, best)
    if best > 0.2:
        return 0.1
    remaining = max(0.8 * remaining, 1e-16)
    share = remaining ** (1 / math.ceil(math.log(remaining) / math.log(best)))
    return max(share - frozen, share / 2)
