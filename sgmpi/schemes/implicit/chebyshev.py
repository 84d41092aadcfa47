"""The `matrix-free` solver: Chebyshev iteration for A e = r, which needs no dot product.

With D the middle of A's spectrum at each node, which at order 2 is its diagonal, and N = D - A,
whose scaled spectrum lies in [-ρ, ρ]:

    e₁ = D⁻¹ r,    eₖ₊₁ = eₖ₋₁ + ωₖ₊₁ (D⁻¹ (r + N eₖ) - eₖ₋₁)

leaves 1/Tₖ(1/ρ) of the error. The step forms r in double precision and checks the outcome, so
the sweeps can run in single precision with no loss of accuracy.

As the smoother of `cg-amg`, the sweeps take a larger D: the middle of the spectrum's upper part.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu.wavefront import PASS, Sweeps, relax, workspace
from sgmpi.case import Array
from sgmpi.grid.blocks import Grid
from sgmpi.grid.halo import Halo
from sgmpi.grid.layout import Layout
from sgmpi.jit.compiling import kernel, pasted
from sgmpi.jit.tasks import Task, run
from sgmpi.model.equation import Model
from sgmpi.model.medium import ratio_or_zero
from sgmpi.model.operator import Edges, Stencil
from sgmpi.model.stencil import edge_weights, top_eigenvalue
from sgmpi.schemes.implicit.iteration import Correction
from sgmpi.schemes.implicit.matrix import DEEPEST_HALO, StepMatrix
from sgmpi.schemes.implicit.stiffness import is_stiff

# Rounding in the sweeps leaves a residual of about this many ε times the condition number.
_ROUNDING = 4
_POWER_ITERATIONS = 8
"""Each spoils a layer of the medium's ghosts."""


class _Solve(NamedTuple):
    exchange_residual: Task
    relax: Task
    exchange_states: tuple[Task, Task]
    this_pass: Any
    sweeps_per_pass: int
    most_sweeps: int
    decay: float
    unit: float
    root_mass: float
    status: Any
    meter: Any


class Smoothing(NamedTuple):
    """How multigrid uses the sweeps: they damp the short waves, and leave the long ones."""

    band: float
    """The top of the spectrum over the least eigenvalue that they damp."""
    reduction: float
    """What they leave of those waves."""


class Tuning(NamedTuple):
    """What the sweeps take from the spectrum of A."""

    dtype: Any
    best: float
    """The least share of the residual that rounding lets them leave."""
    damping: float
    decay: float
    degree: int
    """That of the usual solve."""
    omega: Array
    unit: float
    """D's greatest entry. In this unit, single precision cannot overflow."""


def tuning_of(model: Model, matrix: StepMatrix, smoothing: Smoothing | None = None) -> Tuning:
    """Collective."""
    kappa = matrix.condition if model.operator.is_uniform else _condition(model, matrix)
    is_mild = _ROUNDING * np.finfo(np.float32).eps * kappa < 0.01 and not is_stiff(model, matrix)
    dtype = np.float32 if is_mild else np.float64
    best = _ROUNDING * float(np.finfo(dtype).eps) * kappa
    band, usual = kappa, max(best, matrix.contraction / 4)
    if smoothing:
        band, usual = min(kappa, smoothing.band), smoothing.reduction
    damping, decay = (1 + 1 / kappa) / (1 + 1 / band), _decay(band)
    omega = _weights((band - 1) / (band + 1), degree_for.py_func(best, decay))
    unit = (matrix.greatest_eigenvalue - matrix.greatest_coupling / 2) * matrix.bounds.mass
    return Tuning(dtype, best, damping, decay, degree_for.py_func(usual, decay), omega, unit)


