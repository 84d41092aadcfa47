import json

import pytest
from support import assert_one_error, run_sgmpi

from sgmpi import load_case
from sgmpi.studies import scaling

PARTS = ("kernel_seconds", "exchange_seconds", "reduction_seconds", "ksp_seconds")


def test_the_table_of_one_rank(rows, read_table, solver):
    (row,) = rows("scale", "ring", "--mode", "strong", "--solver", solver, "--steps", 2)
    assert (row["ranks"], row["grid_points"], row["solver"]) == (1, 6400, solver)
    assert row["speedup"] == row["efficiency"] == row["efficiency_per_iteration"] == 1
    assert 0 < row["seconds_min"] <= row["seconds_per_step"] <= row["seconds_max"]
    assert sum(row[part] for part in PARTS) == pytest.approx(row["seconds_per_step"])
    assert min(row[part] for part in PARTS) >= 0
    assert (row["ksp_seconds"] > 0) == (solver == "cg-amg")
    assert str(row["preconditioner"]).startswith("stencil+") == (solver == "cg-amg")
    assert 1 <= row["iterations"] <= row["inner_iterations"]
    assert list(read_table("ring.csv")[0]) == list(row)


def test_weak_scaling_under_a_launcher(tmp_path):
    options = "--mode weak --set domain.cells=16 --solver matrix-free --steps 2 --repeats 2 --json"
    result = run_sgmpi("scale", "ring", *options.split(), ranks=3, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)["rows"]
    assert [(row["ranks"], row["nx"]) for row in found] == [(1, 16), (2, 23), (3, 28)]
    assert found[2]["dt"] == pytest.approx(0.1 / 3**0.5)
    assert ("outnumber" in result.stderr) == (found[2]["ranks_per_core"] > 1)


@pytest.mark.mpi
def test_every_rank_count_takes_the_same_steps(comm):
    case = load_case("ring", {"domain.cells": 32, "solver.method": "matrix-free"})
    found = scaling.scale(
        scaling.plan_counts(case, "strong", None, comm.size), "strong", 1, 2, comm
    )
    assert found[-1]["ranks"] == comm.size
    assert len({(row["iterations"], row["reductions"]) for row in found}) == 1
    assert found == comm.bcast(found)


def test_the_weak_grid_is_that_of_the_smallest_count():
    plan = scaling.plan_counts(load_case("ring"), "weak", [8, 2], 8)
    sizes = [(count, case.x.nodes, case.y.nodes, case.dt) for count, case in plan.items()]
    assert sizes == [(2, 80, 80, 0.1), (8, 160, 160, 0.05)]
    line = scaling.plan_counts(load_case("breather"), "weak", [1, 4], 4)
    assert line[4].x.cells == 4 * line[1].x.cells


def test_default_counts_leave_out_those_too_large_for_the_grid():
    assert list(scaling.plan_counts(load_case("shapiro"), "strong", None, 12)) == [1, 2, 4]


def test_efficiency_is_against_the_smallest_count():
    first = {"ranks": 2, "grid_points": 100, "seconds_per_step": 1.0, "iterations": 4}
    row = {"ranks": 8, "grid_points": 400, "seconds_per_step": 1.25, "iterations": 3}
    expected = {"speedup": 3.2, "efficiency": 0.8, "efficiency_per_iteration": 0.6}
    assert scaling.against(first, row) == pytest.approx(expected)
    assert scaling.against(first, row | {"iterations": 0})["efficiency_per_iteration"] is None


def test_too_few_cores_give_a_warning(cli, monkeypatch):
    monkeypatch.setattr(scaling, "_ranks_per_core", lambda places, count: 2)
    result = cli("scale", "shapiro", "--mode", "strong", "--no-output")
    assert "ranks outnumber cores" in result.stderr
    assert "efficiency_per_iteration" in result.stdout


def test_ranks_bound_to_their_own_cores_are_not_crowded():
    places = [("a", {0}), ("a", {1}), ("b", {0}), ("b", {0})]
    assert [scaling._ranks_per_core(places, count) for count in (2, 3, 4)] == [1, 1, 2]


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("", "--mode"),
        ("--mode strong --ranks 1,2", "mpiexec -n 2"),
        ("--mode strong --ranks 1,,2", "whole number"),
        ("--mode weak --steps 0", "whole number"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, options, word):
    assert_one_error(cli("scale", "ring", *options.split()), 2, word)
    assert not list(tmp_path.iterdir())
