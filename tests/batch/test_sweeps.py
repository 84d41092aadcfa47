"""What a sweep or a search asks of its batches, held against single runs."""

import math

import numpy as np
import pytest
from agreeing import LINE, POINT, agreed, changed
from support import assert_one_error

import sgmpi
from sgmpi.case.formulas.operations import FUNCTIONS
from sgmpi.studies.sweep import groups
from sgmpi.studies.sweep.pool import Pool

CURRENTS = {"gamma": [0.3, 1.2, 2.5]}
NOISY = {"theta": 0.05}
KINDS = ["implicit", "explicit"]
LEAST_GAIN = groups._LEAST_GAIN


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "time",
    [{}, {"check_every": 0.7}, {"stop_when": "mean_u > 3 or t > 8*gamma"}, {"stop_when": "t < 1"}],
)
def test_noisy_ramps_stop_at_the_same_steps(kind, time, alone):
    case = changed(
        POINT,
        parameters=NOISY,
        equation={"forcing": "gamma*t/4"},
        time={"stop_when": "mean_u > 3", **time},
        scheme={"kind": kind},
        measure={"current": {"value": "gamma*t/4", "over": "last"}, "swing": {"max": "abs(v)"}},
    )
    rows = agreed(sgmpi.sweep, case, CURRENTS, repeat=2, average_from="6 + gamma")
    assert rows[-1]["current"] == pytest.approx(2.5 * rows[-1]["stop_time"] / 4)
    assert not alone


@pytest.mark.parametrize(
    "vary",
    [
        {"time.end": [1, 2.05, 7], "equation.beta": [0, 1]},
        {"time.dt": [0.1, 0.05], "domain.cells": [2, 5], "gamma": [0.5, 2]},
        {"scheme.kind": KINDS, "boundary.all.du_dn": [0, 0.3]},
        {"theta": [0, 0.1], "equation.seed": [3, 4]},
        {"equation.forcing": ["sin(t)", "gamma*x", 1], "initial.v": [0, 1]},
    ],
    ids=lambda vary: ",".join(vary),
)
def test_points_may_differ_in_anything(vary, alone):
    agreed(sgmpi.sweep, LINE, vary)
    assert not alone


def test_each_repeat_has_its_own_random_field(alone):
    case = changed(LINE, equation={"phi": "1 + 0.3*uniform(1)"})
    rows = agreed(sgmpi.sweep, case, {"gamma": [0.5]}, repeat=3)
    assert len({row["mean_u"] for row in rows}) == 3 and not alone


def test_a_point_takes_a_potential_of_its_own(alone):
    case = changed(
        POINT, equation={"potential": "gamma*u^4/4"}, initial={"v": "1e-12^(beta > 0.6)"}
    )
    agreed(sgmpi.sweep, changed(case, equation={"forcing": 0}), CURRENTS | {"beta": [0.1, 1]})
    assert not alone


@pytest.mark.parametrize("vary", [{"beta": [0.3, 1]} | CURRENTS, {"time.dt": [0.1, 0.05]}])
def test_walks_carry_their_fields_and_their_clocks(vary, alone):
    case = changed(LINE, parameters=NOISY, equation={"forcing": "gamma + sin(t)"})
    agreed(sgmpi.sweep, case, vary, carry=True, and_back=True, keep_time=True, repeat=2)
    assert not alone


@pytest.mark.parametrize(
    "options", [{}, {"carry": True, "keep_time": True}, {"when": "mean_v > beta"}], ids=str
)
def test_searches_take_the_same_trials(options, alone):
    case, vary = (
        changed(POINT, parameters={"theta": 0.001}, time={"end": 40}),
        {"beta": [0.2, 1, 9]},
    )
    rows = agreed(sgmpi.threshold, case, ("gamma", 0, 2), vary, tolerance=0.05, **options)
    assert [row["status"] for row in rows] == ["complete", "complete", "failed"]
    assert not alone


def test_the_lines_of_a_spectrum(alone):
    rows = agreed(sgmpi.sweep, changed(POINT, time={"end": 200}), CURRENTS, spectrum="mean_v")
    assert rows[1]["line_omega"] == pytest.approx(rows[1]["mean_v"], rel=0.02)
    assert not alone


def test_every_function_of_formulas_has_its_value(alone):
    calls = {name: ["mean_u", "t - gamma", "t"][: op.arity] for name, op in FUNCTIONS.items()}
    formulas = [f"{name}({', '.join(arguments)})" for name, arguments in calls.items()]
    formulas = [formula.replace("acosh(", "acosh(1 + ") for formula in formulas]
    relations = ("<", "<=", ">", ">=", "==", "!=", "and", "or")
    formulas += [f"(t > gamma) {op} (t > 0.5)" for op in relations]
    formulas += ["not t > gamma", "mean_u^gamma", "mean_u^-3", "sign(t - gamma)"]
    measures = {f"m{k}": {"value": formula} for k, formula in enumerate(formulas)}
    case = changed(POINT, initial={"u": 0.4}, time={"end": 1}, measure=measures)
    rows = agreed(sgmpi.sweep, case, {"gamma": [0.33, 0.77]})
    assert {row["status"] for row in rows} == {"complete"} and not alone


