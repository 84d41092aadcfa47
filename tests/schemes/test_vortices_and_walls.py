"""The examples of fractional, trapped and bunched fluxons, and of walls, against closed forms."""

from math import cos, hypot, pi, sqrt

import numpy as np
import pytest
from solving import solve


def power_balance(beta, gamma):
    """Return a driven fluxon's speed, as a share of that of the waves."""
    return 1 / hypot(1, 4 * beta / (pi * gamma))


@pytest.mark.parametrize("kappa", [1.5, pi, 4.5])
def test_a_fractional_vortex_has_its_flux_and_its_energy(kappa):
    """Two grids extrapolate to h = 0, since a jump between two nodes keeps the second order."""
    coarse, fine = (
        solve(
            "fractional-vortex", "auto", {"parameters.kappa": kappa, "domain.cells": n}, times=[60]
        ).last
        for n in (401, 1203)
    )
    assert coarse["flux"] == pytest.approx(kappa / (2 * pi), rel=2e-4)
    assert (9 * fine["energy"] - coarse["energy"]) / 8 == pytest.approx(8 * (1 - cos(kappa / 4)))


@pytest.mark.parametrize(("gamma", "is_lost"), [(0.63, False), (0.643, True)])
def test_a_semifluxon_is_lost_at_a_bias_of_two_over_pi(gamma, is_lost):
    values = {"parameters": {"kappa": "pi", "gamma": gamma, "beta": 2}, "time.end": 500}
    assert (solve("fractional-vortex", "auto", values, times=[500]).last["mean_u"] > pi) == is_lost


@pytest.mark.parametrize(("gamma", "radius"), [(0.1, 4), (-0.05, 3)])
def test_a_trapped_fluxon_has_the_speed_of_power_balance(gamma, radius):
    """The formula is that of a narrow ring, and this one is a third or a quarter of R wide."""
    result = solve(
        "annulus", "auto", {"parameters": {"gamma": gamma, "R": radius}}, times=[80, 100]
    )
    voltage = (result.rows[2]["mean_u"] - result.rows[1]["mean_u"]) / 20
    assert voltage * radius == pytest.approx(np.sign(gamma) * power_balance(0.1, gamma), rel=5e-3)
    assert result.budget_error <= 1e-10


def test_two_fluxons_lock_and_take_the_speed_of_the_fast_mode():
    result = solve("bunched-fluxons", "auto", times=[100])
    assert np.abs(result.u[0] - result.u[1]).max() < 0.05
    assert result.last["speed"] == pytest.approx(power_balance(0.1, 0.35) / sqrt(0.7), rel=3e-3)


def test_the_fluxons_of_neighbouring_layers_end_half_a_period_apart():
    u = solve("fluxon-lattice", "auto", times=[400]).u
    assert np.diff(u.mean(axis=(1, 2))) % (2 * pi) == pytest.approx([pi] * 9, abs=0.15)


def test_the_walls_shorten_as_one_over_the_root_of_time():
    """The length is that of Ohta, Jasnow and Kawasaki's theory. One sample scatters round it."""
    times = np.array([10, 14, 20, 28, 40, 56, 80, 112, 160, 200])
    lengths = [row["wall_length"] for row in solve("coarsening", "auto", times=times).rows[1:]]
    assert np.polyfit(np.log(times), np.log(lengths), 1)[0] == pytest.approx(-0.5, abs=0.07)
    assert lengths == pytest.approx(160**2 / np.sqrt(8 * times), rel=0.15)
