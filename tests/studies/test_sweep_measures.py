"""Measures, loads, conditions, repeats and the running clock in a sweep."""

import math

import numpy as np
import pytest
from solving import StopAfter, box
from support import assert_one_error, assert_rows_close

import sgmpi
from sgmpi.machine.stopping import Stop
from sgmpi.output.claim import Target
from sgmpi.studies.sweep import chain
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.sweeping import run_sweep
from sgmpi.studies.sweep.vary import parse_vary

POINT = {"domain": {"x": [0, 1], "cells": 2}, "boundary": {"all": {"du_dn": 0}}}


def test_the_mean_of_a_measure_does_not_alias(rows, read_table):
    """The rows come once in each period of the drive, and so always see the same v."""
    settings = [
        "output.series_every=period",
        'measure.volts={mean="v"}',
        'measure.wave={mean="cos(omega*t)^2"}',
    ]
    found = rows("sweep", "shapiro", "--vary", "gamma=0.8,1.3", *(f"--set={s}" for s in settings))
    for row, step in zip(found, (0.5, 1), strict=True):
        assert [row["volts"], row["mean_v"], row["wave"]] == pytest.approx(
            [step, step, 0.5], abs=1e-6
        )
    assert ",".join(read_table("shapiro.csv")[0]).endswith("mean_u,volts,wave,noise_seed,message")


def test_a_resistor_takes_the_square_of_the_voltage_over_r(rows, case_file):
    case = case_file(
        **POINT, equation={"beta": 1, "phi": 0, "forcing": 3}, time={"dt": 0.05, "end": 80}
    )
    for row in rows("sweep", case, "--vary", "boundary.right.resistance=0.5,2"):
        conductance = 1 / row["boundary.right.resistance"]
        assert row["load_power"] == pytest.approx(
            conductance * (3 / (1 + conductance)) ** 2, rel=1e-3
        )


def test_a_point_that_stops_averages_over_what_it_has_or_its_second_half(cli, rows, case_file):
    """v = t."""
    case = case_file(
        **POINT,
        parameters={"last": 0},
        equation={"phi": 0, "forcing": 1},
        time={"dt": 0.1, "end": 10, "stop_when": "speed > last - 0.01"},
        measure={"speed": {"max": "v"}},
    )
    found = rows("sweep", case, "--vary", "last=0,2,5,8,10,11")
    assert [row["stop_time"] for row in found] == pytest.approx([0, 2, 5, 8, 10, None])
    for name in ("mean_v", "speed"):
        assert [row[name] for row in found] == pytest.approx([0, 1.5, 3.75, 6.5, 7.5, 7.5])
    assert "from the start" in found[0]["message"]
    assert [row["averaged_from"] for row in found] == pytest.approx([0, 1, 2.5, 5, 5, 5])
    early, late = rows("sweep", case, "--vary", "last=2,8", "--average-from", "3")
    assert (early["averaged_from"], late["averaged_from"]) == pytest.approx((1, 3))
    assert "before --average-from" in early["message"] and late["message"] is None
    taken = cli("sweep", case, "--vary", "last=2", "--set", 'measure.averaged_from={max="v"}')
    assert_one_error(taken, 2, "measure.averaged_from")


def test_keep_time_keeps_a_driven_junction_on_its_step(cli, rows, case_file):
    case = case_file(
        **POINT,
        parameters={"gamma": 0},
        equation={"beta": 0.05, "forcing": "gamma + 7*sin(2*t)"},
        initial={"v": -1.5},
        time={"dt": 0.05, "end": 300},
    )
    command = ["sweep", case, "--vary", "gamma=0.1,0", "--carry"]
    assert cli(*command).stderr.count("--keep-time") == 1
    assert "warning" not in cli(*command, "--keep-time").stderr
    assert [row["mean_v"] for row in rows(*command, "--keep-time")] == pytest.approx(
        [2, 2], abs=0.02
    )
    assert "warning" not in cli("sweep", "shapiro", "--vary", "gamma=0,1", "--carry").stderr
    assert_one_error(cli(*command[:-1], "--keep-time"), 2, "needs --carry")


