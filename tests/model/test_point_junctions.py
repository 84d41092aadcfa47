"""A case with no [domain] and no [boundary]: one node of weight 1."""

import json

import numpy as np
import pytest
from solving import solve
from support import run_sgmpi

import sgmpi
from sgmpi.errors import CaseError
from sgmpi.grid.partition import partition_of

POINT = {"equation": {"beta": 20, "forcing": 2}, "time": {"dt": 0.05, "end": 2}}


@pytest.mark.parametrize(
    ("kind", "method"), [("implicit", "cg-amg"), ("implicit", "auto"), ("explicit", "auto")]
)
def test_a_point_has_the_energy_of_a_pendulum_and_keeps_it(kind, method):
    case = {"initial": {"u": "2 + x + y"}, "time": {"dt": 0.01, "end": 3}, "scheme": {"kind": kind}}
    result = solve(case, method, times=[3])
    assert result.u.shape == (1, 1)
    assert result.u.item() < 0
    for row in result.rows:
        tolerance = 1e-12 if kind == "implicit" else 1e-4
        assert row["energy"] == pytest.approx(1 - np.cos(2), tolerance)


def test_an_overdamped_point_turns_at_the_rate_of_the_closed_form():
    period = 2 * np.pi * 20 / np.sqrt(3)
    time = {"dt": period / 1000, "end": 2 * period}
    _, first, last = solve(POINT, "auto", {"time": time}, times=[period, 2 * period]).rows
    assert last["mean_u"] - first["mean_u"] == pytest.approx(2 * np.pi, 1e-3)


def test_several_ranks_cannot_share_a_point():
    with pytest.raises(CaseError, match=r"one node.*1 rank; sweep"):
        partition_of(sgmpi.load_case(POINT), 2)


@pytest.mark.parametrize(
    ("table", "missing"),
    [
        ({"domain": {"x": [0, 1], "cells": 2}}, "boundary"),
        ({"boundary": {"x": "periodic"}}, "domain"),
    ],
)
def test_half_a_device_is_no_point(table, missing):
    with pytest.raises(CaseError, match=rf"\[{missing}\] is missing"):
        sgmpi.load_case(POINT | table)


@pytest.mark.mpi
def test_a_program_runs_a_point_on_the_first_rank(comm, shared_path):
    summary = sgmpi.run(POINT, shared_path / "point.h5")
    assert comm.allgather(summary) == [summary] * comm.size
    assert (summary["ranks"], summary["steps"]) == (1, 40)
    with pytest.raises(CaseError, match="exists"):
        sgmpi.run(POINT, shared_path / "point.h5")


def test_the_command_runs_a_point_under_mpiexec(cli, tmp_path):
    command = "run", "switching", "--set", "time.end=5", "--json"
    alone = json.loads(cli(*command).stdout)
    shared = run_sgmpi(*command, "-o", "shared.h5", ranks=3, cwd=tmp_path)
    assert shared.returncode == 0, shared.stderr
    assert json.loads(shared.stdout)["energy"] == alone["energy"]
    assert json.loads(cli(*command, "--dry-run", "--ranks", 3).stdout)["ranks"] == 1
