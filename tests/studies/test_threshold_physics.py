"""Critical currents and speeds against closed forms, each from one command."""

import math

import pytest
from scipy.special import j1

BIASED = {"parameters": {"gamma": 0, "H": 0}, "time": {"dt": 0.1, "end": 1000}}
IC = ["--find", "gamma=0:1.5"]


def test_a_short_strip_has_fraunhofers_pattern(rows):
    found = rows("threshold", "fraunhofer", *IC, "--vary", "H=0,2,4,9,15", "--set", "domain.h=0.02")
    for row in found:
        expected = abs(math.sin(row["H"] / 2) / (row["H"] / 2)) if row["H"] else 1
        assert row["gamma"] == pytest.approx(expected, abs=0.004)
        assert 0 < row["switches_at"] - row["holds_at"] <= 1.5e-3
        assert (row["runs"], row["status"], row["message"]) == (12, "complete", None)


def test_a_zero_pi_junction(rows, case_file):
    case = case_file(
        **BIASED,
        domain={"x": [-0.1, 0.1], "cells": 40},
        equation={"beta": 1, "forcing": "gamma", "phi": "-sign(x)"},
        initial={"u": "H*x"},
        boundary={"x": {"du_dx": "H"}},
    )
    for row in rows("threshold", case, *IC, "--vary", "H=10,23,45"):
        z = row["H"] * 0.2 / 4
        assert row["gamma"] == pytest.approx(math.sin(z) ** 2 / z, abs=0.004)


def test_a_small_disc_has_airys_pattern(rows, case_file):
    case = case_file(
        **BIASED | {"time": {"dt": 0.2, "end": 500}},
        domain={"x": [-0.33, 0.33], "y": [-0.33, 0.33], "cells": 15, "region": "hypot(x, y) < 0.3"},
        equation={"beta": 1, "forcing": "gamma"},
        initial={"u": "H*y"},
        boundary={"edge": {"gradient": [0, "H"]}},
    )
    for row in rows("threshold", case, *IC, "--vary", "H=7,17", "--tolerance", "0.004"):
        z = 0.3 * row["H"]
        assert row["gamma"] == pytest.approx(abs(2 * j1(z) / z), abs=0.006)


def test_a_long_inline_junction(rows, case_file):
    case = case_file(
        parameters={"I": 0, "H": 0},
        domain={"x": [0, 10], "h": 0.05},
        equation={"beta": 0.2},
        boundary={"left": {"du_dx": "H - I/2"}, "right": {"du_dx": "H + I/2"}},
        time={"dt": 0.1, "end": 400},
    )
    for row in rows("threshold", case, "--find", "I=0:5", "--vary", "H=0,0.5,1", "--carry"):
        assert row["I"] == pytest.approx(4 - 2 * row["H"], abs=0.01)


def test_a_phi_junction_has_two_critical_currents(rows, case_file):
    case = case_file(
        parameters={"gamma": 0, "well": 1},
        domain={"x": [0, 1], "cells": 2},
        equation={"beta": 0.3, "forcing": "gamma", "potential": "-cos(u) + cos(2*u)/2"},
        initial={"u": "well*pi/3"},
        boundary={"all": {"du_dn": 0}},
        time={"dt": 0.1, "end": 200},
        output={"series_every": 1},
    )
    command = ["threshold", case, "--find", "gamma=0:2", "--vary", "well=1,-1", "--tolerance=1e-4"]
    # Out of the left well the phase only falls into the right one, however weak the damping.
    command += ["--when", "mean_u > well*pi/3 + 1.8"]
    found = rows(*command, "--carry")
    assert [row["gamma"] for row in found] == pytest.approx([1.76017, 0.36901], abs=2e-4)
    assert rows(*command)[0]["gamma"] < 1.7, "a sudden bias throws it out sooner"


@pytest.mark.parametrize(
    ("mu", "ends", "speed"), [(0.2, "0.1:0.6", 0.305), (-0.7, "0.265:0.4", 0.268)]
)
def test_a_kink_passes_a_defect_above_a_speed(rows, case_file, mu, ends, speed):
    case = case_file(
        parameters={"speed": 0.3, "z": "(x + 10)/sqrt(1 - speed^2)"},
        domain={"x": [-30, 30], "h": 0.05},
        equation={"phi": f"1 + {mu}*delta(x, hx)"},
        initial={"u": "4*atan(exp(z))", "v": "-2*speed/sqrt(1 - speed^2)*sech(z)"},
        boundary={"all": {"du_dn": 0}},
        time={"dt": 0.025, "end": 400, "stop_when": "position < -12"},
        measure={"position": {"integral": "x*u_x/(2*pi)"}},
        scheme={"kind": "explicit"},
    )
    (row,) = rows("threshold", case, "--find", f"speed={ends}", "--when", "position > 8")
    assert row["speed"] == pytest.approx(speed, abs=0.004)


def test_a_sudden_bias_is_named_with_the_cure_that_works(rows, case_file):
    """Without damping, a sudden bias of 0.725 throws a junction out. Its critical current is 1."""
    case = case_file(
        **BIASED | {"time": {"dt": 0.05, "end": 300}},
        domain={"x": [0, 1], "cells": 4},
        equation={"beta": 0.2, "forcing": "gamma"},
        boundary={"x": {"du_dx": 0}},
    )
    (sudden,) = rows("threshold", case, *IC)
    assert sudden["gamma"] == pytest.approx(0.82, abs=0.005) and "--carry," in sudden["message"]
    (reverse,) = rows("threshold", case, "--find", "gamma=-1.5:0")
    assert reverse["gamma"] == pytest.approx(-sudden["gamma"]) and "--carry," in reverse["message"]
    (driven,) = rows("threshold", case, *IC, "--set", "equation.forcing=gamma + 0.01*sin(3*t)")
    assert "--carry --keep-time" in driven["message"]
    for cure in (["--carry"], ["--set", "equation.beta=1"]):
        (row,) = rows("threshold", case, *IC, *cure)
        assert (row["gamma"], row["message"]) == (pytest.approx(1, abs=0.003), None)


@pytest.mark.parametrize("when", [["--when", "mean_u > 4*pi"], []])
def test_a_passing_switch_is_seen_whatever_the_end(rows, case_file, when):
    """In a parabola, u = kick t exp(-t) reaches kick/e at t = 1, and then falls back."""
    case = case_file(
        parameters={"kick": 0},
        domain={"x": [0, 1], "cells": 4},
        equation={"beta": 2, "potential": "u^2/2"},
        initial={"v": "kick"},
        boundary={"x": {"du_dx": 0}},
        time={"dt": 0.02, "end": 10},
    )
    found = rows("threshold", case, "--find", "kick=20:50", "--vary", "time.end=5,500", *when)
    assert found[0]["kick"] == found[1]["kick"] == pytest.approx(4 * math.pi * math.e, rel=1e-3)
