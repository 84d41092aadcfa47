"""docs/units.md and the example `niobium`, against circuit laws in SI units."""

import re
from math import pi, sqrt

import numpy as np
import pytest
from scipy import constants as si
from solving import solve
from support import ROOT

import sgmpi
from sgmpi.case import constant

# From other formulas than the page's: the junction as lumped elements and as a transmission line.
JC, CS, D, LENGTH, WIDTH, R = 1e7, 0.05, 180e-9, 120e-6, 4e-6, 0.5
IC, C = JC * LENGTH * WIDTH, CS * LENGTH * WIDTH
INDUCTANCE = si.hbar / (2 * si.e * IC)
OMEGA = 1 / sqrt(INDUCTANCE * C)
DEPTH = 1 / sqrt(si.mu_0 * D * CS) / OMEGA
VOLT = si.hbar * OMEGA / (2 * si.e)
TESLA = si.hbar / (2 * si.e * D * DEPTH)
OHM = sqrt(si.mu_0 * D / CS) / WIDTH
WATT = VOLT**2 / OHM
JOULE = WATT / OMEGA
FLUX_QUANTUM = si.physical_constants["mag. flux quantum"][0]


def run(tmp_path, tables=None, **parameters):
    """The series of the example, with some of its values changed."""
    overrides = {f"parameters.{name}": value for name, value in parameters.items()}
    quiet = {"output.every": 1e9, "output.series_every": 0.5}
    case = sgmpi.load_case("niobium", overrides | quiet | (tables or {}))
    sgmpi.run(case, tmp_path / "a.h5", overwrite=True)
    with sgmpi.open_results(tmp_path / "a.h5") as results:
        return dict(results.series)


def rate(series, name):
    """Over the second half of the run."""
    half = len(series["time"]) // 2
    return (series[name][-1] - series[name][half]) / (series["time"][-1] - series["time"][half])


def test_the_example_and_the_page_have_the_values_of_the_si_formulas():
    case = sgmpi.load_case("niobium")
    equation, load = case.equation, case.sides["left"].load
    found = [
        case.x.stop,
        *map(constant, (equation.beta, equation.forcing, case.sides["right"].value)),
    ]
    found += [constant(equation.temperature), load.resistance, load.capacitance]
    expected = [LENGTH / DEPTH, sqrt(INDUCTANCE / C) / R, 1.5e-3 / IC, 0.5e-3 / TESLA]
    expected += [si.k * 4.2 / JOULE, 1 / OHM, 20e-12 / (CS * WIDTH * DEPTH)]
    assert found == pytest.approx(expected, rel=1e-8)

    units = [DEPTH * 1e6, 1e12 / OMEGA, OMEGA / 2e9 / pi, VOLT * 1e3, TESLA * 1e3, JOULE * 1e18]
    units += [WATT * 1e9, OHM]
    cells = re.findall(r"\| ([0-9][^|]*) \|$", (ROOT / "docs/units.md").read_text("utf-8"), re.M)
    printed = [float(number) for cell in cells for number in re.findall(r"[0-9.]+", cell)]
    assert printed == [float(f"{value:.4g}") for value in [*units, expected[0], 1, *expected[1:]]]


def test_the_voltage_and_the_frequency_on_the_page(tmp_path):
    series = run(tmp_path)
    volts = rate(series, "mean_u") * VOLT
    assert (round(volts * 1e3, 2), round(volts / FLUX_QUANTUM, -10)) == (0.66, 320e9)
    np.testing.assert_allclose(series["V_mV"], series["mean_v"] * VOLT * 1e3, rtol=1e-8, atol=1e-12)


def test_ohms_law_and_the_watts_in_a_load(tmp_path):
    """Far above the critical current, a short junction is a resistor beside its load."""
    tables = {"domain.cells": 4, "boundary.left": {"du_dx": 0, "resistance": "R_load/Z0"}}
    series = run(
        tmp_path, tables | {"time.end": 40}, L=1e-6, R=20, R_load=30, I_mA=0.4, B_mT=0, T=0
    )
    volts = 0.4e-3 * 20 * 30 / (20 + 30)
    assert rate(series, "mean_u") * VOLT == pytest.approx(volts, rel=2e-3)
    assert rate(series, "load_heat") * WATT == pytest.approx(volts**2 / 30, rel=4e-3)


