"""The studies of a stack, and of a point junction."""

import json
import math

import pytest
from solving import StopAfter, box
from support import assert_one_error

import sgmpi
from sgmpi.observers.series import Series
from sgmpi.output.claim import Target
from sgmpi.studies.convergence import converge, plan_levels
from sgmpi.studies.sweep import chain
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.search import Search
from sgmpi.studies.sweep.sweeping import run_sweep
from sgmpi.studies.sweep.vary import parse_find, parse_vary

POINT = {"time": {"dt": 0.1, "end": 2}, "initial": {"u": 1}, "solver": {"method": "auto"}}


def stack(end=10, **equation):
    """Uniform in x, so that each layer is a junction by itself."""
    tables = {"stack": {"layers": "n", "coupling": -0.4}, "solver": {"method": "auto"}}
    tables |= {"parameters": {"gamma": 1, "n": 3}, "equation": equation}
    return box((8,), 0.1, end, {"all": {"du_dn": 0}}, **tables)


def voltages(row):
    return [value for name, value in row.items() if name.startswith("mean_v:")]


def test_each_layer_has_a_column_and_carries_its_own_state():
    case = stack(phi=0, forcing="gamma*layer")
    first, second = sgmpi.sweep(case, {"gamma": [1, 0]}, carry=True)
    assert voltages(first) == pytest.approx([0, 7.5, 15], abs=1e-8)
    assert [*voltages(second), second["mean_v"]] == pytest.approx([0, 10, 20, 10], abs=1e-8)


def test_the_count_of_layers_may_vary_but_not_along_a_walk():
    case = stack(1, phi=0, forcing="gamma")
    low, high = sgmpi.sweep(case, {"n": [2, 4]})
    assert voltages(low)[2:] == [None, None] and voltages(high) == pytest.approx([0.75] * 4)
    with pytest.raises(sgmpi.CaseError, match="or the count of layers"):
        sgmpi.sweep(case, {"n": [2, 4]}, carry=True)


def test_a_stack_switches_with_its_weakest_layer_and_python_sees_few_steps(monkeypatch):
    """The mean over all layers would move too little in this time."""
    calls, row = [], Series.row
    monkeypatch.setattr(Series, "row", lambda self: calls.append(1) or row(self))
    case = sgmpi.load_case(stack(10, phi=0, forcing="-gamma*(layer == 2)"), {"stack.layers": 5})
    (found,) = sgmpi.threshold(case, ("gamma", 0, 1), tolerance=0.01)
    assert found["holds_at"] < 4 * math.pi / 50 < found["switches_at"]
    assert len(calls) < 8 * found["runs"]


def test_each_layer_has_its_line_in_a_sweep_and_in_spectrum(cli, rows, case_file):
    """A small swing has the frequency √phi."""
    tables = stack(200, phi="(1 + layer)^2/4") | {"initial": {"u": 0.01}}
    case = case_file(**tables, output={"probes": [[0.3]], "series_every": 0.2})
    for series, omega in (("mean_v:1", 1), ("probe_u:0:2", 1.5)):
        (row,) = rows("sweep", case, "--repeat=1", "--spectrum", series, "--no-output")
        assert row["line_omega"] == pytest.approx(omega, rel=0.01)
    assert cli("run", case, "-o", "a.h5").returncode == 0
    for options, omega in (
        ("--layer=0", 0.5),
        ("--layer=2 --of=probe_v", 1.5),
        ("--of=mean_u:1", 1),
    ):
        found = json.loads(cli("spectrum", "a.h5", "--from=0", *options.split(), "--json").stdout)
        assert found["peak"] == pytest.approx(omega, rel=0.01) and not found["warnings"]
    assert_one_error(cli("spectrum", "a.h5", "--layer=3"), 2, "layers are 0 to 2")


