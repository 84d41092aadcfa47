"""The lowest small oscillations about a state, H x = ω² diag(w m) x, by SLEPc.

Where H can be factored, Lanczos runs on the inverse of H, shifted to below its lowest mode.
Elsewhere LOBPCG runs with multigrid, and Lanczos takes over only if that fails.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.errors import CaseError, SolverError
from sgmpi.machine.petsc_options import lending
from sgmpi.statics.hessian import (
    Hessian,
    definite_diagonal,
    is_narrow,
    least_shift,
    preconditioner_options,
)
from sgmpi.statics.point import Point

MOST_MODES = 500
_DENSE = 40
"""So few unknowns go to LAPACK."""
_TOLERANCE = 1e-7
"""Of LOBPCG's residuals, relative to the stiffness. The error of ω² goes with its square."""
_LARGEST_BLOCK = 16
_PRECONDITIONED = ("lobpcg", "gd", "jd", "rqcg")


class Modes(NamedTuple):
    omega_squared: list[float]
    """In rising order."""
    shapes: list[Array]
    """On the unknowns. Each has Σ w m x² = 1, and its largest entry positive."""


def load_slepc() -> Any:
    """Return slepc4py's SLEPc. Call it on all of PETSc's ranks first, since that starts it."""
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        version = ".".join(map(str, PETSc.Sys.getVersion()[:2]))
        raise CaseError(
            f"states at rest need SLEPc, and slepc4py cannot be loaded ({error}). Install slepc4py "
            f"{version} for this PETSc (on Debian, python3-slepc4py-real), or let run_mpi.sh set "
            "up an environment"
        ) from None
    return SLEPc


@contextmanager
def _slepc_errors() -> Iterator[None]:
    """Raise SLEPc's errors as PETSc's. slepc4py hands them over as the cause of a SystemError."""
    try:
        yield
    except SystemError as error:
        raise (error.__cause__ or error) from None


def lowest_modes(hessian: Hessian, point: Point, count: int, guess: Array | None = None) -> Modes:
    """Return so many modes, each as often as it occurs. Collective."""
    landscape, options = point.landscape, PETSc.Options()
    methods = ["lobpcg", "krylovschur"]
    if options.hasName("eps_type"):
        methods = [options.getString("eps_type")]
    elif landscape.count <= max(_DENSE, 3 * count, 5 * _block_size(count)):
        methods = ["lapack"]
    elif is_narrow(landscape.case, landscape.comm.size):
        methods = ["krylovschur"]
    for method in methods:
        with ExitStack() as stack:
            shapes = _Search(hessian, point, method, stack).lowest(count, guess)
        if shapes is not None:
            found = sorted((_normalised(point, shape) for shape in shapes), key=lambda m: m[0])
            return Modes([value for value, _ in found], [shape for _, shape in found])
    raise SolverError(
        f"SLEPc's {methods[-1]} did not converge to the lowest {count} mode{'s' * (count > 1)}, "
        "so it is not known whether the state is stable. Ask for fewer modes, or give it more room "
        "after --, with -eps_max_it or -eps_ncv"
    )


