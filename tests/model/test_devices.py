"""Shapes, materials and loads against closed forms, and values of a separate serial solver."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special
from solving import box, solve

import sgmpi

WAYS = {
    "cg-amg": {"solver.method": "cg-amg"},
    "matrix-free": {"solver.method": "matrix-free"},
    "explicit": {"scheme.kind": "explicit"},
}
every_way = pytest.mark.parametrize("way", WAYS)
DISC = {"x": [-1.1, 1.1], "y": [-1.1, 1.1], "region": "x^2 + y^2 < 1"}


def end_of(case, way="matrix-free", overrides=None, times=None):
    case = sgmpi.load_case(case, WAYS[way] | (overrides or {}))
    result = solve(case, case.solver.method, times=[case.end] if times is None else times)
    assert result.budget_error <= 1e-10 or way == "explicit"
    return result


def pulse(right, h=0.05, **equation):
    """It runs right from x = 15, and meets what is at x = 30."""
    return {
        "domain": {"x": [0, 60 if equation else 30], "h": h},
        "equation": {"phi": 0, **equation},
        "initial": {"u": "exp(-(x - 15)^2/4)", "v": "(x - 15)/2*exp(-(x - 15)^2/4)"},
        "boundary": {"left": {"du_dn": 0}, "right": right},
        "time": {"dt": h / 2, "end": 30},
        "output": {"probes": [[15]]},
    }


@every_way
@pytest.mark.parametrize("r", [0.25, 3])
def test_a_resistor_returns_a_pulse_scaled_and_takes_the_rest(r, way):
    result = end_of(pulse({"resistance": r}), way)
    returned = (r - 1) / (r + 1)
    assert result.last["probe_u"][0] == pytest.approx(returned, rel=2e-3)
    heat = result.rows[0]["energy"] * (1 - returned**2)
    assert result.last["load_heat"] == result.last["dissipated"] == pytest.approx(heat, rel=2e-3)


def test_the_explicit_budget_closes_at_a_driven_resistor_as_the_grid_is_refined():
    cases = (pulse({"resistance": 0.25, "du_dn": "sin(t)"}, h) for h in (0.1, 0.05))
    coarse, fine = (end_of(case, "explicit").budget_error for case in cases)
    assert fine < min(coarse / 1.8, 2e-3)


def test_an_absorbing_side_returns_under_a_thousandth(solver):
    assert np.abs(end_of(pulse("absorbing", 0.1), solver, {"time.dt": 0.1}).u).max() < 1e-3


@every_way
@pytest.mark.parametrize(("key", "value"), [("alpha", 0.25), ("inertia", 4)])
def test_a_step_in_a_material_returns_a_pulse_by_its_impedance(key, value, way):
    result = end_of(pulse({"du_dn": 0}, **{key: {"average": f"where(x > 30, {value}, 1)"}}), way)
    assert result.last["probe_u"][0] == pytest.approx((1 - value**0.5) / (1 + value**0.5), rel=3e-3)


@every_way
def test_a_spring_sets_the_frequency(way):
    k = optimize.brentq(lambda k: k * math.tan(k) - 3, 0.1, 1.5)
    sides = {"left": {"du_dn": 0}, "right": {"stiffness": 3}}
    tables = {
        "equation": {"phi": 0},
        "initial": {"u": f"cos({k}*x)"},
        "exact": {"u": f"cos({k}*x)*cos({k}*t)"},
    }
    result = end_of(box((100,), 0.005, 2, sides, (1,), **tables), way)
    assert result.last["error_u_max"] < 5e-5
    assert result.rows[0]["load_energy"] == pytest.approx(1.5 * math.cos(k) ** 2)


def test_a_point_junction_charges_its_capacitor(solver):
    """u_tt = -I and R I = u_t - Q/C is a damped approach to u_t = 1/(1 + C)."""
    sides = {"left": {"du_dn": 0}, "right": {"resistance": 2, "capacitance": 3}}
    case = box((2,), 0.01, 2, sides, (1,), equation={"phi": 0, "alpha": 1e5}, initial={"v": 1})
    expected = 0.25 + 0.75 * math.exp(-2 * (1 + 1 / 3) / 2)
    assert end_of(case, solver).last["mean_v"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("cells", "error"), [(20, 3.492e-3), (40, 8.871e-4), (80, 2.235e-4)])
def test_a_radial_mode(cells, error, solver):
    mode = "j0(3.8317059702*x)"
    tables = {
        "equation": {"phi": 0},
        "initial": {"u": mode},
        "exact": {"u": f"{mode}*cos(3.8317059702*t)"},
    }
    case = box((cells,), 0.1 / cells, 1, {"all": {"du_dn": 0}}, (1,), **tables)
    result = end_of(case, solver, {"domain.width": "2*pi*x"})
    assert result.last["error_u_max"] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize(("cells", "miss"), [(20, -1.5e-3), (40, -5.3e-4), (80, -1.8e-4)])
def test_the_lowest_frequency_of_a_disc(cells, miss):
    """Surface loss removes the other modes first, and Rayleigh's quotient gives the rest."""
    case = {
        "domain": DISC | {"cells": cells},
        "equation": {"phi": 0, "sigma": 0.2},
        "initial": {"u": "x"},
        "boundary": {},
        "time": {"dt": 0.02, "end": 8},
    }
    result = end_of(case)
    squares = np.nan_to_num(result.u) ** 2
    with sgmpi.Simulation(result.case) as sim:
        norm = sim._run.model.integral(squares)
    assert math.sqrt(2 * result.last["gradient"] / norm) / 1.8411838 - 1 == pytest.approx(
        miss, abs=0.05 * -miss
    )


