"""Stacks of junctions, against closed forms, the plain NumPy scheme and the serial run."""

import numpy as np
import pytest
from mpi4py import MPI
from plain_scheme import PlainStack
from plain_scheme.stack import coupling_matrix, one_layer
from solving import (
    as_random_stack,
    assert_batches_change_no_bit,
    box,
    petsc_options,
    random_case_for,
    random_stack,
    solve,
)

import sgmpi
from sgmpi.case.sections import Stack
from sgmpi.case.stack import eigenvalues, modes
from sgmpi.errors import CaseError
from sgmpi.model.coupling import factors_of, mixed

FREE = {"all": {"du_dn": 0}}
METHODS = [("implicit", "cg-amg"), ("implicit", "matrix-free"), ("explicit", "auto")]
every_method = pytest.mark.parametrize(("kind", "method"), METHODS)


def assert_follows(tables, method):
    result, plain = solve(tables, method), PlainStack(tables)
    for step, row in enumerate(result.rows):
        plain.advance(step - plain.step)
        for name, expected in plain.row().items():
            assert row[name] == pytest.approx(expected, 1e-9, 1e-9), name
    inside = plain.shape.inside
    assert np.abs(np.vstack(result.u) - plain.u)[inside].max() < 1e-9
    assert np.abs(np.vstack(result.v) - plain.v)[inside].max() < 1e-8
    assert result.budget_error <= 1e-10 or tables["scheme"]["kind"] == "explicit"


@pytest.mark.parametrize("seed", range(14))
@every_method
def test_a_random_stack_follows_the_plain_scheme(kind, method, seed):
    assert_follows(random_stack(seed, kind), method)


