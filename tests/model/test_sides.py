"""Boundary conditions, against solutions that the scheme has exactly."""

import numpy as np
import pytest
from solving import box, solve

import sgmpi

pytestmark = pytest.mark.mpi


def nodes(result):
    return np.meshgrid(result.case.x.coordinates(), result.case.y.coordinates())


@pytest.mark.parametrize(
    "sides",
    [
        {"x": {"du_dx": 1}},
        {"left": {"du_dn": -1}, "right": {"du_dn": 1}},
        {"x": {"periodic_jump": 2}},
        {"left": {"u": 0}, "right": {"du_dn": 1}},
    ],
)
def test_a_slope_stays_at_rest(sides, solver):
    case = box(boundary={"y": {"du_dn": 0}, **sides}, equation={"phi": 0}, initial={"u": "x"})
    result = solve(case, solver)
    assert np.abs(result.u - nodes(result)[0]).max() < 1e-13
    assert result.last["gradient"] == pytest.approx(1)


def test_the_interior_follows_a_parabola(solver):
    parabola = "(x^2 + t^2)/2"
    case = box(boundary={"all": {"u": parabola}}, equation={"phi": 0}, initial={"u": parabola})
    result = solve(case, solver, {"solver.tolerance": 1e-15})
    assert np.abs(result.u - (nodes(result)[0] ** 2 + 1) / 2).max() < 1e-13
    assert np.abs(result.v - 1).max() < 1e-10


def test_dirichlet_wins_a_corner_and_two_share_it(solver):
    sides = {"left": {"u": 1}, "bottom": {"u": 3}, "right": {"du_dn": 5}, "top": {"du_dn": 0}}
    result = solve(box(boundary=sides), solver)
    assert (result.u[0, 0], result.u[0, -1], result.u[-1, 0]) == (2, 3, 1)
    assert "differs from the Dirichlet data by up to 3" in result.warnings[0]


@pytest.mark.parametrize("data", ["where(t > 0.5, 1, 0)", "t >= 0.5", "sign(t - 0.5)", "t > 0"])
def test_a_jump_in_the_data_gives_no_huge_velocity(data, solver):
    sides = {"left": {"u": f"({data}) + 0.25*t"}, "right": {"du_dn": 0}}
    result = solve(box((8,), boundary=sides, output={"probes": [[0]]}), solver)
    assert [row["probe_v"][0] for row in result.rows] == pytest.approx([0.25] * 11, rel=1e-6)
    assert result.budget_error <= 1e-10


def test_a_negative_beta_is_refused_with_its_place():
    with pytest.raises(sgmpi.CaseError, match=r"equation\.beta is -1 at x = 1\.66667, y = 0\.8"):
        solve(box(equation={"beta": "where(x > 1.5 and y > 0.7, -1, 0)"}), "auto")