def test_with_keep_time_a_chain_is_one_long_run():
    case = box((6,), 0.1, 2, {"all": {"du_dn": "a*sin(t)"}}, parameters={"a": 1})
    case["time"]["start"] = -1
    last = sgmpi.sweep(case, {"a": [1, 1, 1]}, carry=True, keep_time=True)[-1]
    whole = sgmpi.run(sgmpi.load_case(case, {"time.end": 8}))
    assert last["energy"] == pytest.approx(whole["energy"]["final"], rel=1e-9)


def test_repeats_give_the_mean_time_to_diffuse_out_of_an_interval(rows, case_file):
    """a²/(2D) with D = θ/β, where the ends count as 1.46 √θ/β further out for the inertia."""
    case = case_file(
        **POINT,
        equation={"beta": 10, "phi": 0, "temperature": 1},
        time={"dt": 0.05, "end": 100, "stop_when": "abs(mean_u) > 1"},
        output={"series_every": 0.05},
    )
    found = rows("sweep", case, "--repeat", "300")
    assert [(row["point"], row["repeat"]) for row in found] == [(0, k) for k in range(300)]
    times, expected = [row["stop_time"] for row in found], 5 * 1.146**2
    assert np.mean(times) == pytest.approx(expected, abs=3 * expected * math.sqrt(2 / 3 / 300))
    assert len({row["noise_seed"] for row in found}) == 300


def test_a_repeat_walks_a_whole_chain_and_draws_its_own_random_fields(cli):
    case = box(
        (6,), end=0.1, parameters={"a": 1}, initial={"u": "normal(0)"}, equation={"beta": "0*a"}
    )
    found = sgmpi.sweep(case, {"a": [1, 2]}, carry=True, repeat=2)
    assert [(r["point"], r["a"], r["repeat"]) for r in found] == [
        (0, 1, 0),
        (1, 2, 0),
        (0, 1, 1),
        (1, 2, 1),
    ]
    energies = [round(row["energy"], 8) for row in found]
    assert energies[0] == energies[1] != energies[2] == energies[3]
    assert found[0]["energy"] == sgmpi.sweep(case, {"a": [1]})[0]["energy"]
    assert "all repeats are alike" in cli("sweep", "hysteresis", "--repeat", "2").stderr
    assert_one_error(cli("sweep", "hysteresis"), 2, "--vary")


def test_a_random_field_on_the_edge_of_a_region_makes_repeats_differ(caplog):
    case = box((8, 8), end=0.2, boundary={"edge": {"du_dn": "normal(0)"}}, size=(2, 2))
    case["domain"]["region"] = "hypot(x - 1, y - 1) < 0.8"
    first, second = sgmpi.sweep(case, repeat=2)
    assert first["energy"] != second["energy"]
    assert "alike" not in caplog.text


@pytest.mark.mpi
def test_a_stop_anywhere_changes_nothing(comm, shared_path, monkeypatch):
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    case = box((8,), 0.1, 0.8, {"all": {"resistance": 1}}, parameters={"last": 1})
    case |= {
        "equation": {"forcing": "cos(t)", "temperature": 0.1},
        "measure": {"top": {"max": "v"}},
    }
    case = sgmpi.load_case(case, {"time.stop_when": "t > last"})
    plan = Plan(case, (parse_vary("last=0.35,1.05,9", case),), carry=True, keep_time=True)
    alone = comm.Split(comm.rank)
    expected = run_sweep(plan, alone, None, Stop()).rows
    alone.Free()
    assert [row["stop_time"] for row in expected] == pytest.approx([0.4, 1.1, None])
    target, stops = Target(shared_path / "iv.csv", resume=True), 0
    while (
        swept := run_sweep(plan, comm, target, StopAfter(1 if comm.size == 1 else 5), 2)
    ).stopped_by:
        stops += 1
        assert stops < 40
    assert stops > 1
    assert_rows_close(swept.rows, expected)
