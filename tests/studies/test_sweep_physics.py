"""Expected voltages are closed forms, or come from a separate serial solver of the scheme."""

import json
import math

import pytest
from support import run_sgmpi


@pytest.fixture
def voltages(rows, tmp_path):
    """Those of a sweep that must give the very same rows on one rank and on two."""

    def run(command):
        arguments = ("sweep", *command.split(), "--no-output")
        alone = rows(*arguments)
        shared = run_sgmpi(*arguments, "--json", ranks=2, cwd=tmp_path)
        assert shared.returncode == 0, shared.stderr
        assert json.loads(shared.stdout)["rows"] == alone
        return [row["mean_v"] for row in alone]

    return run


def test_shapiro_steps(voltages):
    assert voltages("shapiro --vary gamma=0.3:1.3:0.5") == pytest.approx([0, 0.5, 1], abs=1e-7)


def test_a_fluxon_follows_the_power_balance(voltages):
    found = voltages("annular-fluxon --vary gamma=0.05,0.1,0.2")
    balance = [math.pi / 10 / math.hypot(1, 0.4 / (math.pi * gamma)) for gamma in (0.05, 0.1, 0.2)]
    assert found == pytest.approx(balance, rel=3e-3)
    assert found[1] == pytest.approx(0.194084, abs=5e-7)


def test_the_fraunhofer_pattern(voltages):
    found = voltages("fraunhofer --vary H=0,pi,2*pi --vary gamma=0.625,0.651")
    assert found[:3] == pytest.approx([0, 0, 0], abs=1e-6)
    assert found[3] == pytest.approx(0.19, abs=0.01)
    # No supercurrent flows at the first node of the pattern, so the junction is a resistor.
    assert found[4:] == pytest.approx([0.625, 0.651], rel=0.02)


def test_no_field_gives_a_voltage_without_a_bias(voltages):
    found = voltages("fraunhofer --vary H=-8:30:0.5 --vary gamma=0")
    assert found == pytest.approx([0] * 77, abs=1e-4)


def test_the_hysteresis_loop(rows):
    options = ("--vary", "gamma=0:1.2:0.02", "--carry", "--and-back", "--no-output")
    v = {(r["direction"], r["gamma"]): r["mean_v"] for r in rows("sweep", "hysteresis", *options)}
    assert len(v) == 122
    assert [v["up", k / 50] for k in range(50)] == pytest.approx([0] * 50, abs=1e-4)
    assert [v["down", 0.5], v["down", 0.26]] == pytest.approx([2.47, 0.91], rel=0.02)
    assert v["down", 0.24] == pytest.approx(0, abs=1e-3)


def test_loops_are_the_same_on_two_ranks(voltages):
    found = voltages("hysteresis --vary beta=0.2,2 --vary gamma=0.5,1.2 --carry --and-back")
    assert found[3] == pytest.approx(2.47, rel=0.02)
    assert [found[0], found[4], found[7]] == pytest.approx([0, 0, 0], abs=1e-4)