def chebyshev(
    model: Model,
    matrix: StepMatrix,
    shift: Array,
    d: Array,
    status: Any,
    smoothing: Smoothing | None = None,
    given: tuple[Halo, Array] | None = None,
) -> Correction:
    """Set up the sweeps as a solver, or else as a smoother. Collective.

    `given` are a halo of `margin_for`, and the field of r, whose ghosts the caller then fills.
    """
    grid = model.grid
    dtype, best, damping, decay, degree, omega, unit = tuning_of(model, matrix, smoothing)
    halo = given[0] if given else Halo(grid, _margin(grid, degree))
    r, this_pass = given[1] if given else halo.layout.field(), np.zeros(1, PASS)
    layers = halo.layout.margin // grid.reach
    # (eₖ₋₁, eₖ) between passes, twice: a pass reads its neighbours' old values as it writes.
    # These pages are not touched, and take no memory, while one pass is enough.
    states = np.zeros((2, 2, *r.shape), dtype)

    stencil, middle = _off_diagonal(model, matrix, halo.layout, unit, dtype)
    inverse, renewal = _inverse(model, halo, shift, middle, damping * unit, dtype)
    sweeps = Sweeps(
        r=r,
        layout=halo.layout,
        d=d,
        d_layout=model.layout,
        inverse=inverse,
        row_is_free=~grid.y.is_fixed(halo.layout.top),
        stencil=stencil,
        centre=middle / unit - stencil.diagonal if isinstance(stencil, Stencil) else 0.0,
        kept=1 - damping,
        omega=omega.astype(dtype),
        states=states,
        rings=workspace(halo.layout, dtype, isinstance(stencil, Edges)),
        this_pass=this_pass,
    )
    exchange_residual = Task.of_all([]) if given else halo.exchange("change", r)
    between_passes = [exchange_residual] * 2  # A smoother of one pass has no use for these.
    if not smoothing or degree > layers:
        between_passes = [halo.exchange("change", *state) for state in states]
    solve = _Solve(
        exchange_residual=exchange_residual,
        relax=Task(relax, sweeps),
        exchange_states=(between_passes[0], between_passes[1]),
        this_pass=this_pass,
        sweeps_per_pass=layers - 1,
        most_sweeps=sweeps.omega.size,
        decay=decay,
        unit=unit,
        root_mass=math.sqrt(matrix.bounds.mass),
        status=status,
        meter=grid.meter.copy() if smoothing else grid.meter,  # A smoother's are no iterations.
    )
    task = Task(_solve, solve)
    if isinstance(stencil, Edges):
        # A mirror swaps a ghost's edges, and with them the rounding of its sum.
        task = Task.of_all([task, model.halo.completion("change", d)])
    return Correction(task, r, halo.layout, best, renewal)


def margin_for(model: Model, matrix: StepMatrix) -> int:
    """Return the depth of halo that suits the usual solve with this matrix."""
    usual = max(matrix.contraction / 4, float(np.finfo(np.float32).eps))
    return _margin(model.grid, degree_for.py_func(usual, _decay(matrix.condition)))