@pytest.mark.parametrize("is_search", [False, True])
def test_a_stop_anywhere_changes_no_row(comm, tmp_path, monkeypatch, is_search):
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    case = sgmpi.load_case(stack(1, phi="layer", forcing="gamma*(1 + layer*x)"))
    plan = Plan(case, (parse_vary("gamma=1,2", case),), carry=True)
    if is_search:
        plan = Plan(case, (), carry=True, search=Search(parse_find("gamma=0:20", case), None, 6))
    expected, stops = run_sweep(plan, comm, None, StopAfter(math.inf)).rows, 0
    target = Target(tmp_path / "a.csv", resume=True)
    while (swept := run_sweep(plan, comm, target, StopAfter(4))).stopped_by:
        stops += 1
        assert stops < 40
    assert stops > 1 and swept.rows == expected and expected[0]["status"] == "complete"


@pytest.mark.mpi
def test_a_mode_converges_at_second_order_with_and_without_its_exact_solution(comm):
    mode, speed = "cos(pi*x/2)*sin(pi*(layer + 1)/4)", (1 - 0.4 * math.sqrt(2)) ** -0.5
    case = stack(0.4, phi=0) | {"initial": {"u": mode}, "output": {"times": [0.4]}}
    exact = {"exact.u": f"{mode}*cos({speed}*pi*t/2)"}
    for overrides in ({}, exact):
        rows = converge(plan_levels(sgmpi.load_case(case, overrides), 3), comm, grain=20)
        assert rows[-1]["order_u"] == pytest.approx(2, abs=0.05)


def test_scale_a_run_and_a_dry_run_count_every_layer(cli, rows, case_file):
    case = case_file(**stack())
    (row,) = rows("scale", case, "--mode=weak", "--steps=1", "--repeats=1")
    assert (row["grid_points"], row["nx"], row["layers"]) == (27, 9, 3)
    assert "9 x 1 nodes, h = 0.25 x 1, in 3 layers" in cli("run", case, "--dry-run").stdout
    run = json.loads(cli("run", case, "--no-output", "--json").stdout)
    assert (run["nodes"], run["layers"]) == ([9, 1], 3)
    assert run["ns_per_node_step"] == pytest.approx(1e9 * run["seconds"]["stepping"] / (27 * 100))


def test_a_point_junction_converges_in_time_and_has_no_grid_to_refine_or_share(
    cli, rows, case_file
):
    case = case_file(**POINT, output={"times": [2]})
    found = rows("converge", case)
    assert [row["dt"] for row in found] == [0.1, 0.05, 0.025]
    assert found[-1]["order_u"] == pytest.approx(2, abs=0.02)
    assert "a point junction" in cli("run", case, "--dry-run").stdout
    assert_one_error(cli("converge", case, "--refine=space"), 2, "no grid to refine")
    assert_one_error(cli("scale", case, "--mode=strong"), 2, "no grid to share")


def test_the_layers_of_the_mesa_lock_just_below_its_cavity_mode():
    """That has the closed form ω = π/(L √(1 + 2S)). Away from it, each layer has γ/β."""
    case = sgmpi.load_case("mesa", {"time.end": 100})
    cavity = math.pi / (20 * math.sqrt(1 + 2 * case.stack.coupling))
    biases = [0.5, 0.54, 0.55, 0.56, 0.57, 0.58, 0.6, 0.62]
    free, *_, locked, higher = sgmpi.sweep(case, {"gamma": biases}, carry=True)
    assert voltages(free) == pytest.approx([10 / (0.98 + 0.008 * k) for k in range(6)], rel=2e-3)
    for row in (locked, higher):
        assert voltages(row) == pytest.approx([row["mean_v"]] * 6, abs=0.005)
        assert 0.985 * cavity < row["mean_v"] < cavity
    assert 0 < higher["mean_v"] - locked["mean_v"] < 0.1 * 0.02 / 0.05


def test_the_mesa_has_a_branch_for_each_count_of_running_layers():
    case = sgmpi.load_case("mesa", {"time.end": 100})
    for row in sgmpi.sweep(case, {"running": [1, 4], "gamma": [0.5]}):
        expected = [10 / (0.98 + 0.008 * k) * (k < row["running"]) for k in range(6)]
        assert voltages(row) == pytest.approx(expected, abs=0.03)