@pytest.mark.mpi
@every_way
def test_a_disc_in_a_field_stays_at_rest_beside_a_rank_with_no_node_of_it(way):
    case = {
        "domain": DISC | {"x": [-1.1, 5.5], "cells": [30, 10]},
        "equation": {"phi": 0},
        "initial": {"u": "1.5*x - 0.5*y"},
        "boundary": {"edge": {"gradient": [1.5, -0.5]}},
        "time": {"dt": 0.05, "end": 0.2},
        "output": {"probes": [[0.99, 0]]},
    }
    result = end_of(case, way)
    assert np.nanmax(np.abs(result.v)) < 1e-13
    assert np.isnan(result.u[:, 11:]).all() and np.isnan(result.u[0, 0])
    assert result.last["probe_u"] == pytest.approx([1.485])
    assert result.last["mean_u"] == pytest.approx(0, abs=1e-13)


def test_a_flux_through_the_edge_of_a_ring_is_that_of_both_circles():
    ring = DISC | {"cells": 60, "region": "0.5 < hypot(x, y) < 1"}
    case = {"domain": ring, "equation": {"phi": 0}, "boundary": {"edge": {"du_dn": 0.2}}}
    result = end_of(case | {"time": {"dt": 0.1, "end": 1}})
    assert result.last["mean_v"] == pytest.approx(0.2 * 3 / 0.75, rel=3e-3)


@every_way
def test_a_fluxon_drifts_down_a_taper(way):
    case = {
        "domain": {"x": [0, 40], "h": 0.1, "width": "exp(-0.02*x)"},
        "equation": {"beta": 0.4},
        "initial": {"u": "4*atan(exp(x - 15))"},
        "boundary": {"all": {"du_dn": 0}},
        "time": {"dt": 0.05, "end": 80},
    }
    places = [
        np.interp(np.pi, end_of(case, way, {"time.end": t}).u[0], np.arange(401) / 10)
        for t in (30, 80)
    ]
    assert (places[1] - places[0]) / 50 == pytest.approx(0.02 / 0.4, rel=5e-3)


@every_way
def test_the_kink_of_phi4_is_at_rest(way):
    kink = "tanh((x - 10)/sqrt(2))"
    tables = {
        "equation": {"potential": "(1 - u^2)^2/4"},
        "initial": {"u": kink},
        "exact": {"u": kink},
    }
    result = end_of(box((400,), 0.04, 10, {"all": {"du_dn": 0}}, (20,), **tables), way)
    assert result.last["energy"] == pytest.approx(2 * math.sqrt(2) / 3, rel=1e-4)
    assert result.last["error_u_max"] < 3e-4


