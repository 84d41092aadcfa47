"""A stack's arrays in runs: against the same values as formulas, stored, and resumed."""

import numpy as np
import pytest
from solving import box, solve

import sgmpi

LAYER, Y, X = np.ix_(np.arange(3.0), np.linspace(0, 1, 7), np.linspace(0, 2, 9))
KEYS = ["initial.u", "initial.v"]
KEYS += [f"equation.{key}" for key in ("inertia", "beta", "phi", "forcing", "temperature")]


def stack(cells=(8, 6), boundary=None, **tables):
    boundary = boundary or {"all": {"du_dn": 0}}
    tables = {"stack": {"layers": 3, "coupling": -0.3}, "solver": {"method": "auto"}, **tables}
    return box(cells, 0.05, 0.2, boundary, **tables)


@pytest.mark.mpi
@pytest.mark.parametrize("flat", [True, False])
def test_arrays_give_the_run_of_their_formulas(flat):
    case = stack((8, 6)[: 2 - flat])
    whole = 1 + LAYER * X + (LAYER + 1) * Y
    arrays = {key: (whole[:, 0] if flat else whole) / n for n, key in enumerate(KEYS, 2)}
    formulas = {key: f"(1 + layer*x + (layer + 1)*y)/{n}" for n, key in enumerate(KEYS, 2)}
    found, expected = (solve(case, "auto", given) for given in (arrays, formulas))
    assert np.abs(found.u - expected.u).max() < 1e-12 < np.abs(found.u[0] - found.u[1]).max()


def test_each_layer_fills_its_own_gaps_at_a_regions_edge():
    case = sgmpi.load_case(stack(), {"domain.region": "x + y < 2.1"})
    given = np.where(X + Y < 2.1, 1 + LAYER, np.nan)
    found, expected = (solve(case, "auto", {"initial.u": u}).u for u in (given, "1 + layer"))
    assert np.array_equal(found, expected, equal_nan=True)


def test_a_potential_may_differ_by_layer():
    """With u = w - θ and a phase θ that is constant in each layer, w obeys the plain equation."""
    case = stack((8,), initial={"u": "cos(x*layer)"})
    shifted = {"equation.potential": "1 - cos(u + layer)", "initial.u": "cos(x*layer) - layer"}
    assert np.abs(solve(case, "auto", shifted).u + LAYER - solve(case, "auto").u).max() < 1e-11
    scaled = {"equation.potential": "(1 + layer)*(1 - cos(u))"}, {"equation.phi": "1 + layer"}
    assert np.abs(np.subtract(*(solve(case, "auto", given).u for given in scaled))).max() < 1e-11


def test_random_fields_differ_by_layer_except_in_a_shared_value():
    case = sgmpi.load_case(stack(), {"initial.u": "normal(1)", "equation.alpha": "uniform(1)"})
    u, alpha = (f.bind(X[0], Y[0])(0.0) for f in (case.initial.u, case.equation.alpha))
    assert np.unique(u).size == case.nodes and alpha.shape == (7, 9)
