"""Starts that are far off or on a saddle, zero modes, and cases that have no state at rest."""

import math
import sys

import numpy as np
import pytest
from pytest import approx
from resting import (
    DOUBLE_WELL,
    line,
    long_junction,
    on_two_ranks_at_most,
    point_junction,
    split_state,
)
from solving import petsc_options
from support import assert_one_error

import sgmpi

SQUARE = {"domain": {"x": [0, 6], "y": [0, 6], "cells": 12}, "boundary": {"all": {"du_dn": 0}}}


@pytest.mark.parametrize("u", [-3.6, -1.5, math.pi / 2, 2.6, 2.63, 8.8, 1e4])
def test_downhill_leads_into_the_nearest_well(u):
    saddle = math.pi - math.asin(0.5)
    well = math.asin(0.5) + 2 * math.pi * math.ceil((u - saddle) / (2 * math.pi))
    assert sgmpi.static(point_junction(0.5, u), stable=True)["mean_u"] == approx(well, abs=1e-9)


@pytest.mark.parametrize("u", [math.pi / 2, 1.57, -math.pi / 2])
def test_newton_stays_near_a_start_where_the_force_is_flat(u):
    found = sgmpi.static(point_junction(0.5, u))["mean_u"]
    assert math.sin(found) == approx(0.5) and abs(found - u) < math.pi


@pytest.mark.parametrize("stable", [False, True])
@pytest.mark.parametrize(
    ("u", "potential"),
    [("30*normal(0)", "1 - cos(u)"), ("1e4*cos(x)", DOUBLE_WELL), ("3*x*y", "1 - cos(u)")],
)
def test_a_start_that_is_far_off_still_ends_at_rest(u, potential, stable, shared_path):
    case = SQUARE | {"initial": {"u": u}, "equation": {"potential": potential}}
    state = split_state(case, shared_path, stable)
    assert state.residual < 1e-11
    assert state.energy == approx(0, abs=1e-12) or not stable


@pytest.mark.parametrize(
    ("u", "potential", "wells"), [(math.pi, "1 - cos(u)", 1), (0, DOUBLE_WELL, 2)]
)
def test_a_start_exactly_on_a_saddle_stays_or_goes_down(u, potential, wells, shared_path):
    case = SQUARE | {"initial": {"u": u}, "equation": {"potential": potential}}
    saddle, well = (split_state(case, shared_path, stable) for stable in (False, True))
    assert saddle.u == approx(u) and saddle.omega_squared == approx([-1]) and not saddle.stable
    assert well.energy == approx(0, abs=1e-12) and well.omega_squared == approx([wells])


@pytest.mark.parametrize("stable", [False, True])
@pytest.mark.parametrize("sides", [{"du_dn": 0}, {"periodic_jump": "2*pi"}], ids=["free", "ring"])
def test_a_kink_of_the_wrong_width_does_not_slide_away(sides, stable, shared_path):
    case = line((-30, 30), 300, "4*atan(exp(0.6*(x - 3.03)))", sides)
    kink = split_state(case, shared_path, stable)
    centre = np.interp(math.pi, kink.u[0], np.linspace(-30, 30, 301)[: kink.u.size])
    assert centre == approx(3.03, abs=0.05) and kink.residual < 1e-10
    assert kink.stable and kink.omega_squared == approx([0], abs=1e-8)


@on_two_ranks_at_most
@pytest.mark.mpi
@pytest.mark.parametrize("stable", [False, True])
def test_without_a_potential_the_mean_stays(stable, shared_path):
    tables = {"equation": {"phi": 0}, "initial": {"u": "2 + cos(pi*y/6)"}}
    case = SQUARE | tables | {"boundary": {"x": {"du_dx": 0.5}, "y": {"du_dn": 0}}}
    state = split_state(case, shared_path, stable, modes=2)
    assert state.u - np.linspace(-1.5, 1.5, 13) == approx(2, abs=1e-9)
    assert state.omega_squared == approx([0, (4 * math.sin(math.pi / 24)) ** 2]) and state.stable


@pytest.mark.parametrize("stable", [False, True])
@pytest.mark.parametrize(
    "case",
    [
        point_junction(1.000001),
        long_junction(gamma=0.7),
        SQUARE | {"equation": {"phi": 0, "forcing": 1e-3}},
        SQUARE | {"equation": {"potential": "u^3/3", "forcing": -1}},
        line((0, 20), 100, "4*atan(exp(x - 10))", {"periodic_jump": "2*pi"}, forcing=0.01),
    ],
    ids=["just above 1", "in a field", "no potential", "no floor", "a driven fluxon"],
)
def test_no_state_is_reported_where_there_is_none(case, stable, shared_path):
    with pytest.raises(sgmpi.SolverError, match=r"no (stable )?state at rest.*Lower the bias"):
        split_state(case, shared_path, stable)
    assert not list(shared_path.glob("*.h5"))


@pytest.mark.mpi
def test_all_ranks_hear_that_there_is_no_state(shared_path):
    with pytest.raises(sgmpi.SolverError, match="no stable state"):
        split_state(line((0, 1), 8, forcing=2), shared_path, stable=True)


@pytest.mark.mpi
def test_a_newton_that_is_cut_short_gives_no_state(shared_path):
    with petsc_options(snes_max_it=1), pytest.raises(sgmpi.SolverError, match="-snes_max_it"):
        split_state(long_junction(), shared_path)


@pytest.mark.mpi
def test_a_state_whose_mode_did_not_converge_is_not_called_stable(shared_path):
    with (
        petsc_options(eps_type="lobpcg", eps_max_it=1),
        pytest.raises(sgmpi.SolverError, match="not known whether the state is stable"),
    ):
        split_state(long_junction(), shared_path)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "minres", "pc_type": "gamg"},
        {"snes_linesearch_type": "bt", "pc_type": "jacobi"},
        {"eps_type": "gd"},
        {"eps_type": "lobpcg", "st_pc_type": "gamg"},
        {"eps_type": "lapack"},
    ],
    ids=str,
)
def test_other_methods_of_petsc_give_the_same(options, shared_path):
    expected = split_state(long_junction(), shared_path, modes=2)
    with petsc_options(**options):
        found = split_state(long_junction(), shared_path, modes=2)
    assert found.u == approx(expected.u, abs=1e-9)
    assert found.omega_squared == approx(expected.omega_squared)


def test_petsc_shows_the_solvers_that_its_options_steer(cli):
    with petsc_options(snes_view=None, eps_view=None, eps_type="arnoldi"):
        result = cli("static", "semifluxon", "--no-output")
    shown = result.stdout + result.stderr
    assert result.returncode == 0 and "type: newtonls" in shown and "type: arnoldi" in shown


@pytest.mark.parametrize("option", ["snes_type", "ksp_type", "pc_type", "eps_type", "st_pc_type"])
def test_an_unknown_method_is_bad_input(option, cli):
    with petsc_options(**{option: "nonsense"}):
        assert_one_error(cli("static", "semifluxon"), 2, "nonsense")


def test_ctrl_c_inside_petsc_is_no_refusal_of_its_options(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sgmpi.statics.hessian.Hessian.prepare", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sgmpi.static(long_junction())


def test_without_slepc_only_states_at_rest_are_refused(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    assert_one_error(cli("static", "semifluxon"), 2, "python3-slepc4py-real")
    assert cli("run", "semifluxon", "--set", "time.end=0.1").returncode == 0
