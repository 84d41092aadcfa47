"""The examples against closed forms, and against a separate serial solver of the same scheme.

Each value must hold to the digits given or to 1e-7 relative, whichever is looser.
"""

import json
from math import pi, sqrt

import numpy as np
import pytest
from mpi4py import MPI
from solving import solve

import sgmpi
from sgmpi.case import example_names


def given(text):
    decimals = len(text.partition(".")[2])
    return pytest.approx(float(text), rel=1e-7, abs=0.5 * 10.0**-decimals)


def voltage(name, solver, overrides=None):
    """The rise of mean_u over the second half of the run, divided by that time."""
    end = sgmpi.load_case(name).end
    result = solve(name, solver, overrides, times=[end / 2, end])
    assert result.budget_error <= 1e-10
    return (result.rows[2]["mean_u"] - result.rows[1]["mean_u"]) / (end / 2)


@pytest.fixture
def long_run_solver(solver, comm):
    """Thousands of tiny KSP solves take minutes when ranks share cores."""
    if solver == "cg-amg" and comm.size > 2:
        pytest.skip("too many ranks for so long a run")
    return solver


@pytest.mark.mpi
def test_ring(solver):
    result = solve("ring", solver, times=[2, 4, 6, 20, 35, 50])
    centre = [result.rows[k]["probe_u"][0] for k in (1, 2, 3, 6)]
    assert centre == pytest.approx([-0.355016537, 0.138562253, 0.047023205, 0.495517907], abs=1e-7)
    assert [row["energy"] for row in result.rows] == pytest.approx([21.193732337659] * 7, rel=1e-10)
    converged = solve("ring", "matrix-free", {"solver.tolerance": 1e-15}, MPI.COMM_SELF, [50])
    # Half of 1e-8, so that any two solvers and rank counts agree to 1e-8.
    assert np.abs(result.u - converged.u).max() < 5e-9


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "energy", "mean_u"),
    [
        ("orthogonal-lines", "175.971378", f"{2 * pi:.12f}"),
        ("perturbed-line", "122.634806", "3.37652622"),
        ("inhomogeneous", "117.483677", "2.08563751"),
        ("elliptic-breather", "89.826953", "-0.58660788"),
        ("four-rings", "461.053099", "2.35486915"),
    ],
)
def test_solitons(name, energy, mean_u, solver):
    result = solve(name, solver, times=[4])
    assert [row["energy"] for row in result.rows] == [given(energy)] * 2
    assert result.last["mean_u"] == given(mean_u)
    assert result.budget_error <= 1e-10


@pytest.mark.mpi
def test_damped_ring(solver):
    result = solve("damped-ring", solver, times=[10])
    assert [row["energy"] for row in result.rows] == [given("150.783787"), given("102.635448")]
    assert result.budget_error <= 1e-10


@pytest.mark.mpi
def test_line_soliton_with_its_own_slope_on_the_sides(solver):
    result = solve("line-soliton", solver, times=[1, 3, 5, 7])
    expected = ["0.0191847", "0.0543523", "0.0805637", "0.1300384"]
    assert [row["error_u_max"] for row in result.rows[1:]] == [given(text) for text in expected]


@pytest.mark.mpi
@pytest.mark.parametrize(("n", "error"), [(1, "0.12132043"), (2, "0.03004799"), (4, "0.00749317")])
def test_line_soliton_with_its_own_values_on_the_sides(n, error, solver):
    case = dict(sgmpi.load_case("line-soliton").source)
    case["boundary"] = {"all": {"u": "4*atan(exp(x + y - t))"}}
    result = solve(case, solver, {"domain.h": 0.5 / n, "time.dt": 0.01 / n}, times=[1])
    assert result.last["error_u"] == given(error)
    assert result.budget_error <= 1e-10


@pytest.mark.mpi
def test_breather(long_run_solver):
    result = solve("breather", long_run_solver, times=[50])
    assert result.last["energy"] == pytest.approx(9.6, rel=1e-7)
    assert result.last["error_u"] == given("0.00535334")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("overrides", "expected"),
    [({}, "0.194084"), ({"equation.beta": 0.05, "equation.sigma": 0.02}, "0.240364")],
)
def test_annular_fluxon(overrides, expected, long_run_solver):
    assert voltage("annular-fluxon", long_run_solver, overrides) == given(expected)


@pytest.mark.mpi
def test_semifluxon(long_run_solver):
    result = solve("semifluxon", long_run_solver, times=[100])
    assert result.u[0, -1] - result.u[0, 0] == pytest.approx(pi, abs=1e-3)
    assert result.last["energy"] + 20 == given("2.343555")
    assert result.last["energy"] + 20 == pytest.approx(8 - 4 * sqrt(2), abs=1e-3)


@pytest.mark.parametrize(("gamma", "step"), [(0.3, 0), (0.8, 0.5), (1.3, 1)])
def test_shapiro_steps(gamma, step, solver):
    assert voltage("shapiro", solver, {"parameters.gamma": gamma}) == pytest.approx(step, abs=1e-7)


def test_fraunhofer_critical_current(solver):
    below, above = ({"parameters.H": "pi", "parameters.gamma": g} for g in (0.625, 0.651))
    assert voltage("fraunhofer", solver, below) == pytest.approx(0, abs=1e-7)
    # "About 0.19": the window holds nine turns of the phase and a part, which leaves a ripple.
    assert voltage("fraunhofer", solver, above) == pytest.approx(0.19, abs=pi / 300)


@pytest.mark.parametrize("name", example_names())
def test_every_example_runs_with_its_budget_closed(name, cli):
    result = cli("run", name, "--json", "--set", "scheme.kind=implicit")
    assert "warning" not in result.stderr
    assert json.loads(result.stdout)["energy"]["budget_error"] <= 1e-10
