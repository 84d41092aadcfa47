"""Potentials V(u, x, y). test_against_plain_scheme.py has them among all the other terms."""

import numpy as np
import pytest
from mpi4py import MPI
from solving import box, solve

import sgmpi
from sgmpi.model.potential_arrays import potential_on_nodes
from sgmpi.model.potential_tree import ShiftedSine, tree_of
from sgmpi.running.integrator import Integrator
from sgmpi.running.preview import preview

RING = {
    "domain": {"x": [-2, 2], "y": [-2, 2], "cells": [12, 12], "region": "0.6 < hypot(x, y) < 1.9"},
    "boundary": {"all": {"du_dn": 0}},
    "time": {"dt": 0.05, "end": 0.3},
    "initial": {"u": "sin(x + y/2)"},
}


def potential_of(text, **parameters):
    case = box(parameters=parameters, equation={"potential": text})
    return sgmpi.load_case(case).equation.potential


@pytest.mark.parametrize(
    ("text", "phase"),
    [
        ("1 - cos(u + x)", 0.5),
        ("1 - cos(x*y - u)", -1),
        ("1 - cos(g + (u - 3) + y)", 4),
        ("1 - cos(u + f)", 2.5),
    ],
)
def test_a_phase_keeps_the_fast_path_however_it_is_written(text, phase):
    potential = potential_of(text, g="10*x", f=lambda x, y, t: x + y)
    assert isinstance(tree_of(potential), ShiftedSine)
    assert potential.parts[0].bind(np.array([0.5]), np.array([2.0]))(0.0) == phase


@pytest.mark.parametrize("text", ["1 - cos(2*u + x)", "1 - cos(x*u)", "2 - cos(u + x)", "x - u"])
def test_other_formulas_do_not_take_it(text):
    assert not potential_of(text).is_sine


@pytest.mark.parametrize("given", ["u*t", "u*late", "u*clock", lambda x, y, t: x])
def test_t_and_a_bare_python_function_are_refused(given):
    with pytest.raises(sgmpi.CaseError, match=r"equation\.potential: .*(depends on t|Python)"):
        potential_of(given, late="t > 1", clock=lambda x, y, t: t)


@pytest.mark.parametrize("scheme", ["implicit-2-4", "explicit-4-4"])
def test_a_straight_phase_is_a_change_of_variable(scheme):
    """w = u + k x obeys the plain equation, with a jump at the seam."""
    kind, space, time = scheme.split("-")
    tables = {"scheme": {"kind": kind, "space_order": space, "time_order": time}}
    tables |= {"cells": (16,), "dt": 0.02, "end": 0.2}
    shifted = box(equation={"potential": "1 - cos(u + pi*x)"}, initial={"u": "sin(pi*x)"}, **tables)
    plain = box(
        boundary={"x": {"periodic_jump": "2*pi"}}, initial={"u": "sin(pi*x) + pi*x"}, **tables
    )
    found, expected = solve(shifted, "auto"), solve(plain, "auto")
    assert np.abs(found.u + np.pi * found.case.x.coordinates() - expected.u).max() < 1e-10
    assert found.last["potential"] == pytest.approx(expected.last["potential"], 1e-10)


def test_each_branch_of_a_where_needs_a_value_only_where_it_is_taken():
    def run(potential):
        equation = {"potential": potential}
        case = box((9,), 0.05, 0.5, {"all": {"du_dn": 0}}, equation=equation, initial={"u": -1})
        return solve(case, "auto")

    found = run("where(x > 1, u^2*sqrt(x - 1), u^where(x > 0.5, 4, 2))")
    plain = "u^2*(sqrt(max(x - 1, 0)) + (x <= 0.5)) + u^4*(0.5 < x <= 1)"
    assert np.abs(found.u - run(plain).u).max() < 1e-12
    assert found.budget_error < 1e-12


@pytest.mark.parametrize("potential", ["1 - cos(u + 1/hypot(x, y))", "(u^2 - 1/hypot(x, y))^2/16"])
def test_the_energy_and_its_derivatives_on_arrays_in_a_ring(potential, comm):
    """The part is not finite at the centre of the hole."""
    case = sgmpi.load_case(
        RING, {"equation.potential": potential, "equation.phi": "2 + x", "solver.method": "auto"}
    )
    with Integrator(case, comm) as run:
        model, u = run.model, run.state.shown("u")
        value, slope, curvature = (potential_on_nodes(model, u, order) for order in range(3))
        assert model.grid.integral(value) == pytest.approx(run.row()["potential"], 1e-14)
        for order, expected in enumerate((slope, curvature)):
            below, above = (potential_on_nodes(model, u + d, order) for d in (-1e-5, 1e-5))
            assert np.abs((above - below) / 2e-5 - expected).max() < 1e-8
        assert np.abs(curvature).max() > 1 and not curvature[model.outside].any()


def test_the_limit_on_dt_follows_the_stiffest_place():
    def limit_holds(potential):
        case = box((4,), 0.1, 0.1, equation={"potential": potential}, scheme={"kind": "explicit"})
        try:
            return bool(preview(sgmpi.load_case(case), 1))
        except sgmpi.CaseError as error:
            assert "stability limit" in str(error)
            return False

    assert limit_holds("(1 + 300*(x == 1))*u^2/2") and limit_holds("1 - cos(u + 1000*x)")
    assert not limit_holds("(1 + 400*(x == 1))*u^2/2")


@pytest.mark.mpi
def test_ghosts_that_are_stepped_have_their_owners_phase_across_a_seam():
    equation = {"potential": "1 - cos(u + x*y + 3*uniform(0))"}
    case = box((24, 24), 0.02, 0.2, equation=equation, scheme={"kind": "explicit"})
    spread, alone = (solve(case, "auto", comm=c, times=[0.2]) for c in (None, MPI.COMM_SELF))
    assert np.array_equal(spread.u, alone.u) and np.abs(alone.u).max() > 0.001