def test_one_flux_quantum_takes_away_the_critical_current(tmp_path):
    """Half a quantum leaves 2/π of it."""
    tables, length = {"domain.cells": 40, "boundary.left": {"du_dx": "H"}, "time.end": 60}, 3e-6
    critical = 1e3 * JC * length * WIDTH
    for quanta, share, runs in [(1, 0.05, True), (0.5, 0.62, False), (0.5, 0.66, True)]:
        field = 1e3 * quanta * FLUX_QUANTUM / (D * length)
        series = run(tmp_path, tables, L=length, R=2, B_mT=field, I_mA=share * critical, T=0)
        assert (rate(series, "mean_u") > 0.02) == runs


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_noise_is_johnsons(tmp_path, dimensions):
    """At rest, the capacitor holds k T/2."""
    tables = {"domain.cells": 2, "boundary.all": {"du_dn": 0}, "time.dt": 0.25, "time.end": 8000}
    if dimensions == 2:
        tables |= {"domain.y": [0, "W/lambda_J"], "parameters.E0": "Phi0*Jc*lambda_J^2/(2*pi)"}
    series = run(tmp_path, tables | {"output.series_every": 2}, R=0.05, I_mA=0, B_mT=0)
    assert C * np.var(series["V_mV"] / 1e3) / (si.k * 4.2) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("alpha", ["1", "(2 + x)"])
def test_the_field_of_a_current_feeds_that_current(tmp_path, alpha):
    """Ampère's law fixes the signs. An even current density j along z has B = μ₀ j (-y, x)/2."""
    slope = si.mu_0 * 0.3 * JC * DEPTH / 2
    b_x, b_y = f"-{slope}*y", f"{slope}*x"
    tables = {
        "domain": {"x": [-0.5, 0.5], "y": [-0.2, 0.4], "cells": 4},
        "boundary.all": {"gradient": [f"{b_y}/({alpha}*B0)", f"-({b_x})/({alpha}*B0)"]},
        "equation.alpha": alpha,
        "measure.current": {"mean": "sin(u)"},
        "time": {"dt": 0.25, "end": 60},
    }
    series = run(tmp_path, tables, R=0.05, I_mA=0, B_mT=0, T=0)
    assert series["current"][-1] == pytest.approx(0.3, rel=1e-6)


def magnetic_thicknesses(layers, barrier, electrode, london):
    """Return each junction's ħ/2e du/dx for a unit field in each barrier, and on both outsides.

    It is the barrier's flux, plus λ² dB/dz on the two faces. London's equation λ² B'' = B is
    solved by finite differences here, and not by the page's hyperbolic functions.
    """
    n = 400
    h = electrode / n
    matrix = (2 + (h / london) ** 2) * np.eye(n - 1) - np.eye(n - 1, k=1) - np.eye(n - 1, k=-1)
    field = np.r_[1, np.linalg.solve(matrix, np.eye(n - 1)[0]), 0]
    near, far = london**2 * np.gradient(field, h, edge_order=2)[[0, -1]]
    own, beside = (
        np.eye(layers, layers + 2, 1),
        np.eye(layers, layers + 2) + np.eye(layers, layers + 2, 2),
    )
    return (barrier - 2 * near) * own + far * beside


@pytest.mark.parametrize("layers", [1, 4])
def test_a_stack_screens_a_field_as_londons_and_amperes_laws_say(layers):
    barrier, electrode, london, applied = 2e-9, 90e-9, 90e-9, 2e-5
    d = barrier + 2 * london / np.tanh(electrode / london)
    coupling = -london / np.sinh(electrode / london) / d
    assert f"S = {coupling:.3f}" in (ROOT / "docs/units.md").read_text("utf-8")
    depth = sqrt(FLUX_QUANTUM / (2 * pi * si.mu_0 * d * JC))
    slope = (1 + 2 * coupling) * applied / (si.mu_0 * JC * depth)
    case = {
        "stack": {"layers": layers, "coupling": coupling},
        "domain": {"x": [0, 24], "h": 0.1},
        "equation": {"beta": 2},
        "boundary": {"left": {"du_dx": slope}, "right": {"du_dx": 0}},
        "time": {"dt": 0.25, "end": 40},
    }
    u = solve(case, "auto", times=[40]).u[:, 0]
    currents = JC * depth * 0.1 * (np.sin(u[:, 1:]) + np.sin(u[:, :-1])).sum(axis=1) / 2
    # Deep inside the phases are flat, and only the field that leaks in from both outsides is left.
    thickness = magnetic_thicknesses(layers, barrier, electrode, london)
    deep = np.linalg.solve(thickness[:, 1:-1], -applied * thickness[:, [0, -1]].sum(axis=1))
    assert si.mu_0 * currents == pytest.approx(deep - applied, rel=1e-4)
