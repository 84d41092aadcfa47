"""The compiled stencil, the energy and the matrix's rows are one operator."""

from contextlib import closing

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from plain_scheme import PlainScheme
from solving import box

import sgmpi
from sgmpi.backends.cpu.stencil import gradient_squared, laplacian
from sgmpi.grid.blocks import Grid
from sgmpi.grid.halo import Halo
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.materials import medium_of
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import load, store
from sgmpi.model.assembly import assemble
from sgmpi.model.operator import Operator
from sgmpi.running.integrator import Integrator

QUICK = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@st.composite
def cases(draw, most_cells=(40, 5)):
    cells = [draw(st.integers(1, most)) for most in most_cells[: draw(st.integers(1, 2))]]
    boundary = {}
    for _, sides in zip(cells, (("left", "right"), ("bottom", "top")), strict=False):
        conditions = st.sampled_from([{"u": 0}, {"du_dn": 0}])
        is_periodic = draw(st.booleans())
        boundary |= {side: "periodic" if is_periodic else draw(conditions) for side in sides}
    equation = {"beta": draw(st.sampled_from([0, 0.4, "x", "x*(1 + y)"]))}
    dt = draw(st.sampled_from([0.01, 0.3]))
    return box(cells, dt, dt, boundary, equation=equation)


@kernel
def _apply(arguments):
    stencil, layout, f, applied, squared = arguments
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at = j * layout.pitch + i
            store(applied, at, laplacian(stencil, f, at, load(f, at)))
            store(squared, at, gradient_squared(stencil, f, at, load(f, at)))


@QUICK
@given(cases(), st.integers(0, 2**32))
def test_the_stencil_is_the_plain_one_and_the_gradient_of_the_energy(tables, seed):
    case = sgmpi.load_case(tables)
    plain = PlainScheme(case)
    values = np.random.default_rng(seed).normal(size=plain.u.shape) * (plain.fixed == 0)
    with closing(Grid(case, MPI.COMM_SELF)) as grid:
        halo = Halo(grid, 1)
        layout, operator = (
            halo.layout,
            Operator(grid, halo.layout, 2, medium_of(Inputs(case, grid.block, 1))),
        )
        f, applied, squared = layout.coefficient(values, True), layout.field(), layout.field()
        halo.exchange("phase", f)()
        Task(_apply, (operator.stencil(1.0), layout, f, applied, squared))()
    expected, w = plain.laplacian(values, 0), np.outer(grid.y.weights, grid.x.weights)
    free = plain.fixed == 0
    assert np.allclose(applied[layout.owned][free], expected[free], rtol=1e-12, atol=1e-10)
    assert np.isclose((w * squared[layout.owned]).sum(), -(w * values * expected).sum(), 1e-12)


@QUICK
@given(cases((12, 4)))
def test_the_matrix_is_that_of_the_plain_scheme(tables):
    case = sgmpi.load_case(tables, {"solver.method": "matrix-free"})
    plain = PlainScheme(case)
    next(plain.iterates())
    with Integrator(case, MPI.COMM_SELF) as integrator:
        model, grid, matrix = integrator.model, integrator.grid, integrator.scheme.matrix
        every = np.arange(plain.u.size, dtype=np.int32).tolist()
        found = assemble(model, model.operator, matrix.coupling, matrix.shift(model.beta), 1.0)
        found = found.getValues(every, every, np.empty((len(every),) * 2))
    w = np.outer(grid.y.weights, grid.x.weights).reshape(-1, 1) / (case.x.h * case.y.h)
    free = np.ix_(*[plain.fixed.ravel() == 0] * 2)
    assert np.allclose(found, found.T, rtol=1e-14)
    assert np.allclose(found[free], (w * np.linalg.inv(plain.inverse))[free], atol=1e-6)


@QUICK
@given(cases(), st.sampled_from(["cg-amg", "matrix-free"]), st.floats(0.1, 8))
def test_each_way_to_solve_gives_the_plain_step(tables, solver, speed):
    """The tridiagonal solve, the sweeps and CG; short and long steps; rows and whole fields."""
    initial = {"u": "3*sin(5*x + y)", "v": f"{speed}*cos(3*x - 2*y)"}
    case = sgmpi.load_case(tables, {"solver.method": solver, "initial": initial})
    plain = PlainScheme(case)
    plain.advance(2)
    with Integrator(case, MPI.COMM_SELF) as integrator:
        integrator.advance_to(2)
        assert np.abs(integrator.state.nodes["u"] - plain.u).max() < 1e-9
