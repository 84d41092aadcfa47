"""The textbook way to take the paper's step, on the periodic ring and one rank.

The unknown is u⁺, the first guess u + dt v, and the terms are NumPy. CG with PETSc's default GAMG
solves to 1e-12 from the last iterate, until iterates differ by 1e-12 at every node.
"""

from __future__ import annotations

import time

import numpy as np
from petsc4py import PETSc

from sgmpi.model.assembly import assemble
from sgmpi.running.integrator import Integrator


def textbook_steps(start: Integrator, steps: int) -> tuple[float, np.ndarray]:
    """The seconds that the steps take, without set-up, and the u that they reach."""
    dt, h = start.case.dt, start.case.x.h
    u, v = (start.state.nodes[name].copy() for name in "uv")
    model, a = start.model, start.scheme.matrix
    matrix = assemble(model, model.operator, a.coupling, a.shift(model.beta), 1.0)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    unknown, rhs = matrix.createVecs()
    ksp = PETSc.KSP().create(start.comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType("gamg")
    ksp.setTolerances(rtol=1e-12)
    ksp.setInitialGuessNonzero(True)
    ksp.setUp()

    began = time.perf_counter()
    for _ in range(steps):
        around = sum(np.roll(u, shift, axis) for shift in (1, -1) for axis in (0, 1))
        known = 2 * u / dt**2 + 2 * v / dt + (around - 4 * u) / (2 * h**2)
        new, change = u + dt * v, np.inf
        while change > 1e-12:
            d = new - u
            rhs.array[:] = (known - np.sin(u + d / 2) * np.sinc(d / (2 * np.pi))).ravel()
            unknown.array[:] = new.ravel()
            ksp.solve(rhs, unknown)
            assert ksp.getConvergedReason() > 0
            last, new = new, unknown.array_r.reshape(u.shape).copy()
            change = np.abs(new - last).max()
        u, v = new, 2 * (new - u) / dt - v
    return time.perf_counter() - began, u
