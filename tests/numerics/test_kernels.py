"""The compiled sine and the nonlinear term, against NumPy."""

import numpy as np
import pytest

from sgmpi.schemes.implicit import kernels

EPS = np.finfo(float).eps


def compiled_minus_q(u, d):
    """From the residual of a 1D block, in which φ = -1 and every other term is 0."""
    u, d = (np.pad(values, 1)[None] for values in (u, d))
    n = u.size - 2
    zero, out = np.zeros((1, n)), np.zeros((1, n))
    fields, coefficients = (u, 0 * u, d, 0 * zero), (zero, zero - 1, zero)
    block = (np.ones(n), np.ones(1), 0, (0, 1, 0, n), (0.0,) * 5)
    kernels.residual(
        *fields, *coefficients, *block, out, (0, 0), np.zeros(n), np.zeros(7), 0.0, True
    )
    return out[0]


@pytest.mark.parametrize("size", [1e-8, 1, 10, 1e3, 1e6])
def test_sine_is_right_to_a_few_ulp(size):
    u = np.random.default_rng(1).uniform(-size, size, 100_001)
    exact = np.sin(u.astype(np.longdouble))
    assert np.all(np.abs(compiled_minus_q(u, 0 * u) - exact) <= 3 * EPS * np.abs(exact) + 1e-17)


@pytest.mark.parametrize("size", [1e-12, 1e-3, 1, 1.01, 30])
@pytest.mark.parametrize("phase", [3, 1e5])
def test_q_keeps_the_digits_of_a_small_step_on_a_large_phase(size, phase):
    random = np.random.default_rng(2)
    u, d = random.uniform(-phase, phase, 10_001), random.uniform(-size, size, 10_001)
    half = d.astype(np.longdouble) / 2
    sin, cos = (f(u.astype(np.longdouble)) for f in (np.sin, np.cos))
    exact = (sin * np.cos(half) + cos * np.sin(half)) * np.sin(half) / half
    assert np.abs(compiled_minus_q(u, d) - exact).max() < 4 * EPS


def test_q_is_the_papers_quotient_and_its_limit_at_rest():
    u, d = np.array([0.3, 2.0, 1.0, 0.0]), np.array([0.5, -3.0, 0.0, 0.0])
    quotient = (np.cos(u[:2] + d[:2]) - np.cos(u[:2])) / d[:2]
    assert -compiled_minus_q(u, d) == pytest.approx([*quotient, -np.sin(1), 0], abs=1e-15)
