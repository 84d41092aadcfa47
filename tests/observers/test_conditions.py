"""Conditions are tested in the compiled loop, at steps that depend on `time.check_every` alone."""

import math

import numpy as np
import pytest
from output.runs import assert_same, contents, failing_at, stopping_at
from solving import bits, box, random_device

import sgmpi
from sgmpi.case.formulas.evaluation import on_floats
from sgmpi.case.formulas.operations import OPERATIONS
from sgmpi.case.formulas.program import Graph
from sgmpi.case.measures import Reader
from sgmpi.case.series import holds, series_shapes
from sgmpi.jit import tasks
from sgmpi.observers.conditions.verdict import source_name, verdict
from sgmpi.observers.conditions.watch import Conditions
from sgmpi.observers.series import Series
from sgmpi.running.integrator import Integrator

KINDS = ("implicit", "explicit")
WALLS = {"all": {"du_dn": 0}}


def junction(overrides=None, kind="implicit"):
    """u = 2π at t = 4.77."""
    tables = box((8,), 0.05, 1e5, WALLS, (1,), equation={"beta": 1, "forcing": "F"})
    tables |= {"parameters": {"F": 2}, "solver": {"method": "auto"}, "scheme": {"kind": kind}}
    return sgmpi.load_case(tables, {"time.stop_when": "mean_u > 2*pi", **(overrides or {})})


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("end", [4.8, 10, 1e5, 1e10])
def test_the_time_of_a_switch_does_not_depend_on_the_end(kind, end):
    case = junction({"time.end": end}, kind)
    assert sgmpi.run(case)["stop_time"] == pytest.approx(4.8)
    assert sgmpi.sweep(case, {"F": [2]})[0]["stop_time"] == pytest.approx(4.8)
    with sgmpi.Simulation(case) as sim:
        sim.advance()
        assert sim.time == pytest.approx(4.8)


@pytest.mark.mpi
def test_a_passing_kink_is_not_missed():
    kink = {"u": "4*atan(exp(x/0.8))", "v": "-1.5*sech(x/0.8)"}
    tables = box((600,), 0.05, 20_000, WALLS, initial=kink, solver={"method": "auto"})
    settings = {"domain.x": [-20, 40], "measure.field": {"at": 8, "value": "u_x"}}
    case = sgmpi.load_case(tables, settings | {"time.stop_when": "field > 2"})
    assert sgmpi.run(case)["stop_time"] == pytest.approx(12.45)


@pytest.mark.mpi
@pytest.mark.parametrize("output", [{}, {"output.series_every": 0.3}])
def test_a_condition_on_the_clock_holds_on_time(output):
    case = junction({"time.dt": 0.3, "time.stop_when": "t >= 0.9", **output})
    assert sgmpi.run(case)["steps"] == 3
    assert sgmpi.sweep(case, {"F": [2]})[0]["stop_time"] == pytest.approx(0.9)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("settings", "time"),
    [
        ({"time.check_every": 0.5}, 5),
        ({"time.check_every": 0.33}, 4.95),
        ({"time.check_every": 2, "output.times": [4.9], "output.series_every": 0.1}, 6),
        ({"time.check_every": 0.05, "output.series_every": 3}, 4.8),
        ({"time.check_every": 100, "time.end": 7.05}, 7.05),
        ({"time.check_every": 2, "time.start": 0.5}, 6.5),
        ({"time.check_every": 2, "initial.u": 7}, 0),
        ({"output.series_every": 3}, 6),
        ({"output.series_every": 3, "output.times": [1, 5.5]}, 5.5),
        ({"output.series_every": 3, "output.every": 2.6}, 5.2),
    ],
)
def test_every_command_tests_at_the_same_steps(kind, settings, time):
    """Neither an observer nor the end of a call adds a test."""
    case = junction(settings, kind)
    assert sgmpi.run(case, every=0.35, observer=lambda sim: None)["stop_time"] == pytest.approx(
        time
    )
    assert sgmpi.sweep(case, {"F": [2]})[0]["stop_time"] == pytest.approx(time)
    with sgmpi.Simulation(case) as sim:
        if time > 4.9:
            sim.advance(4.85)
        sim.advance()
        assert sim.time == pytest.approx(time)


def test_a_state_that_an_observer_sets_is_tested():
    def push(sim):
        if sim.time > 1:
            sim.set(u=7)

    assert sgmpi.run(junction(), every=0.4, observer=push)["stop_time"] == pytest.approx(1.2)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("interruption", [stopping_at, failing_at])
def test_a_stop_and_a_resume_change_no_bit(shared_path, kind, interruption):
    case = junction({"time.end": 1000, "time.stop_when": "mean_u > 1"}, kind)
    sgmpi.run(case, shared_path / "whole.h5")
    with interruption(23):
        sgmpi.run(case, shared_path / "a.h5")
    assert sgmpi.run(case, shared_path / "a.h5", resume=True)["steps"] == 26
    assert_same(shared_path / "a.h5", shared_path / "whole.h5")
    assert contents(shared_path / "a.h5")["series/time"] == pytest.approx([0, 1, 1.3])


