"""A condition on t means what it would in exact arithmetic."""

import operator
from decimal import Decimal

import numpy as np
import pytest
from solving import box

from sgmpi.case import case_from_toml, case_to_toml, load_case
from sgmpi.case.series import holds
from sgmpi.errors import CaseError


def holding(condition, steps, **time):
    """The steps at which it holds."""
    tables = box((4,))
    tables["time"] = {"end": 1e4, "stop_when": condition, **time}
    case = load_case(tables)
    return [n for n in steps if holds(case.time.stop_when, {"time": case.time_at(n), "mean_u": 1})]


@pytest.mark.parametrize(
    ("condition", "dt", "steps"),
    [
        ("t >= 0.9", 0.3, [3, 4, 5, 6]),
        ("t > 0.3", 0.1, [4, 5, 6]),
        ("t > 3*0.3", 0.3, [4, 5, 6]),
        ("time == 0.9", 0.3, [3]),
        ("t != 0.9", 0.3, [0, 1, 2, 4, 5, 6]),
        ("0.9 - t <= 0 and mean_u > 0", 0.3, [3, 4, 5, 6]),
        ("not t < 0.9", 0.3, [3, 4, 5, 6]),
        ("abs(t - 0.9) < 1e-12", 0.3, [3]),
        ("t^2 >= 0.81", 0.3, [3, 4, 5, 6]),
        ("floor(t/0.9) > 0", 0.3, [3, 4, 5, 6]),
        ("ceil(t/0.3) == 1", 0.1, [1, 2, 3]),
        ("mod(t, 0.9) == 0", 0.3, [0, 3, 6]),
        ("mod(t, 0.9) < 0.1", 0.3, [0, 3, 6]),
        ("heaviside(t - 0.9) == 0.5", 0.3, [3]),
        ("sin(t) <= 0", "pi/3", [0, 3, 4, 5, 6]),
        ("sqrt(t) < 0.6", 0.3, [0, 1]),
        ("t >= 0.9000001", 0.3, [4, 5, 6]),
    ],
)
def test_round_off_in_the_clock_moves_no_condition(condition, dt, steps):
    assert holding(condition, range(7), dt=dt) == steps


@pytest.mark.parametrize("seed", range(4))
def test_comparisons_agree_with_decimal_arithmetic(seed):
    random = np.random.default_rng(seed)
    comparisons = {"<": operator.lt, "<=": operator.le, ">": operator.gt, "==": operator.eq}
    for _ in range(10):
        dt = Decimal(int(random.integers(1, 999))) / 1000
        start = Decimal(int(random.integers(-9999, 9999))) / 10 * int(random.integers(2))
        n = int(10 ** random.uniform(0, 11))
        near, time = (n - 1, n, n + 1), {"dt": float(dt), "start": float(start)}
        for sign, compare in comparisons.items():
            expected = [k for k in near if compare(k, n)]
            assert holding(f"t {sign} {start + n * dt}", near, **time) == expected


@pytest.mark.parametrize(
    ("settings", "rule"),
    [
        ({}, 0.1),
        ({"output.every": 0.5}, 0.1),
        ({"output.series_every": 0.5}, None),
        ({"output.series_every": 0.5, "time.check_every": "3/10"}, 0.3),
        ({"time.check_every": 1e-9}, 0.1),
    ],
)
def test_a_stored_case_keeps_the_rule_that_ran(settings, rule):
    case = load_case(box((4,)), {"time.stop_when": "t > 1", **settings})
    assert case.time.check_every == case_from_toml(case_to_toml(case), "a").time.check_every == rule


def test_a_case_without_a_condition_stores_no_rule():
    assert "check_every" not in case_to_toml(load_case(box((4,))))


@pytest.mark.parametrize("value", [0, -1, "x", "never", 1e300, [1], True])
def test_a_bad_interval_is_refused(value):
    with pytest.raises(CaseError, match=r"time\.check_every"):
        load_case(box((4,)), {"time.check_every": value})
