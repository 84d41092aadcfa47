"""The compiled sine and the nonlinear term, against NumPy."""

import numpy as np
import pytest

from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import load, store
from sgmpi.model.potential import Term, mean_restoring_force

EPS = np.finfo(float).eps


@kernel
def _quotients(arguments):
    u, d, values, changes = arguments
    for i in range(0, u.size, LANES):
        value, change = mean_restoring_force(Term(1.0, None, None), load(u, i), load(d, i), True)
        store(values, i, value)
        store(changes, i, change)


def compiled(u, d):
    padded = [np.pad(values, (0, -u.size % LANES)) for values in (u, d, 0 * u, 0 * u)]
    Task(_quotients, tuple(padded))()
    return padded[2][: u.size], padded[3][: u.size]


def compiled_minus_q(u, d):
    return compiled(u, d)[0]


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


@pytest.mark.parametrize("size", [1e-3, 0.3, 5])
def test_the_change_of_q_with_d_is_roughly_right(size):
    u, d = np.random.default_rng(3).uniform(-1, 1, (2, 1000)) * [[50], [size]]
    value, change = compiled(u, d)
    assert np.all(np.abs(change - (np.sin(u + d) - value)) < 0.03 * np.abs(d) * min(1, 0.03 + size))