def _block_size(count: int) -> int:
    """Return LOBPCG's. Spare vectors keep a close neighbour of the last mode from slowing it."""
    return min(count + count // 2, _LARGEST_BLOCK)


def _omega_squared(point: Point, shape: Array) -> float:
    landscape = point.landscape
    force = landscape.operator.times(shape) + point.curvature * shape
    return landscape.dot(shape, force) / landscape.dot(shape, landscape.masses * shape)


def _normalised(point: Point, shape: Array) -> tuple[float, Array]:
    landscape, case = point.landscape, point.landscape.case
    norm = math.sqrt(landscape.dot(shape, landscape.masses * shape) * case.x.h * case.y.h)
    sign = 1 if landscape.greatest(shape) >= landscape.greatest(-shape) else -1
    return _omega_squared(point, shape), shape * (sign / norm)


class _Search:
    """One of SLEPc's methods on the modes of one point. Every method is collective."""

    def __init__(self, hessian: Hessian, point: Point, method: str, stack: ExitStack) -> None:
        self._hessian, self._point, self._method, self._stack = hessian, point, method, stack
        landscape = self._landscape = point.landscape
        self._random = np.random.default_rng(landscape.comm.rank)
        # With a mean mass of 1, the eigenvalues have the units of the stiffness.
        self._masses = landscape.masses * (landscape.area / landscape.total(landscape.masses))
        self._gap = min(point.stiffness, landscape.operator.softest or math.inf)
        self._options: dict[str, Any] = {"eps_type": method}
        if method in _PRECONDITIONED:
            self._precondition()
        elif method != "lapack":
            self._invert()
        hessian.exact.set(landscape, point.curvature)
        size = (point.u.size, None)
        self._mass = self._keep(
            PETSc.Mat().createAIJ((size, size), nnz=(1, 0), comm=landscape.comm)
        )
        self._mass.setDiagonal(self._vector(self._masses))
        self._mass.assemble()

    def _precondition(self) -> None:
        point, landscape = self._point, self._landscape
        mean = landscape.total(point.curvature) / landscape.area
        diagonal = definite_diagonal(point, point.curvature - mean * self._masses)
        self._hessian.lend_rough(landscape, diagonal)
        stiffness = max(point.stiffness, landscape.operator.softest)
        self._options |= preconditioner_options(landscape, "st_") | {
            "eps_conv_abs": None,
            "eps_tol": _TOLERANCE * stiffness + 100 * least_shift(point),
            "eps_max_it": 1000,
        }
        if self._method == "lobpcg":
            self._options |= {"st_ksp_type": "cg", "st_ksp_norm_type": "none", "st_ksp_max_it": 2}

    def _invert(self) -> None:
        """Choose a shift below all modes, so that the nearest are the lowest."""
        point, landscape, hessian = self._point, self._landscape, self._hessian
        margin = 1e-2 * self._gap + 100 * least_shift(point)
        shift = -landscape.greatest(-point.curvature / self._masses) - margin  # Since K ≥ 0.
        closer = -max(margin, 1e-3 * point.stiffness)
        while hessian.is_factored and closer > shift:
            if hessian.has_positive_factor(point, point.curvature - closer * self._masses):
                shift = closer - margin
            closer *= 4
        self._options |= preconditioner_options(landscape, "st_") | {
            "st_type": "sinvert",
            "st_matstructure": "subset",
            "eps_target": repr(shift),
            "eps_tol": 1e-10,
            "eps_max_it": 1000,
        }
        if not is_narrow(landscape.case, landscape.comm.size):
            self._options |= {"st_ksp_type": "cg", "st_ksp_rtol": 1e-11, "eps_tol": 1e-8}

    def lowest(self, count: int, guess: Array | None) -> list[Array] | None:
        """Return the shapes, or None if they do not converge."""
        shapes = self._solve(count, [], guess)
        # From one vector, Lanczos finds one mode of each frequency. Any twin lies among the rest.
        while shapes and count > 1 and self._method not in ("lobpcg", "lapack"):
            if count == self._landscape.count or not (further := self._solve(1, shapes, None)):
                return shapes if count == self._landscape.count else None
            *values, next_value = (_omega_squared(self._point, x) for x in (*shapes, *further))
            if next_value >= max(values) - 1e-10 * abs(max(values)):
                break
            shapes[int(np.argmax(values))] = further[0]
        return shapes

    def _solve(self, count: int, known: list[Array], guess: Array | None) -> list[Array] | None:
        slepc, hessian = load_slepc(), self._hessian
        eps = self._keep(slepc.EPS().create(self._landscape.comm))
        eps.setOperators(hessian.exact.matrix, self._mass)
        eps.setProblemType(slepc.EPS.ProblemType.GHEP)
        eps.setDimensions(count)
        is_inverted = "st_type" in self._options
        block = {"eps_lobpcg_blocksize": _block_size(count)} if self._method == "lobpcg" else {}
        with lending(self._options | block), _slepc_errors():
            eps.setFromOptions()
            eps.setDimensions(max(count, eps.getDimensions()[0]), *eps.getDimensions()[1:])
            which = slepc.EPS.Which
            eps.setWhichEigenpairs(which.TARGET_MAGNITUDE if is_inverted else which.SMALLEST_REAL)
            if is_inverted:
                eps.setTarget(float(self._options["eps_target"]))
            elif self._method != "lapack":
                eps.getST().setPreconditionerMat(hessian.rough.matrix)
            if known:
                eps.setDeflationSpace([self._vector(shape) for shape in known])
            eps.setInitialSpace(self._vector(self._start(guess)))
            eps.solve()
        if eps.getConverged() < count:
            return None
        shape, shapes = self._vector(self._masses), []
        for k in range(count):
            eps.getEigenvector(k, shape)
            shapes.append(shape.array_r.copy())
        eps.destroy()
        return shapes

    def _start(self, guess: Array | None) -> Array:
        """Return a first vector. Its noise keeps a symmetry from hiding the lowest mode."""
        noise = self._random.standard_normal(self._point.u.size)
        if guess is None:
            return 1 + noise
        return guess / self._landscape.greatest(np.abs(guess)) + 0.1 * noise

    def _vector(self, values: Array) -> Any:
        vector = self._keep(self._hessian.exact.matrix.createVecLeft())
        vector.setArray(values)
        return vector

    def _keep(self, petsc_object: Any) -> Any:
        self._stack.callback(petsc_object.destroy)
        return petsc_object