def test_each_point_gets_its_own_cautions(alone):
    pulse = "gamma + exp(-((t - 5)/beta)^2)"
    case = changed(POINT, equation={"forcing": pulse, "beta": 0.5})
    rows = agreed(sgmpi.sweep, case, {"beta": [0.01, 2], "gamma": [0, 9]})
    said = [[word in (row["message"] or "") for word in ("pulse", "radians")] for row in rows]
    assert said == [[True, False], [True, True], [False, False], [False, True]] and not alone


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("carry", [False, True])
def test_a_run_that_fails_takes_only_its_own_row(kind, carry, alone):
    case = changed(LINE, equation={"forcing": "sqrt(gamma - t)"}, scheme={"kind": kind})
    rows = agreed(sgmpi.sweep, case, {"beta": [1, 2], "gamma": [20, 5, 30]}, carry=carry)
    assert [row["status"] for row in rows] == ["complete", "failed", "complete"] * 2
    assert sorted(alone) == [1, 4]


@pytest.mark.parametrize("case", [POINT, LINE], ids=["point", "line"])
def test_runs_that_all_fail_in_one_step_are_noticed(case):
    rows = agreed(sgmpi.sweep, changed(case, equation={"forcing": "sqrt(5 - t)"}), {"beta": [1, 2]})
    assert {row["status"] for row in rows} == {"failed"}


def test_an_iteration_that_does_not_converge_fails_its_row(alone):
    case = changed(POINT, solver={"max_iterations": 1, "tolerance": 1e-15}, time={"dt": 0.5})
    rest, driven = agreed(sgmpi.sweep, case, {"gamma": [0, 2]})
    assert rest["status"] == "complete" and "did not converge" in driven["message"]


@pytest.mark.parametrize("case", [POINT, LINE], ids=["point", "line"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_row_does_not_depend_on_its_company(case, kind, monkeypatch):
    case = changed(case, parameters=NOISY, time={"stop_when": "mean_u > 9"}, scheme={"kind": kind})
    vary = {"gamma": np.random.default_rng(1).uniform(0, 3, 150).tolist()}
    expected = sgmpi.sweep(case, vary)
    sizes, advance = [], Pool.advance

    def counted(pool):
        sizes.append(len(pool.walkers))
        advance(pool)

    monkeypatch.setattr(Pool, "advance", counted)
    assert sgmpi.sweep(case, vary, batch=7) == expected
    assert max(sizes) == 7


def test_a_run_at_rest_does_not_feel_a_moving_one():
    case = changed(LINE, initial={"u": "asin(min(gamma, 1))"})
    resting = np.linspace(0, 0.9, 8).tolist()
    mixed = sgmpi.sweep(case, {"gamma": [*resting, 3]})
    assert mixed[:-1] == sgmpi.sweep(case, {"gamma": resting})


def test_the_check_names_the_one_bad_point_among_many():
    with pytest.raises(sgmpi.CaseError, match=r"point 7001 \(gamma = 0.7001\).*temperature"):
        case = changed(POINT, equation={"temperature": "0.70005 - gamma"})
        sgmpi.sweep(case, {"gamma": "0:1:0.0001"})


@pytest.mark.parametrize(
    ("command", "is_batched"),
    [
        ("sweep hysteresis --vary gamma=0:1:0.01", True),
        ("sweep hysteresis --vary gamma=0:1:0.01 --set solver.method=cg-amg", False),
        ("sweep hysteresis --vary gamma=0:1:0.01 --batch 1", False),
        ("sweep hysteresis --vary gamma=0:1:0.01 --set domain.cells=2000", False),
        ("sweep hysteresis --vary gamma=0,1", False),
        ("sweep thermal-noise --repeat 100", False),
        ("threshold fraunhofer --find gamma=0:1.5 --vary H=0:15:0.5", True),
    ],
)
def test_batches_are_chosen_where_they_pay(cli, command, is_batched, monkeypatch):
    monkeypatch.setattr(groups, "_LEAST_GAIN", LEAST_GAIN)
    result = cli(*command.split(), "--walltime", "0.001s")
    assert ("in batches" in result.stderr, " at a time" in result.stderr) == (
        is_batched,
        not is_batched,
    )


@pytest.mark.parametrize("batch", [0, -1, 2.5, "3", math.inf])
def test_a_batch_must_be_a_count(cli, batch):
    with pytest.raises(sgmpi.CaseError, match="batch"):
        sgmpi.sweep(POINT, CURRENTS, batch=batch)
    if batch != "3":
        assert_one_error(cli("sweep", "hysteresis", "--repeat=2", f"--batch={batch}"), 2, "--batch")