@pytest.mark.parametrize("seed", range(50, 54))
@pytest.mark.parametrize("scheme", ["implicit-4-4", "explicit-8-4"])
def test_higher_orders_follow_the_plain_scheme(scheme, seed):
    assert_follows(as_random_stack(random_case_for(scheme, seed), seed), "auto")


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(6))
def test_ranks_do_not_matter(seed):
    kind, method = METHODS[seed % 3]
    case = random_stack(seed, kind)
    case["time"]["end"] = case["time"]["start"] + 3 * case["time"]["dt"]
    spread, alone = solve(case, method), solve(case, "auto", comm=MPI.COMM_SELF)
    np.testing.assert_allclose([spread.u, spread.v], [alone.u, alone.v], 0, 1e-8)
    for name, value in alone.last.items():
        assert spread.last[name] == pytest.approx(value, 1e-8, 1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_batches_and_resuming_give_the_same_bits(seed, comm):
    kind, method = METHODS[seed % 3]
    case = sgmpi.load_case(random_stack(seed, kind), {"solver.method": method})
    assert_batches_change_no_bit(case, comm)


@pytest.mark.mpi
def test_a_deep_halo_carries_every_layer():
    """Without events, the explicit scheme takes several steps between two exchanges."""
    case = box((20, 18), 0.02, 0.4, {"x": {"du_dn": 0}, "y": "periodic"})
    case |= {"stack": {"layers": 3, "coupling": -0.3}, "scheme": {"kind": "explicit"}}
    case["initial"] = {"u": "cos(2*pi*y + layer)*cos(pi*x)"}
    spread, plain = solve(case, "auto", times=[0.4]), PlainStack(case)
    plain.advance(20)
    np.testing.assert_allclose(np.vstack(spread.u), plain.u, 0, 1e-12)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("layers", [1, 2, 3, 4, 7, 300])
def test_the_modes_and_the_factors_are_those_of_the_matrix(layers, periodic):
    stack, matrix = Stack(layers, -0.4999, periodic), coupling_matrix(layers, -0.4999, periodic)
    vectors, values = modes(stack), np.random.default_rng(0).normal(size=(layers, 2))
    np.testing.assert_allclose(vectors * eigenvalues(stack) @ vectors, matrix, 0, 1e-13)
    np.testing.assert_allclose(matrix @ mixed(factors_of(stack), values), values, 0, 1e-11)


@every_method
@pytest.mark.parametrize("stack", [{"layers": 1, "coupling": -0.4}, {"layers": 3}])
def test_layers_without_coupling_run_as_single_junctions(stack, kind, method):
    case = box((30,), 0.05, 1, FREE, (6,), stack=stack, scheme={"kind": kind})
    case |= {"initial": {"u": "cos(x + layer)"}, "equation": {"beta": "0.1*(1 + layer)"}}
    alone = [solve(one_layer(case, k), method, times=[1]).u for k in range(stack["layers"])]
    np.testing.assert_allclose(solve(case, method, times=[1]).u, alone, 0, 1e-9)


@pytest.mark.parametrize("mode", [1, 3, 4])
def test_each_mode_has_its_own_speed(mode):
    speed = (1 - 0.8 * np.cos(mode * np.pi / 5)) ** -0.5
    shape = f"cos(x)*sin({mode}*pi*(layer + 1)/(layers + 1))"
    case = box((200,), 0.005, 1, FREE, ("pi",), stack={"layers": 4, "coupling": -0.4})
    case |= {"equation": {"phi": 0}, "initial": {"u": shape}}
    case["exact"] = {"u": f"{shape}*cos({speed}*t)"}
    assert solve(case, "auto", times=[1]).last["error_u_max"] < 3e-5


def test_two_bunched_fluxons_outrun_the_waves_of_one_junction():
    """The exact centre is at 6. A separate solver of the same scheme has it at about 5.96."""
    phase = "k*(x + 5 - 1.1*t)"
    case = {
        "domain": {"x": [-20, 20], "h": 0.1},
        "stack": {"layers": 2, "coupling": -0.3},
        "parameters": {"k": "1/sqrt(1/0.7 - 1.21)"},
        "initial": {"u": f"4*atan(exp({phase}))", "v": f"-2.2*k/cosh({phase})"},
        "boundary": FREE,
        "time": {"dt": 0.05, "end": 10},
    }
    result = solve(case, "auto", times=[10])
    for u in result.u[:, 0]:
        near = np.abs(u - np.pi) < 2
        centre = np.interp(np.pi, u[near], result.case.x.coordinates()[near])
        assert centre == pytest.approx(5.96, abs=0.01)


def test_three_uneven_layers_give_the_values_of_a_separate_solver(solver):
    case = {
        "domain": {"x": [-10, 10], "cells": 100},
        "stack": {"layers": 3, "coupling": -0.4},
        "equation": {"phi": "1 + 0.1*layer", "beta": 0.1, "forcing": 0.1},
        "initial": {"u": "(layer == 1)*4*atan(exp(x))"},
        "boundary": {"all": {"du_dx": 0.5}},
        "time": {"dt": 0.1, "end": 5},
    }
    first, last = solve(case, solver, times=[5]).rows
    assert [first["energy"], last["energy"]] == pytest.approx([10.2758291239, 13.7379819764], 1e-10)
    means = [0.1025692078, 3.4687911193, 0.0493598120]
    assert last["layer_mean_u"] == pytest.approx(means, abs=1e-9)


@pytest.mark.parametrize("kind", ["implicit", "explicit"])
def test_each_node_of_each_layer_gets_half_the_temperature(kind):
    case = box((50,), 0.1, 200, size=(25,), stack={"layers": 4, "coupling": -0.4})
    case |= {"equation": {"beta": 1, "temperature": 0.01}, "scheme": {"kind": kind}}
    rows = solve(case, "auto", times=range(10, 200)).rows[1:]
    assert np.mean([row["kinetic"] for row in rows]) == pytest.approx(200 * 0.01 / 2, rel=0.04)


@pytest.mark.parametrize("cells", [(40,), (12, 10)])
@pytest.mark.parametrize("beta", ["0.1", "0.1 + 3*(layer == 7)"])
def test_the_stiff_stack_of_bscco_keeps_its_budget(beta, cells, solver):
    case = box(cells, 0.1, 1, {"all": {"du_dn": 0.01}}, (4, 1))
    case |= {"stack": {"layers": 60, "coupling": -0.4999}, "initial": {"u": "sin(x*layer/20)"}}
    case["equation"] = {"beta": beta, "forcing": 0.5}
    assert solve(case, solver).budget_error <= 1e-10


@pytest.mark.parametrize("options", [{"pc_type": "mg", "pc_mg_levels": 2}, {"pc_type": "gamg"}])
def test_petscs_options_reach_the_solver_of_a_stack(options):
    case = box((8, 8), 0.2, 0.4, FREE, stack={"layers": 3, "coupling": -0.4})
    case["initial"] = {"u": "cos(x*y + layer)"}
    with petsc_options(**options):
        result = solve(case, "cg-amg")
    np.testing.assert_allclose(result.u, solve(case, "matrix-free").u, 0, 1e-9)


def test_the_limit_on_an_explicit_step_follows_the_fastest_mode():
    case = box((40,), 0.09, 9, size=(4,), scheme={"kind": "explicit"})
    case |= {"initial": {"u": "uniform(1)"}, "stack": {"layers": 5, "coupling": -0.45}}
    with pytest.raises(CaseError, match=r"time\.dt"):
        solve(case, "auto")
    limit = 0.1 * (1 - 0.9 * np.cos(np.pi / 6)) ** 0.5
    rows = solve(case, "auto", {"time": {"dt": 0.98 * limit, "end": 196 * limit}}).rows
    assert max(row["energy"] for row in rows) < 2 * rows[0]["energy"]


def test_probes_have_every_layer_with_its_own_jump():
    case = box((8,), boundary={"x": {"periodic_jump": "2*pi*layer"}}, stack={"layers": 3})
    case |= {"initial": {"u": "pi*x*layer", "v": "layer"}, "output": {"probes": [[0.3], [1.9]]}}
    row = solve(case, "auto", times=[]).last
    np.testing.assert_allclose(row["probe_u"], np.pi * np.outer([0.3, 1.9], [0, 1, 2]))
    np.testing.assert_allclose(row["probe_v"], [[0, 1, 2]] * 2)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"stack.coupling": -0.8}, r"stack.coupling.*between -0.7071\d* and 0.7071"),
        ({"stack.coupling": -0.5, "stack.periodic": True}, r"between -0.5 and 1\b"),
        ({"stack.layers": 0}, "stack.layers"),
        ({"stack.layers": 2001}, "stack.layers.*2000"),
        ({"stack.layers": "layers"}, "stack.layers"),
        ({"equation.alpha": "1 + layer"}, "equation.alpha.*layers share.*inertia"),
        ({"equation.sigma": "a"}, "equation.sigma.*layers share"),
        ({"domain.width": "1 + layer"}, "domain.width.*layers share"),
        ({"time.dt": "0.1 + layer"}, "time.dt.*layers share"),
        ({"equation.beta": "1 - layer"}, "equation.beta is -1 at .* layer = 2"),
        ({"initial.u": "1/(layer - 1)"}, "initial.u.*layer = 1"),
        ({"boundary.left": {"resistance": "layer"}}, "resistance.*0 in layer 0"),
        ({"boundary.left": "absorbing"}, "absorbing.*resistance"),
        ({"equation.sigma": 1, "equation.temperature": 1}, "temperature.*sigma"),
    ],
)
def test_a_stack_that_cannot_be_is_refused(overrides, message):
    case = box((6,), boundary=FREE, stack={"layers": 3}, parameters={"a": "layer"})
    with pytest.raises(CaseError, match=message):
        solve(case, "auto", overrides)


def test_a_parameter_named_layer_wins():
    case = box((4,), stack={"layers": 2}, parameters={"layer": 7}, initial={"u": "layer + layers"})
    assert np.all(solve(case, "auto", times=[]).u == 9)
