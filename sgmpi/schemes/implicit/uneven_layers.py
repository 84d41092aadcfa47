"""The implicit step of a stack whose layers differ in A's diagonal D: in β, inertia or a load.

P is A with the middle of D's range over the layers at each node, and modes.py solves with it. With
Δ = A - P, the spectrum of P⁻¹ Δ lies in [-ρ, ρ], where ρ is the greatest |Δ| over that middle.
Chebyshev's iteration then needs no product with A:

    e₁ = P⁻¹ r,    eₖ₊₁ = eₖ₋₁ + ωₖ₊₁ (P⁻¹ (r - Δ eₖ) - eₖ₋₁)
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from sgmpi.backends.cpu.coefficients import value_at
from sgmpi.case import Array, uses
from sgmpi.grid.layout import Layout, aligned_zeros
from sgmpi.grid.messages import summing
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task, run
from sgmpi.jit.vectors import filled, load, store
from sgmpi.model.equation import Model
from sgmpi.schemes.implicit.chebyshev import degree_for
from sgmpi.schemes.implicit.iteration import Correction
from sgmpi.schemes.implicit.matrix import StepMatrix

_BEST_REDUCTION = 1e-6
"""A tighter solve would take more rounds here than the step's own iteration needs for the same."""


class SharedDiagonal:
    """The diagonal of P, in `values`. Making one, and `completed`, are collective.

    The solver for P takes its goal from `status`, and adds its result to the field `e`.
    """

    def __init__(
        self,
        model: Model,
        matrix: StepMatrix,
        shift: Array,
        d: Array,
        status: Any,
        in_all_layers: bool,
    ) -> None:
        """`values` has the layout of a single layer, unless it is wanted `in_all_layers`."""
        self._model, self._shift, self._d, self._step_status = model, shift, d, status
        self.values, self._spread, self._renewal = shift, np.zeros(1), None
        layout, grid = model.layout, model.grid
        self._copies = layout.layers if in_all_layers else 1
        tasks = []
        if len(shift) > 1:
            self.values = aligned_zeros(
                (len(shift) // layout.layers * self._copies, shift.shape[1])
            )
            tasks.append(Task(_find_middle, (shift, self.values, self._spread, layout)))
        Task.of_all(tasks)()
        self._spread[0] = spread = grid.extremes(self._spread)[1]
        # A smaller difference slows the step's iteration less than its own frozen force does.
        self._is_uneven = spread > matrix.contraction / 4
        if model.medium.beta.at:
            self._is_uneven = spread > 0 or "layer" in uses(model.case.equation.beta)
            if self._is_uneven and not grid.is_alone:
                tasks.append(summing(grid.comm, self._spread, grid.meter, MPI.MAX))
            self._renewal = Task.of_all(tasks)
        self.e: Array = layout.field() if self._is_uneven else d
        self.status = status.copy() if self._is_uneven else status

    def completed(self, of_shared: Correction) -> Correction:
        """Return the solver for A, from that for P."""
        renewal = Task.of_all([self._renewal, of_shared.renewal])
        if not self._is_uneven:
            return of_shared._replace(renewal=renewal)
        layout, spread = self._model.layout, self._spread.item()
        arguments = _Iteration(
            solve=of_shared.task,
            r=layout.field(),
            layout=layout,
            shift=self._shift,
            middle=self.values,
            rows_per_middle=layout.layers // self._copies,
            spread=self._spread,
            inner_r=of_shared.residual,
            inner_layout=of_shared.layout,
            solved=self.e,
            e=(layout.field(), layout.field()),
            d=self._d,
            status=self._step_status,
            inner_status=self.status,
        )
        best = max(_BEST_REDUCTION, of_shared.best_reduction * (1 + spread) / (1 - spread))
        task = Task(_iterate, arguments)
        return Correction(task, arguments.r, layout, best, renewal, of_shared.preconditioner)


def clearing(values: Array) -> Task:
    """Return a Task that sets an array to 0."""
    return Task(_clear, (values.ravel(),))


@kernel
def _clear(arguments: tuple[Array]) -> None:
    for at in range(0, arguments[0].size, LANES):
        store(arguments[0], at, filled(0.0))


@kernel
def _find_middle(arguments: tuple[Array, Array, Array, Layout]) -> None:
    """Set P's diagonal, and this rank's ρ."""
    shift, middle, spread, layout = arguments
    layers, copies = layout.layers, len(middle) * layout.layers // len(shift)
    spread[0] = 0.0
    for j in range(layout.top // layers, (layout.top + layout.rows) // layers):
        for i in range(layout.left, layout.left + layout.columns):
            least = greatest = shift[j * layers, i]
            for row in range(j * layers + 1, (j + 1) * layers):
                least, greatest = min(least, shift[row, i]), max(greatest, shift[row, i])
            for row in range(j * copies, (j + 1) * copies):
                middle[row, i] = (least + greatest) / 2
            if least > 0:
                spread[0] = max(spread[0], (greatest - least) / (greatest + least))


class _Iteration(NamedTuple):
    solve: Task
    """Adds P⁻¹ `inner_r` to `solved`."""
    r: Array
    layout: Layout
    shift: Array
    middle: Array
    rows_per_middle: int
    spread: Array
    inner_r: Array
    inner_layout: Layout
    solved: Array
    e: tuple[Array, Array]
    """eₖ for even and for odd k."""
    d: Array
    status: Any
    inner_status: Any


@kernel
def _iterate(a: _Iteration) -> None:
    layout, inner, status, rho = a.layout, a.inner_layout, a.status[0], a.spread[0]
    a.inner_status[0].norm = status.norm
    a.inner_status[0].reduction = 0.5 * status.reduction * (1 - rho) / (1 + rho)
    rounds, omega = degree_for(0.5 * status.reduction, math.acosh(1 / max(rho, 1e-30))), 1.0
    for k in range(rounds):
        now, other = a.e[k % 2], a.e[1 - k % 2]
        for j in range(layout.top, layout.top + layout.rows):
            to = (j - layout.top + inner.top) * inner.pitch + inner.left - layout.left
            for i in range(layout.left, layout.left + layout.columns, LANES):
                r = load(a.r, j * layout.pitch + i)
                if k:
                    excess = value_at(a.shift, j, i) - value_at(a.middle, j // a.rows_per_middle, i)
                    r -= excess * load(now, j * layout.pitch + i)
                store(a.inner_r, to + i, r)
        run(a.solve)
        for at in range(0, a.d.size, LANES):
            e = load(a.solved, at)
            store(a.solved, at, filled(0.0))
            if k:
                e = omega * e + (1 - omega) * load(other, at) if k > 1 else omega * e
            store(other, at, e)
            if k == rounds - 1:
                store(a.d, at, load(a.d, at) + e)
        omega = 1 / (1 - rho * rho * (omega if k else 2.0) / 4)
