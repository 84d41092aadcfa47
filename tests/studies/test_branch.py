"""`branch`: its events against closed forms and a separate serial solver, its ends, its table."""

import json
import math
from itertools import pairwise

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
)
from solving import StopAfter
from support import assert_one_error

import sgmpi
from sgmpi.case import load_at_rest
from sgmpi.machine.stopping import Stop
from sgmpi.output.claim import Target
from sgmpi.studies.at_rest.branch_rows import Branches
from sgmpi.studies.at_rest.branch_table import follow_branches
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.search import Search
from sgmpi.studies.sweep.vary import parse_find


def events(rows, name):
    return [(row["event"], approx(row[name], abs=1e-6)) for row in rows if row["event"]]


def split_branch(tables, along, comm, target=None, stop=None):
    """Follow a branch to its first fold, with the grid split among all ranks."""
    case = load_at_rest(tables)
    plan = Plan(case, (), search=Search(parse_find(along, case), is_static=True))
    return follow_branches(Branches(plan, False, 1, 500), comm, target, stop or Stop(), grain=1)


def test_a_point_junction_goes_round_its_folds_and_back_to_the_start():
    measure = {"excess": {"value": "sin(mean_u) - gamma"}}
    rows = sgmpi.branch(point_junction() | {"measure": measure}, ("gamma", 0, 2))
    assert events(rows, "gamma") == [("fold", 1)]
    assert [row["step"] for row in rows] == list(range(len(rows)))
    assert (rows[-1]["gamma"], rows[-1]["mean_u"]) == (0, approx(math.pi))
    assert "come back to gamma = 0" in rows[-1]["message"]
    for row in rows:
        u, gamma = row["mean_u"], row["gamma"]
        expected = 0, math.cos(u), 1 - math.cos(u) - gamma * u
        assert (row["excess"], row["omega_squared"], row["free_energy"]) == approx(
            expected, abs=1e-9
        )
        assert row["stable"] == (u < math.pi / 2) or row["event"]


@pytest.mark.parametrize(("u", "fold"), [*zip(LOBES, (0.593082, 0.078971, 0.024378), strict=True)])
def test_each_state_of_a_long_junction_has_its_own_fold(u, fold):
    rows = sgmpi.branch(long_junction(u), ("gamma", 0, 1), stable=True, folds=1)
    assert events(rows, "gamma") == [("fold", fold)] and "fold number 1" in rows[-1]["message"]


def test_a_semifluxon_is_lost_near_two_over_pi():
    rows = sgmpi.branch(fractional_vortex(), ("gamma", 0, 1), folds=1)
    assert events(rows, "gamma") == [("fold", 0.636648)]


def test_a_bifurcation_just_before_a_fold_shares_its_row():
    rows = sgmpi.branch(long_junction(), ("H", 0, 3), folds=1)
    assert events(rows, "H") == [("fold", 1.9990579)]


def test_a_bifurcation_is_found_along_a_key_of_the_operator():
    """u = 0 between fixed ends is stable while the lowest mode's stiffness outweighs the hump."""
    case = line((0, 4), 20, sides={"u": 0}, potential=DOUBLE_WELL)
    rows = sgmpi.branch(case, ("equation.alpha", 3, 1))
    assert events(rows, "equation.alpha") == [("bifurcation", (10 * math.sin(math.pi / 40)) ** -2)]
    assert (rows[0]["stable"], rows[-1]["stable"], rows[-1]["equation.alpha"]) == (True, False, 1)


def test_a_branch_that_closes_says_so():
    """The states lie on a circle, which touches the start of the range."""
    rows = sgmpi.branch(point_junction(potential="u^3/3", forcing="1 - gamma^2"), ("gamma", -1, 2))
    assert ("fold", 1) in events(rows, "gamma") and min(row["mean_u"] for row in rows) < -0.99
    assert "closed" in rows[-1]["message"] and rows[-1]["gamma"] == -1


def test_two_folds_that_lie_close_are_both_found():
    case = point_junction(u=-1, potential="u^4/4 - 0.01*u^2/2")
    fold = 2 * (0.01 / 3) ** 1.5
    assert events(sgmpi.branch(case, ("gamma", -1, 1)), "gamma") == [
        ("fold", fold),
        ("fold", -fold),
    ]


