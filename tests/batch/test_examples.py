"""The examples of many runs, against theory."""

import numpy as np
import pytest
from scipy.special import jv

import sgmpi


@pytest.mark.parametrize("scheme", ["implicit", "explicit"])
def test_switching_currents_follow_kramers_rate(scheme):
    case = sgmpi.load_case("switching", {"scheme.kind": scheme})
    rate, beta, theta = (case.source["parameters"][name] for name in ("rate", "beta", "theta"))
    currents = np.array([row["current"] for row in sgmpi.sweep(case, repeat=512)])
    gamma = np.linspace(0, 0.99, 2000)
    omega = (1 - gamma**2) ** 0.25
    barrier, b = 2 * (omega**2 - gamma * np.arccos(gamma)), beta / (2 * omega)
    escapes = omega / (2 * np.pi) * (np.sqrt(1 + b**2) - b) * np.exp(-barrier / theta)
    switched = 1 - np.exp(-np.cumsum(escapes) * gamma[1] / rate)
    distance = np.abs((currents[:, None] <= gamma).mean(axis=0) - switched).max()
    assert distance < 1.95 / np.sqrt(currents.size)  # Kolmogorov's test, at 0.1%.


def test_the_widths_of_shapiro_steps_are_bessel_functions():
    """They are for microwaves that are fast beside the plasma frequency."""
    omega, spacing = 5, 0.02
    case = sgmpi.load_case("shapiro-map", {"parameters.omega": omega})
    for z in (1, 2, 3):
        vary = {"amplitude": [z * omega * np.hypot(1, omega)], "gamma": f"4:6:{spacing}"}
        locked = sum(abs(row["mean_v"] - omega) < 1e-3 for row in sgmpi.sweep(case, vary))
        assert locked * spacing == pytest.approx(2 * abs(jv(1, z)), abs=2.5 * spacing)
