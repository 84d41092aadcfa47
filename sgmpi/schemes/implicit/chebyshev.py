"""The `matrix-free` solver: Chebyshev iteration for A e = r, which needs no dot product.

With D the middle of A's spectrum at each node, which at order 2 is its diagonal, and N = D - A,
whose scaled spectrum lies in [-ρ, ρ]:

    e₁ = D⁻¹ r,    eₖ₊₁ = eₖ₋₁ + ωₖ₊₁ (D⁻¹ (r + N eₖ) - eₖ₋₁)

leaves 1/Tₖ(1/ρ) of the error. The step forms r in double precision and checks the outcome, so
the sweeps can run in single precision with no loss of accuracy.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.halo import Halo
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.tasks import Task, run
from sgmpi.model.equation import Model
from sgmpi.schemes.implicit.iteration import Correction
from sgmpi.schemes.implicit.matrix import DEEPEST_HALO, StepMatrix
from sgmpi.schemes.implicit.wavefront import PASS, Sweeps, relax, workspace

# Rounding in the sweeps leaves a residual of about this many ε times the condition number.
_ROUNDING = 4


class _Solve(NamedTuple):
    exchange_residual: Task
    relax: Task
    exchange_states: tuple[Task, Task]
    this_pass: Any
    sweeps_per_pass: int
    most_sweeps: int
    decay: float
    unit: float
    status: Any


def chebyshev(model: Model, matrix: StepMatrix, d: Array, status: Any) -> Correction:
    """Collective."""
    grid, kappa = model.grid, matrix.condition
    dtype = np.float32 if _ROUNDING * np.finfo(np.float32).eps * kappa < 0.01 else np.float64
    best = _ROUNDING * float(np.finfo(dtype).eps) * kappa
    rho = (kappa - 1) / (kappa + 1)
    decay = math.acosh(1 / max(rho, 1e-30))

    # Each sweep spoils `reach` layers of the halo, and as many are left for the ghosts of d.
    deepest = min(DEEPEST_HALO[grid.dimensions], *(max(4, p.sizes[-1] // 2) for p in grid.parts))
    usual = _degree.py_func(max(best, matrix.contraction / 4), decay)
    layers = max(2, min(usual, deepest // grid.reach))
    halo = Halo(grid, layers * grid.reach)
    r, this_pass = halo.layout.field(), np.zeros(1, PASS)
    # (eₖ₋₁, eₖ) between passes, twice: a pass reads its neighbours' old values as it writes.
    # These pages are not touched, and take no memory, while one pass is enough.
    states = np.zeros((2, 2, *r.shape), dtype)

    # In units of D's greatest entry, so that single precision cannot overflow.
    middle = matrix.greatest_coupling / 2
    unit = matrix.greatest_eigenvalue - middle
    sweeps = Sweeps(
        r=r,
        layout=halo.layout,
        d=d,
        d_layout=model.layout,
        inverse=_inverse(model, halo, unit / (matrix.shift(model.beta) + middle)).astype(dtype),
        row_is_free=~grid.y.is_fixed(halo.layout.top),
        stencil=model.operator.stencil(matrix.coupling / unit),
        centre=(middle - matrix.diagonal_coupling) / unit,
        omega=_weights(rho, _degree.py_func(best, decay)).astype(dtype),
        states=states,
        rings=workspace(halo.layout, dtype),
        this_pass=this_pass,
    )
    solve = _Solve(
        exchange_residual=halo.exchange("change", r),
        relax=Task(relax, sweeps),
        exchange_states=(halo.exchange("change", *states[0]), halo.exchange("change", *states[1])),
        this_pass=this_pass,
        sweeps_per_pass=layers - 1,
        most_sweeps=sweeps.omega.size,
        decay=decay,
        unit=unit,
        status=status,
    )
    return Correction(Task(_solve, solve), r, halo.layout, best)


@kernel
def _solve(a: _Solve) -> None:
    status, this = a.status[0], a.this_pass[0]
    this.total = min(_degree(status.reduction, a.decay) - 1, a.most_sweeps)
    this.scale = math.ldexp(1.0, -math.frexp(status.norm)[1])
    this.unscale = 1 / (this.scale * a.unit)
    this.done = this.old = 0
    status.inner += this.total + 1
    run(a.exchange_residual)
    while True:
        status.exchanges += 1
        this.upto = min(this.done + a.sweeps_per_pass, this.total)
        run(a.relax)
        if this.upto == this.total:
            return
        this.done, this.old = this.upto, 1 - this.old
        run(a.exchange_states[this.old])


@inline
def _degree(reduction: float, decay: float) -> int:
    return max(1, math.ceil(math.acosh(max(1.0, 1 / reduction)) / decay))


def _weights(rho: float, count: int) -> Array:
    """ω₂, ω₃, …"""
    omega = [2.0]
    for _ in range(count):
        omega.append(1 / (1 - rho**2 * omega[-1] / 4))
    return np.array(omega[1:])


def _inverse(model: Model, halo: Halo, values: Array) -> Array:
    """A coefficient with the deep halo, 0 in Dirichlet columns; one row if all rows are alike."""
    layout = halo.layout
    inverse = halo.coefficient(model.layout.nodes_of(values))
    inverse[:, layout.window(layout.margin)[1]] *= ~model.grid.x.is_fixed(layout.margin)
    return inverse