def test_a_fluxon_in_a_ring_keeps_its_zero_mode_along_a_branch():
    ring = line((-10, 10), 200, "4*atan(exp(x))", {"periodic_jump": "2*pi"}, {"j": 1}, phi="j")
    rows = sgmpi.branch(ring, ("j", 1, 2))
    assert not events(rows, "j") and all(row["stable"] for row in rows)
    assert [row["energy"] for row in rows] == approx([8 * row["j"] ** 0.5 for row in rows], 1e-3)


@on_two_ranks_at_most
@pytest.mark.mpi
def test_a_stack_on_a_shape_has_the_same_fold_on_any_ranks(comm, shared_path):
    """The layers are not coupled by a uniform phase, so the weakest folds at its own current."""
    tables = {
        "parameters": {"gamma": 0},
        "domain": {"x": [-1, 1], "y": [-1, 1], "cells": 4, "region": "x^2 + y^2 < 0.9"},
        "stack": {"layers": 2, "coupling": -0.3},
        "equation": {"phi": "1 - layer/4", "forcing": "gamma"},
        "boundary": {"edge": {"du_dn": 0}},
    }
    followed = split_branch(tables, "gamma=0.74:1", comm, Target(shared_path / "b.csv"))
    assert events(followed.rows, "gamma") == [("fold", 0.75)]
    assert followed.path.read_text().count("\n") == len(followed.rows) + 1


@pytest.mark.mpi
def test_ranks_share_the_branches(comm):
    rows = sgmpi.branch(point_junction(), "gamma=0:5", {"equation.phi": [1, 2, 3]}, folds=1)
    assert [(r["point"], r["gamma"]) for r in rows if r["event"]] == [
        (k, approx(k + 1)) for k in range(3)
    ]
    assert all(b["step"] in (0, a["step"] + 1) for a, b in pairwise(rows))


@on_two_ranks_at_most
@pytest.mark.mpi
def test_a_stop_keeps_the_rows_so_far(comm, shared_path):
    target = Target(shared_path / "b.csv")
    followed = split_branch(long_junction(), "gamma=0:1", comm, target, StopAfter(4))
    assert followed.stopped_by and 0 < len(followed.rows) < 10
    assert target.path.read_text().count("\n") == len(followed.rows) + 1


def test_the_command_writes_the_columns_and_says_why_it_ends(cli, read_table):
    result = cli(
        "branch", "semifluxon", "--along", "gamma=0:1", "--vary", "beta=1,2", "--max-points", 3
    )
    assert result.returncode == 0 and "Raise --max-points" in result.stderr
    table = read_table("semifluxon.csv")
    expected = "point beta step gamma energy free_energy mean_u omega_squared stable event"
    assert len(table) == 6 and list(table[0]) == [*expected.split(), "status", "message"]


def test_a_branch_that_cannot_go_on_keeps_its_rows(cli, case_file, read_table):
    case = case_file(**point_junction(0, forcing="gamma + 2*(gamma > 0.25)"))
    result = cli("branch", case, "--along", "gamma=0:1", "--json")
    assert_one_error(result, 1, "at gamma = 0.2", "cannot go on", "End the range before")
    *rows, last = read_table("my.csv")
    assert last["status"] == "failed" and len(json.loads(result.stdout)["rows"]) == len(rows) + 1
    gamma, u = (np.array([float(row[name]) for row in rows]) for name in ("gamma", "mean_u"))
    assert gamma[-1] == approx(0.25, abs=1e-4) and np.sin(u) == approx(gamma)


def test_a_branch_does_not_crawl_for_ever_at_a_singularity():
    case = point_junction(0, forcing="sqrt((0.25 - gamma)*(0.75 - gamma))")
    *rows, last = sgmpi.branch(case, ("gamma", 0, 1))
    assert last["status"] == "failed" and "cannot go on" in last["message"]
    assert rows[-1]["gamma"] == approx(0.25, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "code", "word"),
    [
        ("--along gamma=2:3", 1, "no state at rest"),
        ("--along gamma=1:1", 2, "the ends are equal"),
        ("--along gamma", 2, "--along"),
        ("--along gamma=0:1 --vary gamma=1,2", 2, "both --along and --vary"),
        ("--along domain.h=0.05:0.1", 2, "changes the grid"),
        ("--along beta=0:1 --set equation.beta=1", 2, "--along beta: nothing"),
        ("--along gamma=0:1 --set measure.step.max=u", 2, "measure.step"),
    ],
)
def test_a_failure_names_its_cause(arguments, code, word, cli):
    assert_one_error(cli("branch", "semifluxon", *arguments.split()), code, word)