def test_a_field_relaxes_into_the_minimum_of_a_formula_without_stalling(solver):
    equation = {"potential": "(1 - u^2)^2/4 + cos(3*u)/9 + u*sin(3)/3", "beta": 2}
    result = end_of(
        box((4,), 0.2, 100, equation=equation, initial={"u": "1.2 + sin(pi*x)/9"}), solver
    )
    assert np.abs(result.u - 1).max() < 1e-12


@pytest.mark.parametrize("kind", ["implicit", "explicit"])
@pytest.mark.parametrize(
    "more",
    [
        {"equation.inertia": "1 + x", "equation.beta": "1 + x"},
        {"domain.region": "(x - 4)^2 + (y - 3)^2 < 8", "equation.beta": 0.5},
        {"domain.y": None, "domain.cells": 40, "domain.width": "x", "equation.beta": 0.5},
        {"domain.y": None, "domain.x": [0, 2], "domain.cells": 2, "boundary.right.resistance": 1},
        {"boundary.all": {"resistance": 1, "stiffness": 1}},
    ],
)
def test_noise_gives_half_the_temperature_to_each_free_node(more, kind):
    case = box((8, 6), 0.03, 1, {"all": {"du_dn": 0}}, (8, 6), equation={"temperature": 0.01})
    end = 30_000 if more.get("domain.cells") == 2 else 1500
    result = solve(case, "auto", more | {"scheme.kind": kind}, times=np.arange(150, end, 1.5))
    kinetic = np.mean([row["kinetic"] for row in result.rows[1:]])
    assert kinetic == pytest.approx(np.isfinite(result.u).sum() * 0.005, rel=0.04)


def test_noise_with_surface_loss_in_a_region_and_with_a_capacitor():
    more = {"domain.region": "x + y < 9", "equation.sigma": "0.2 + x/20"}
    more |= {"boundary.left": {"resistance": 1, "capacitance": 2}}
    case = box((8, 6), 0.2, 1, {"all": {"du_dn": 0}}, (8, 6), equation={"temperature": 0.01})
    result = solve(case, "auto", more, times=np.arange(50, 2000, 1.0))
    means = {
        name: np.mean([row[name] for row in result.rows[1:]]) for name in ("kinetic", "load_energy")
    }
    assert means["kinetic"] == pytest.approx(np.isfinite(result.u).sum() * 0.005, rel=0.02)
    assert means["load_energy"] == pytest.approx(7 * 0.005, rel=0.06)


@every_way
def test_damping_and_phi_follow_t_from_formulas_and_from_functions(way):
    """With β = 2/t, t u solves the plain equation. φ doubles the frequency."""
    exact = {"u": "1e-4*sin(2*t)/t", "v": "1e-4*(2*cos(2*t)/t - sin(2*t)/t^2)"}
    case = box((2,), 0.002, 3, initial=exact, exact=exact)
    for equation in ({"beta": "2/t", "phi": "4 + 0*t"}, {"beta": lambda x, y, t: 2 / t, "phi": 4}):
        result = end_of(case, way, {"time.start": 1, "equation": equation})
        assert result.last["time"] == 3 and result.last["error_u_max"] < 1e-9


def test_amg_keeps_up_with_a_beta_that_grows_a_millionfold():
    case = box(
        (12, 10), 0.1, 2, equation={"beta": "10^(3*t)*(1 + sin(pi*x))"}, initial={"v": "sin(pi*x)"}
    )
    with_amg, without = (solve(case, solver) for solver in ("cg-amg", "matrix-free"))
    assert np.abs(with_amg.u - without.u).max() < 1e-9
    assert with_amg.inner < 15


@pytest.mark.parametrize("place", [0.52, 0.55, 0.6])
@pytest.mark.parametrize("defect", ["delta(x - c, hx)/25", {"average": "abs(x - c) < 0.02"}])
def test_a_narrow_defect_has_its_weight_wherever_it_lies(defect, place):
    case = box(
        (10,), size=(1,), parameters={"c": place}, equation={"phi": defect}, initial={"u": "pi"}
    )
    with sgmpi.Simulation(case) as sim:
        assert sim.energy() == pytest.approx(0.08, rel=1e-12 if isinstance(defect, str) else 0.1)