@pytest.mark.parametrize(
    ("stored", "given", "change"),
    [
        ({"time.check_every": 0.5}, {"time.check_every": 1}, "0.5 -> 1"),
        ({"time.check_every": 0.5}, {}, "0.5 -> 0.05"),
        ({"output.series_every": 1}, {"time.check_every": 1}, "every row -> 1"),
    ],
)
def test_a_run_does_not_resume_with_another_rule(tmp_path, stored, given, change):
    sgmpi.run(junction({"time.end": 1, **stored}), tmp_path / "a.h5")
    with pytest.raises(sgmpi.CaseError, match=f"time.check_every: {change}"):
        sgmpi.run(junction(given), tmp_path / "a.h5", resume=True)


def test_a_run_that_stopped_at_its_last_step_stays_ended(tmp_path):
    for end in (4.9, 20):
        case = junction({"time.end": end, "time.check_every": 3})
        assert sgmpi.run(case, tmp_path / "a.h5", resume=True)["stop_time"] == pytest.approx(4.9)


def test_a_sweep_does_not_resume_with_another_rule(tmp_path):
    path = tmp_path / "a.csv"
    sgmpi.sweep(junction(), {"F": [2]}, path)
    assert '"time.check_every": 0.05' in (tmp_path / "a.csv.state/journal.jsonl").read_text()
    with pytest.raises(sgmpi.CaseError, match=r"another time\.check_every"):
        sgmpi.sweep(junction({"time.check_every": 1}), {"F": [2]}, path, resume=True)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
def test_the_steps_neither_return_to_python_nor_compile_for_a_new_formula(kind, comm, monkeypatch):
    measures = {"top": {"max": "v"}, "end": {"at": 1, "value": "u*t"}}
    settings = {"measure": measures, "output.probes": [[0.5]], "time.end": 5}
    sgmpi.run(junction(settings | {"time.stop_when": "mean_u + probe_u + top > 99"}, kind))
    compiled, row, rows = len(tasks._compiled), Series.row, []
    monkeypatch.setattr(Series, "row", lambda self: rows.append(self.state.step) or row(self))
    condition = "sqrt(abs(mean_v*probe_v)) + top + end + energy + work > 0 and t >= 4"
    case = junction(settings | {"time.stop_when": condition}, kind)
    with Integrator(case, comm) as run:
        run.advance_to(case.steps, [Conditions([case.time.stop_when], run.series)])
    assert (rows, len(tasks._compiled)) == ([0, 80], compiled)


@pytest.mark.mpi
@pytest.mark.parametrize(("kind", "seed"), [(kind, seed) for kind in KINDS for seed in range(3)])
def test_every_series_stops_a_random_device_where_its_rows_say(kind, seed, comm):
    tables = random_device(seed, kind)
    point = [-0.95] * (1 + ("y" in tables["domain"]))
    tables["measure"] = {
        "field": {"at": point, "value": "u + u_x*sin(t) + x"},
        "heap": {"integral": "energy_density"},
        "low": {"min": "tanh(v) + t"},
        "top": {"max": "u"},
    }
    tables |= {"output": {"probes": [point]}, "solver": {"method": "matrix-free"}}
    case = sgmpi.load_case(tables | {"exact": {"u": "x*t"}})
    with Integrator(case, comm) as run:
        start, rows, states = run.state.snapshot().copy(), [], []
        for step in range(case.steps + 1):
            run.advance_to(step)
            rows.append(run.row())
            states.append(bits(run))
        for name in series_shapes(case):
            value = np.ravel(rows[3][name]).item()
            formula = Reader(case).condition("a", f"abs({name} - {value}) <= {1e-12 * abs(value)}")
            run.start(start)
            run.advance_to(case.steps, [Conditions([formula], run.series)])
            assert run.step == [holds(formula, row) for row in rows].index(True), name
            assert bits(run) == states[run.step]


@pytest.mark.parametrize("op", sorted(OPERATIONS.keys() - {"normal", "uniform", "smooth"}))
def test_the_compiled_loop_computes_what_python_does(op):
    """It goes on to the next step exactly if the result is the expected one."""
    graph, arity = Graph(), OPERATIONS[op].arity
    names = [source_name(0, k) for k in range(4)]
    *arguments, expected = map(graph.variable, names)
    result = graph.apply(op, arguments[:arity])
    error = graph.apply("abs", [graph.apply("-", (result, expected))])
    program = graph.program(graph.apply("not", [graph.apply("<", (error, graph.number(1e-13)))]))
    source, wanted = np.zeros(4), np.zeros(1, np.int64)
    judge = verdict(program, (source, source, source), np.zeros(1, np.int64), 1.0, wanted)
    for values in np.random.default_rng(0).choice([-1.5, -1, 0, 0.3, 1, 2], (40, 3)).tolist():
        value = on_floats(graph.program(result), dict(zip(names, values, strict=False)))
        for shift in (0, 1):
            source[:], wanted[0] = (*values, (value if math.isfinite(value) else 0) + shift), 0
            judge()
            assert wanted[0] == (math.isfinite(value) and not shift), values


@pytest.mark.parametrize("kind", KINDS)
def test_a_condition_that_is_not_finite_fails_at_that_step(kind):
    with pytest.raises(sgmpi.SolverError, match=r"not finite \(nan\) at t = 1\.3\."):
        sgmpi.run(junction({"time.stop_when": "0*sqrt(1 - mean_u)"}, kind))
