"""Solving A e = r in a stack, where A = D - M⁻¹ div(c ∇) and D is diagonal.

If the layers share D, each eigenvector of M has a problem of its own, like that of a single
junction whose c is larger by the square of the mode's speed. The usual solvers take those. So the
few modes that are stiff get many sweeps, and the rest one or two. uneven_layers.py adds what is
needed where the layers differ in D.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sgmpi.backends.cpu.layers import MODES_AT_ONCE, Planes, Transform, transform
from sgmpi.case import Array
from sgmpi.case.stack import eigenvalues, modes
from sgmpi.grid.halo import Halo
from sgmpi.grid.layout import Layout, aligned_zeros, round_up
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.schemes.implicit.cg_amg import conjugate_gradients_in_modes
from sgmpi.schemes.implicit.chebyshev import chebyshev, margin_for
from sgmpi.schemes.implicit.iteration import Correction
from sgmpi.schemes.implicit.matrix import StepMatrix
from sgmpi.schemes.implicit.tridiagonal import tridiagonal
from sgmpi.schemes.implicit.uneven_layers import SharedDiagonal, clearing


def in_modes(
    model: Model, matrix: StepMatrix, shift: Array, d: Array, status: Any, solver: str | None
) -> Correction:
    """Set up this solver for the modes of a stack. Collective."""
    uses_ksp = solver == "cg-amg"
    shared = SharedDiagonal(model, matrix, shift, d, status, in_all_layers=uses_ksp)
    has_sweeps = not (uses_ksp or matrix.is_line)
    halo = Halo(model.grid, margin_for(model, matrix)) if has_sweeps else model.halo
    one_halo = Halo(model.grid.one_layer(), halo.layout.margin)
    layer, r = model.one_layer(), halo.layout.field()
    modal_r = aligned_zeros((model.case.layers, *one_halo.layout.shape))
    modal_e = aligned_zeros((model.case.layers, *layer.layout.shape))
    if uses_ksp:
        nodes = map(layer.layout.nodes_of, (modal_r, modal_e))
        solves = [conjugate_gradients_in_modes(model, matrix, shared.values, shared.status, *nodes)]
    else:
        solves = _for_each_mode(layer, matrix, shared, modal_r, modal_e, one_halo)

    vectors = _padded_modes(model)
    layers, target = Planes.of_layers(r, halo.layout), Planes.of_layers(shared.e, model.layout)
    tasks = [
        halo.exchange("change", r) if has_sweeps else None,  # One message serves all modes.
        _transform(vectors, layers, Planes.of_modes(modal_r), one_halo.layout, adds=False),
        clearing(modal_e),
        *(solve.task for solve in solves),
        _transform(vectors, Planes.of_modes(modal_e), target, layer.layout, adds=True),
        model.halo.exchange("change", shared.e) if uses_ksp else None,
    ]
    best = max(solve.best_reduction for solve in solves)
    renewal = Task.of_all(solve.renewal for solve in solves)
    name = solves[0].preconditioner
    return shared.completed(Correction(Task.of_all(tasks), r, halo.layout, best, renewal, name))


def _for_each_mode(
    layer: Model, matrix: StepMatrix, shared: SharedDiagonal, r: Array, e: Array, halo: Halo
) -> list[Correction]:
    """Return the `matrix-free` solvers. Only the stiffest mode's sweeps count as iterations."""
    assert layer.case.stack
    speeds_squared, solves = 1 / eigenvalues(layer.case.stack), []
    unmetered = layer.one_layer(is_metered=False)
    for mode, speed_squared in enumerate(speeds_squared.tolist()):
        model = layer if mode == speeds_squared.argmax() else unmetered
        problem = model, matrix.of_mode(speed_squared), shared.values, e[mode], shared.status
        if matrix.is_line:
            solves.append(tridiagonal(*problem, r[mode]))
        else:
            solves.append(chebyshev(*problem, given=(halo, r[mode])))
    return solves


def _padded_modes(model: Model) -> Array:
    assert model.case.stack
    count = model.case.layers
    vectors = np.zeros((round_up(count, MODES_AT_ONCE), count))
    vectors[:count] = modes(model.case.stack)
    return vectors


def _transform(vectors: Array, source: Planes, target: Planes, layout: Layout, adds: bool) -> Task:
    """Return a Task that transforms all nodes and ghosts of a layer that has this layout."""
    return Task(transform, Transform(vectors, source, target, *layout.shape, adds))