# The examples.


def voltage(name, overrides=None):
    case = sgmpi.load_case(name, overrides)
    rows = end_of(case, times=[case.end / 2, case.end]).rows
    return (rows[2]["mean_u"] - rows[1]["mean_u"]) / (case.end / 2)


def test_the_disc_junction():
    assert 0.56 < 2 * special.j1(2) / 2 < 0.59
    assert abs(voltage("disc-junction")) < 1e-6
    assert voltage("disc-junction", {"parameters.gamma": 0.59}) > 0.05


def test_the_window_junction():
    result = end_of("window-junction", times=[2 * np.pi / 0.7906 * 4.25])
    assert result.last["mean_v"] == pytest.approx(-0.05 * 0.7906, rel=0.01)
    assert abs(result.last["mean_u"]) < 0.05 * 0.06


def test_the_flux_flow_oscillator():
    """Against Runge-Kutta on the same grid."""
    h, x = 0.05, np.linspace(0, 20, 401)
    edges, ends = np.exp(-0.05 * (x[1:] - h / 2)) / h, np.exp(-0.05 * x[[0, -1]])
    halves = [np.exp(-0.05 * (x + s * h / 4)) * h / 2 for s in (-1, 1)]
    w = np.append(0, halves[0][1:]) + np.append(halves[1][:-1], 0)

    def rates(t, y):
        u, v, charge = y[:401], y[401:-1], y[-1]
        current = (v[-1] - charge / 10) / 2
        flux = [-3 * ends[0], *(edges * np.diff(u)), (-3 - current) * ends[1]]
        return np.r_[v, np.diff(flux) / w - np.sin(u) - 0.1 * v + 0.3, current]

    found = integrate.solve_ivp(
        rates, (0, 300), np.r_[-3 * x, 0 * x, 0], t_eval=[150, 300], max_step=0.05
    )
    expected = w @ np.diff(found.y[:401])[:, 0] / w.sum() / 150
    assert expected == pytest.approx(2.78, abs=0.005)
    assert voltage("flux-flow-oscillator") == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("gamma", "near"), [(0.5, 1.3), (0.1, -0.98)])
def test_the_phi_junction(gamma, near):
    rest = optimize.newton(lambda u: math.sin(u) - math.sin(2 * u) - gamma, near)
    assert end_of("phi-junction", overrides={"parameters.gamma": gamma}).u == pytest.approx(
        rest, abs=1e-8
    )
    assert gamma < 0.36901 or rest == pytest.approx(1.3260, abs=1e-4)


def test_the_collision_of_phi4_kinks():
    result = end_of("phi4-collision", times=np.arange(0.5, 120.1, 0.5))
    centre = np.array([row["probe_u"][0] for row in result.rows])
    assert (np.diff((centre < -1) * 1) == 1).sum() == 2 and centre[-1] > 0.9
    assert result.last["energy"] == pytest.approx(4 * math.sqrt(2) / 3 / math.sqrt(0.96), rel=1e-4)


def test_the_radial_oscillon_is_the_pulson():
    line, plane = (
        end_of("radial-oscillon", times=[15]),
        solve("pulson", "auto", {"time.dt": 0.2}, times=[15]),
    )
    assert line.rows[0]["energy"] == pytest.approx(84.636, abs=1e-3)
    assert line.last["probe_u"] == pytest.approx(plane.last["probe_u"], abs=5e-3)


def test_the_quench():
    result = end_of("quench", times=[0, 60])
    assert result.rows[0]["potential"] == 0 and result.rows[1]["work"] == pytest.approx(
        64**2 / 4, rel=0.01
    )
    assert np.mean(np.abs(result.u) > 0.9) > 0.8 and abs(result.last["mean_u"]) < 0.9


def test_the_absorbed_kink():
    result = end_of("absorbed-kink")
    assert result.last["load_heat"] == pytest.approx(8 / math.sqrt(1 - 0.95**2), rel=1e-3)
    assert np.abs(result.u).max() < 0.2
