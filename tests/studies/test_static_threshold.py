"""`threshold --static` against closed forms, a separate serial solver, and time stepping."""

import math

import pytest
from pytest import approx
from resting import LOBES, line, long_junction, on_two_ranks_at_most, point_junction
from support import assert_one_error

import sgmpi
from sgmpi.case import load_at_rest
from sgmpi.machine.stopping import Stop
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.search import Search
from sgmpi.studies.sweep.sweeping import run_sweep
from sgmpi.studies.sweep.vary import parse_find


def assert_brackets(row, value, tolerance=1e-6, digits=1e-12):
    low, high = sorted((row["holds_at"], row["switches_at"]))
    assert low - digits <= value <= high + digits and high - low <= tolerance


def search(case, find, **options):
    (row,) = sgmpi.threshold(case, find, static=True, **{"tolerance": 1e-6} | options)
    return row


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-8])
@pytest.mark.parametrize("end", [1.7, -30])
def test_a_point_junction_switches_at_one(end, tolerance):
    row = search(point_junction(), ("gamma", 0, end), tolerance=tolerance)
    assert_brackets(row, math.copysign(1, end), max(tolerance, 1e-9 * abs(end)))
    assert abs(row["holds_at"]) < abs(row["switches_at"])


@pytest.mark.parametrize("u", LOBES)
def test_a_state_that_is_lost_falls_into_the_next(u):
    assert_brackets(search(long_junction(u), ("gamma", 0, 1)), 0.593082, digits=5e-7)


def test_a_condition_ends_the_search_at_the_first_state_that_meets_it():
    assert_brackets(search(point_junction(), ("gamma", 0, 2), when="mean_u > pi/6"), 0.5)
    case = long_junction(LOBES[1]) | {"measure": {"flux": {"integral": "u_x/(2*pi)"}}}
    assert_brackets(search(case, ("gamma", 0, 1), when="flux < 1"), 0.078971, digits=5e-7)


def test_a_name_that_is_no_bias():
    assert_brackets(search(point_junction(0.3), ("equation.phi", 1, 0)), 0.3)


def test_a_state_that_blows_up_at_one_place_has_switched():
    """Bratu's problem, whose fold is at 3.5138307 in the continuum."""
    bratu = line((0, 1), 100, sides={"u": 0}, potential="-exp(u)")
    assert_brackets(search(bratu, ("equation.phi", 0, 5)), 3.5138307, digits=2e-4)


def test_a_free_fluxon_moves_at_any_bias():
    ring = line((-10, 10), 100, "4*atan(exp(x))", {"periodic_jump": "2*pi"}, forcing=0)
    assert_brackets(search(ring, ("equation.forcing", 0, 1), tolerance=1e-3), 0, 1e-3)


@on_two_ranks_at_most
@pytest.mark.mpi
def test_the_weakest_layer_switches_a_stack_on_any_ranks(comm):
    tables = long_junction(field=0) | {"stack": {"layers": 3, "coupling": -0.4}}
    case = load_at_rest(tables, {"equation.phi": "1 - 0.3*(layer == 1)"})
    plan = Plan(case, (), search=Search(parse_find("gamma=0:1", case), None, 1e-6, True))
    assert_brackets(run_sweep(plan, comm, None, Stop(), grain=1).rows[0], 0.7)


@pytest.mark.mpi
def test_it_agrees_with_a_slow_ramp_in_time(comm):
    arguments = "fraunhofer", ("gamma", 0, 1.5), {"H": [2, 9]}
    at_rest, stepped = sgmpi.threshold(*arguments, static=True), sgmpi.threshold(*arguments)
    assert list(at_rest[0]) == list(stepped[0])
    assert [row["gamma"] for row in at_rest] == approx([row["gamma"] for row in stepped], abs=3e-3)


def test_a_table_resumes_only_as_the_search_that_it_was(cli, rows):
    command = "threshold", "fraunhofer", "--find", "gamma=0:1", "-o", "ic.csv", "--resume"
    assert rows(*command, "--static") == rows(*command, "--static")
    assert_one_error(cli(*command), 2, "--static")


@pytest.mark.parametrize(
    ("arguments", "code", "word"),
    [
        ("--find gamma=1:0", 1, "Give first the end that holds"),
        ("--find gamma=0:0.3", 1, "holds all the way to gamma = 0.3"),
        ("--find gamma=0:1 --when mean_u>-9", 1, "true from the start"),
        ("--find gamma=0:1 --carry", 2, "Leave out --carry"),
        ("--find gamma=0:1 --device gpu", 2, "--device cpu"),
        ("--find domain.h=0.05:0.1", 2, "changes the grid"),
    ],
)
def test_a_failure_names_its_cause(arguments, code, word, cli):
    assert_one_error(cli("threshold", "fraunhofer", "--static", *arguments.split()), code, word)
