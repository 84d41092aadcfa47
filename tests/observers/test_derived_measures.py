"""Measures that are formulas of t, parameters, series and other measures."""

import numpy as np
import pytest
from solving import box

import sgmpi
from sgmpi.case import case_from_toml, case_to_toml, differences
from sgmpi.observers.series import Series

# v = a t and u = a t²/2 on an area of 2.
FALLING = box(
    (8,),
    end=2,
    parameters={"a": 3, "share": 0.5, "ramp": "a*t"},
    equation={"phi": 0, "forcing": "a"},
    measure={
        "ratio": {"value": "where(t > 0, half/ramp, 1)"},
        "half": {"value": "share*momentum", "over": "last"},
        "momentum": {"integral": "v"},
        "lagrangian": {"value": "kinetic - potential - gradient"},
    },
)


@pytest.mark.mpi
def test_they_are_stored_whatever_their_order(shared_path):
    more = {"exact.u": "a*t^2/2 + 1", "output.probes": [[0.3]]}
    more |= {"measure.rest.value": "error_u_max + probe_v", "measure.ramp.value": "ramp"}
    summary = sgmpi.run(
        sgmpi.load_case(FALLING, more | {"measure.ratio": None}), shared_path / "a.h5"
    )
    assert list(summary["measures"]) == ["half", "momentum", "lagrangian", "rest", "ramp"]
    with sgmpi.open_results(shared_path / "a.h5") as results:
        series, t = results.series, results.series["time"]
        expected = {"half": 3 * t, "lagrangian": 9 * t**2, "rest": 1 + 3 * t, "ramp": 3 * t}
        for name, values in expected.items():
            np.testing.assert_allclose(series[name], values, atol=1e-7)


def test_a_condition_on_them_is_tested_in_compiled_code(monkeypatch):
    rows, row = [], Series.row
    monkeypatch.setattr(Series, "row", lambda self: rows.append(1) or row(self))
    (found,) = sgmpi.threshold(FALLING, ("share", 0.1, 1), when="half*ratio > 1.5", tolerance=0.01)
    assert found["holds_at"] <= 0.25 <= found["switches_at"]  # 12 share² t reaches 1.5 at t = 2.
    assert len(rows) <= 2 * found["runs"]


@pytest.mark.parametrize(("when", "time"), [("now >= 0.9", 0.9), ("late", 0.9), ("now > 0.6", 0.9)])
def test_round_off_in_the_clock_does_not_move_a_stop(when, time):
    measures = {"now": {"value": "t"}, "late": {"value": "now >= 0.9"}}
    case = sgmpi.load_case(box((8,), 0.3, 3, measure=measures), {"time.stop_when": when})
    assert sgmpi.run(case)["stop_time"] == pytest.approx(time)


def test_a_program_may_ask_for_one():
    with sgmpi.Simulation(FALLING) as simulation:
        simulation.advance(1)
        found = [simulation.measure(what) for what in ("ratio", {"value": "half + mean_u"})]
    assert found == pytest.approx([1, 4.5])


def test_a_stored_case_has_them_and_notices_a_change():
    case = sgmpi.load_case(FALLING)
    assert not differences(case_from_toml(case_to_toml(case), "a"), case)
    for key, value in (("parameters.share", 1), ("measure.half.over", "std")):
        assert "measure.half" in " ".join(differences(case, sgmpi.load_case(case, {key: value})))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"measure.half.value": "ratio"}, "cycle (half -> ratio -> half|ratio -> half -> ratio)"),
        ({"measure.b.value": "b + 1"}, "measure.b: .* cycle b -> b"),
        ({"measure.b.value": "momentun"}, "measure.b.value: .* Did you mean momentum"),
        ({"measure.b.value": "v"}, "not one number .* with `at`"),
        ({"measure.b.value": lambda x, y, t: 1}, "Python function"),
        ({"measure.a": {"max": "u"}, "measure.b.value": "a"}, "also a parameter"),
        ({"measure.b.over": "max"}, "is not one measure"),
        ({"measure.half.over": ["rms"]}, "measure.half.over: .* mean, last, max, min"),
        ({"measure.b.value": "mean_u/t"}, "measure.b.value: .* not finite .* t = 0"),
    ],
)
def test_bad_input_is_refused(overrides, words):
    with pytest.raises(sgmpi.CaseError, match=words):
        sgmpi.run(sgmpi.load_case(FALLING, overrides))
