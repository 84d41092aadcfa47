"""Random devices and stacks against dense linear algebra.

The seeds are among those whose kernels the tests of the schemes compile anyway.
"""

import numpy as np
import pytest
from plain_scheme import PlainScheme, PlainStack
from plain_scheme.at_rest import AtRest
from pytest import approx
from resting import split_state
from solving import random_case_for, random_device, random_stack

import sgmpi


def seeds(numbers, *also_in_parallel):
    return [pytest.param(n, marks=[pytest.mark.mpi] * (n in also_in_parallel)) for n in numbers]


def gently_driven(tables):
    """Most random cases are driven so hard that they have no state at rest."""
    equation = tables["equation"]
    equation["forcing"] = f"0.1*({equation['forcing']})"
    if "^2" in equation.get("potential", ""):
        equation["phi"] = 1 if "uniform" in str(equation["phi"]) else f"abs({equation['phi']})"
    return tables


def assert_is_dense_state(tables, folder, stable):
    plain = PlainStack(tables) if "stack" in tables else PlainScheme(sgmpi.load_case(tables))
    count = min(4, int(plain.free.sum()))
    state = split_state(tables, folder, stable, count)
    dense = AtRest(plain, state.u)
    assert dense.given[plain.shape.inside] == approx(dense.u[plain.shape.inside])
    assert dense.residual() < 1e-9 and state.residual < 1e-9
    assert (state.energy, state.free_energy) == approx(
        (dense.energy(), dense.free_energy()), 1e-9, 1e-9
    )

    expected = dense.omega_squared()[:count]
    assert state.omega_squared == approx(expected, 1e-7, 1e-7)
    assert state.stable == (expected[0] > -1e-8) and (state.stable or not stable)
    modes, mass = state.modes.reshape(count, -1)[:, plain.free.ravel()], dense.mass[plain.free]
    assert (modes * mass) @ modes.T == approx(np.eye(count), abs=1e-6)
    assert modes @ dense.hessian() @ modes.T == approx(np.diag(expected), 1e-6, 1e-5)
    assert (modes.max(1) >= -modes.min(1)).all()


@pytest.mark.parametrize("stable", [False, True], ids=["nearby", "downhill"])
@pytest.mark.parametrize("seed", seeds(range(16), 1))
def test_devices(seed, stable, shared_path):
    assert_is_dense_state(gently_driven(random_device(seed)), shared_path, stable)


@pytest.mark.parametrize("seed", seeds(range(14), 2))
def test_stacks(seed, shared_path):
    assert_is_dense_state(gently_driven(random_stack(seed)), shared_path, stable=seed % 2 == 1)


@pytest.mark.parametrize("seed", seeds(range(50, 54), 51))
@pytest.mark.parametrize("scheme", ["implicit-4-2", "explicit-12-2"])
def test_higher_orders(scheme, seed, shared_path, comm):
    tables = gently_driven(random_case_for(scheme, seed, comm.size))
    assert_is_dense_state(tables, shared_path, stable=seed % 2 == 1)
