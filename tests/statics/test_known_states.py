"""States and modes against closed forms, and against the values of a separate serial solver."""

import math

import numpy as np
import pytest
from pytest import approx
from resting import (
    DOUBLE_WELL,
    LOBES,
    fractional_vortex,
    line,
    long_junction,
    on_two_ranks_at_most,
    point_junction,
    split_state,
)
from scipy.special import jnp_zeros

import sgmpi


@pytest.mark.parametrize("gamma", [0, 0.5, -0.9, 0.9999])
def test_the_well_and_the_barrier_of_a_point_junction(gamma):
    well, saddle = (sgmpi.static(point_junction(gamma, u)) for u in (0, math.pi - 0.8 * gamma))
    root = math.sqrt(1 - gamma**2)
    assert (well["mean_u"], *well["omega_squared"]) == approx((math.asin(gamma), root))
    assert (saddle["mean_u"], *saddle["omega_squared"]) == approx(
        (math.acos(gamma) + math.pi / 2, -root)
    )
    assert (well["stable"], saddle["stable"]) == (True, False)
    barrier = saddle["free_energy"] - well["free_energy"]
    assert barrier == approx(2 * (root - gamma * math.acos(gamma)))


@on_two_ranks_at_most
@pytest.mark.mpi
def test_a_kink_has_a_zero_mode_and_a_shape_mode(shared_path):
    case = line((-20, 20), 800, "tanh(x/sqrt(2))", potential=DOUBLE_WELL)
    kink, x = split_state(case, shared_path, modes=3), np.linspace(-20, 20, 801) / math.sqrt(2)
    assert kink.omega_squared[:2] == approx([0, 1.49991], abs=5e-6)
    assert kink.omega_squared[2] == approx(2, abs=0.01)
    assert kink.stable and kink.residual < 1e-11
    assert kink.modes[0, 0] == approx(math.sqrt(3 / math.sqrt(32)) / np.cosh(x) ** 2, abs=1e-3)


def test_a_kink_between_walls_is_a_saddle_with_a_well_on_each_side(shared_path):
    case = line((0, 10), 200, "cos(pi*x/10)", potential=DOUBLE_WELL)
    saddle = split_state(case, shared_path, modes=2)
    assert saddle.energy == approx(0.9427615743, abs=1e-10)
    assert saddle.omega_squared == approx([-6.93e-5, 1.48972], rel=1e-3) and not saddle.stable
    well = split_state(case, shared_path, stable=True)
    assert np.abs(well.u) == approx(1) and well.omega_squared == approx([2])


@pytest.mark.parametrize(("kappa", "on_grid"), [(1.5, 0.98354), (math.pi, 0.80920), (4.5, 0.49317)])
def test_the_mode_of_a_fractional_vortex(kappa, on_grid):
    (found,), c = sgmpi.static(fractional_vortex(kappa))["omega_squared"], math.cos(kappa / 4)
    assert found == approx(on_grid, abs=5e-6)
    assert found == approx(c * (c + math.sqrt(4 - 3 * c**2)) / 2, abs=5e-4)


@pytest.mark.parametrize(("u", "flux"), [*zip(LOBES, (0.3330, 1.3127, 2.1722), strict=True)])
def test_a_long_junction_has_several_states_in_one_field(u, flux):
    measure = {name: {"at": [x], "value": "u"} for name, x in (("left", 0), ("right", 10))}
    measure["flux"] = {"value": "(right - left)/(2*pi)"}
    state = sgmpi.static(long_junction(u) | {"measure": measure}, stable=True)
    assert state["stable"] and state["measures"]["flux"] == approx(flux, abs=5e-5)


@pytest.mark.parametrize("cells", [pytest.param(32, marks=pytest.mark.mpi), 104])
def test_a_disc_gives_its_equal_modes_twice(cells, shared_path):
    """One rank factors the coarser grid, and takes multigrid for the finer."""
    domain = {"x": [-1.1, 1.1], "y": [-1.1, 1.1], "cells": cells, "region": "x^2 + y^2 < 1"}
    disc = split_state({"domain": domain, "boundary": {"edge": {"du_dn": 0}}}, shared_path, modes=5)
    zeros = [0, *jnp_zeros(1, 1).repeat(2), *jnp_zeros(2, 1).repeat(2)]
    assert disc.omega_squared == approx(1 + np.square(zeros), rel=8 / cells**2)
    assert disc.omega_squared[1] == approx(disc.omega_squared[2], rel=1e-10)
    assert abs(np.nansum(disc.modes[1] * disc.modes[2])) < 1e-2 * np.nansum(disc.modes[1] ** 2)
    assert (np.isnan(disc.modes) == np.isnan(disc.u)).all() and np.isnan(disc.u[0, 0])


@pytest.mark.parametrize("periodic", [False, True])
def test_the_modes_of_a_stack_have_its_speeds(periodic):
    stack = {"layers": 4, "coupling": -0.4, "periodic": periodic}
    found = sgmpi.static(line((0, 2), 40, sides={"u": 0}) | {"stack": stack}, modes=6)
    angles = np.arange(1, 5) * math.pi * (2 / 4 if periodic else 1 / 5)
    k = 40 * np.sin(np.arange(1, 7) * math.pi / 80)
    expected = np.sort(1 + np.outer(k**2, 1 / (1 - 0.8 * np.cos(angles))), None)
    assert found["omega_squared"] == approx(expected[:6], rel=1e-10)


def test_the_space_order_is_the_cases():
    def error(order, cells):
        case = line((-20, 20), cells, "4*atan(exp(x))") | {"scheme": {"space_order": order}}
        return abs(sgmpi.static(case)["energy"] - 8)

    for order in (2, 4):
        assert math.log2(error(order, 201) / error(order, 402)) == approx(order, abs=0.1)