def _margin(grid: Grid, degree: int) -> int:
    """Each sweep spoils `reach` layers of the halo, and as many are left for the ghosts of d."""
    deepest = min(DEEPEST_HALO[grid.dimensions], *(max(4, p.sizes[-1] // 2) for p in grid.parts))
    return grid.reach * max(2, min(degree, deepest // grid.reach))


def _decay(band: float) -> float:
    """Return the rate at which sweeps reduce the error, in a spectrum of this condition number."""
    return math.acosh(1 / max((band - 1) / (band + 1), 1e-30))


@kernel
def _solve(a: _Solve) -> None:
    status, this = a.status[0], a.this_pass[0]
    this.total = min(degree_for(status.reduction, a.decay) - 1, a.most_sweeps)
    this.scale = math.ldexp(1.0, -math.frexp(status.norm * a.root_mass)[1])
    this.unscale = 1 / (this.scale * a.unit)
    this.done = this.old = 0
    a.meter[0].inner += this.total + 1
    run(a.exchange_residual)
    while True:
        this.upto = min(this.done + a.sweeps_per_pass, this.total)
        run(a.relax)
        if this.upto == this.total:
            return
        this.done, this.old = this.upto, 1 - this.old
        run(a.exchange_states[this.old])


@pasted
def degree_for(reduction: float, decay: float) -> int:
    return max(1, math.ceil(math.acosh(max(1.0, 1 / reduction)) / decay))


def _condition(model: Model, matrix: StepMatrix) -> float:
    """Return a closer bound than the matrix's own, in which the stiffest cell counts everywhere.

    For any positive x, ρ is at most the greatest (N x)/(D x). A few power iterations within the
    medium's ghosts give a good x. Collective.
    """
    medium = model.medium
    along_x, along_y = edges = model.operator.conductances(*matrix.coupling, max(medium.depth))
    diagonal = edges.diagonal() + matrix.least_eigenvalue * medium.least_mass
    per_diagonal = ratio_or_zero(1, diagonal)
    x = np.ones(np.add(diagonal.shape, 2))
    for _ in range(_POWER_ITERATIONS):
        image = along_x[:, :-1] * x[1:-1, :-2] + along_x[:, 1:] * x[1:-1, 2:]
        image += along_y[:-1] * x[:-2, 1:-1] + along_y[1:] * x[2:, 1:-1]
        np.multiply(image, per_diagonal, out=image)
        rho = medium.cut(image) / medium.cut(x[1:-1, 1:-1])
        x[1:-1, 1:-1] += 2 * image  # With a part of x itself, since the grid has two colours.
    greatest = min(model.grid.extremes(rho)[1], 1 - 1e-15)
    return min(matrix.condition, (1 + greatest) / (1 - greatest))


def _weights(rho: float, count: int) -> Array:
    """ω₂, ω₃, …"""
    omega = [2.0]
    for _ in range(count):
        omega.append(1 / (1 - rho**2 * omega[-1] / 4))
    return np.array(omega[1:])


def _off_diagonal(
    model: Model, matrix: StepMatrix, layout: Layout, unit: float, dtype: Any
) -> tuple[Stencil | Edges, Any]:
    """Return N's stencil in that unit, and the stencil's part of D on the owned nodes."""
    operator, (of_alpha, of_sigma) = model.operator, matrix.coupling
    middle = middle_of(model, matrix, unit)
    if operator.is_uniform:
        return operator.stencil(of_alpha / unit, of_sigma / unit), middle
    east, north = (
        c.astype(dtype).ravel() for c in operator.edges(layout, of_alpha / unit, of_sigma / unit)
    )
    return Edges(east, north, 1.0, 0, (0,), (0,)), middle


def middle_of(model: Model, matrix: StepMatrix, unit: float, ghosts: int = 0) -> Any:
    """Return the stencil's part of D. It is rounded as N's weights in that unit are."""
    operator, (of_alpha, of_sigma) = model.operator, matrix.coupling
    if not operator.is_uniform:
        return operator.conductances(of_alpha, of_sigma, ghosts).diagonal()
    stencil: Any = operator.stencil(of_alpha / unit, of_sigma / unit)
    nearest = (stencil.x[0] + stencil.y[0]) / edge_weights(operator.order)[0]
    return top_eigenvalue(operator.order) / 2 * unit * nearest


class _Inverse(NamedTuple):
    inverse: Any
    layout: Layout
    shift: Array
    middle: Array
    near: Layout
    """That of `shift` and `middle`."""
    is_free: Array
    unit: float


def _inverse(
    model: Model, halo: Halo, shift: Array, middle: Any, unit: float, dtype: type
) -> tuple[Any, Task | None]:
    """Return `unit` D⁻¹ with the deep halo, and a Task that renews it if β changes.

    It is 0 in Dirichlet columns and outside the region.
    """
    near, layout = model.layout, halo.layout
    if model.medium.beta.at:
        inverse, is_free = layout.field(dtype), model.operator.weights.free_x
        arguments = _Inverse(inverse, layout, shift, near.coefficient(middle), near, is_free, unit)
        return inverse, Task.of_all(
            [Task(_invert, arguments), halo.exchange("coefficient", inverse)]
        )
    diagonal = near.nodes_of(shift) + middle
    inverse = halo.coefficient(ratio_or_zero(unit, diagonal))
    inverse[:, layout.window(layout.margin)[1]] *= ~model.grid.x.is_fixed(layout.margin)
    return inverse.astype(dtype), None


@kernel
def _invert(a: _Inverse) -> None:
    near, layout = a.near, a.layout
    for j in range(layout.rows):
        shift = a.shift[near.top + j if len(a.shift) > 1 else 0, near.left :]
        middle = a.middle[near.top + j if len(a.middle) > 1 else 0, near.left :]
        row, is_free = a.inverse[layout.top + j, layout.left :], a.is_free[near.left :]
        for i in range(layout.columns):
            diagonal = shift[i] + middle[i]
            row[i] = is_free[i] * a.unit / diagonal if diagonal > 0 else 0.0
