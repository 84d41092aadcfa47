import json
import logging

import numpy as np
import pytest
from solving import StopAfter
from support import assert_one_error

from sgmpi import Simulation, load_case
from sgmpi.machine import memory
from sgmpi.machine.stopping import Stop
from sgmpi.observers import progress
from sgmpi.output.claim import Target
from sgmpi.studies.sweep import survey, sweeping
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.vary import parse_vary

SHORT = ("sweep", "hysteresis", "--set", "time.end=2")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("gamma=0:0.4:0.1", (0.0, 0.1, 0.2, 0.3, 0.4)),
        ("gamma = 0.3 : -0.3 : -0.3", (0.3, 0.0, -0.3)),
        ("gamma=0:1:0.4", (0.0, 0.4, 0.8)),
        ("gamma=1:1:1", (1,)),
        ("gamma=0:1:1/3", (0.0, 1 / 3, 2 / 3, 1.0)),
        ("gamma=.5,1e-3,pi,", (0.5, 0.001, np.pi)),
        ("domain.cells=4:8:2", (4, 6, 8)),
        ("domain.x=[0, 1],[0, 2]", ([0, 1], [0, 2])),
        ("equation.forcing=max(x, 1),2*beta", ("max(x, 1)", "2*beta")),
        ("solver.method=cg-amg,auto", ("cg-amg", "auto")),
    ],
)
def test_values(text, values):
    assert repr(parse_vary(text, load_case("hysteresis")).values) == repr(values)


def test_the_table_and_its_order(rows, read_table):
    found = rows(*SHORT, "--vary", "beta=1,2", "--vary", "gamma=0.2,0.1", "--carry", "--and-back")
    walk = [(0.2, "down"), (0.1, "down"), (0.1, "up"), (0.2, "up")]
    assert [(r["beta"], r["gamma"], r["direction"]) for r in found] == [
        (beta, *place) for beta in (1, 2) for place in walk
    ]
    table = read_table("hysteresis.csv")
    assert ",".join(table[0]).startswith("point,beta,gamma,direction,status,mean_v,energy")
    assert table == [{k: "" if v is None else str(v) for k, v in row.items()} for row in found]


@pytest.mark.parametrize(("option", "start"), [(None, 1), ("0", 0), ("0.52", 0.5), ("7*beta", 1.4)])
def test_the_voltage_is_the_rise_of_the_phase(rows, option, start):
    (row,) = rows(*SHORT, "--vary", "gamma=2", *(("--average-from", option) if option else ()))
    with Simulation(load_case("hysteresis", {"parameters.gamma": 2})) as simulation:
        simulation.advance(start)
        before = simulation.gather("u").mean()
        simulation.advance(2)
        assert row["mean_v"] == pytest.approx(
            (simulation.gather("u").mean() - before) / (2 - start)
        )
        assert row["energy"] == simulation.energy()


def test_a_failed_point_is_marked_and_left_out_of_the_chain(cli, rows, read_table):
    good = rows(*SHORT, "--carry", "--vary", "equation.forcing=1.5,2", "--no-output")
    result = cli(*SHORT, "--carry", "--vary", "equation.forcing=1.5,-sqrt(1-t),1/x,2", "--json")
    assert_one_error(result, 1, "2 of 4 points failed")
    found = json.loads(result.stdout)["rows"]
    assert [row["status"] for row in found] == ["complete", "failed", "failed", "complete"]
    assert found[3]["mean_v"] == good[1]["mean_v"]
    saved = read_table("hysteresis.csv")[1]
    assert (saved["equation.forcing"], saved["mean_v"]) == ("'-sqrt(1-t)", "")
    assert "not finite" in saved["message"]


def test_each_point_has_noise_that_run_can_repeat(cli, rows):
    noisy = ("sweep", "thermal-noise", "--set", "time.end=0.3", "--vary", "beta=1,1")
    found = rows(*noisy) + rows(*noisy, "--set", "equation.seed=2")
    assert len({row["energy"] for row in found}) == 4
    seed = f"equation.seed={found[1]['noise_seed']}"
    result = cli("run", *noisy[1:4], "--set", seed, "--no-output", "--json")
    assert json.loads(result.stdout)["energy"]["final"] == found[1]["energy"]


def test_a_parameter_may_have_the_name_of_a_column(cli, rows, tmp_path):
    text = cli("examples", "hysteresis").stdout.replace("gamma", "energy")
    (tmp_path / "my.toml").write_text(text)
    (row,) = rows("sweep", "my.toml", "--set", "time.end=1", "--vary", "energy=7")
    assert row["parameters.energy"] == 7 != row["energy"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", ["--vary"]),
        ("--vary gamma", ["NAME=START:STOP:STEP"]),
        ("--vary gama=1", ["Did you mean gamma"]),
        ("--vary time.td=1", ["time.td", "unknown key"]),
        ("--vary parameters.no=1", ["does not declare"]),
        ("--vary output.every=1,2", ["no effect"]),
        ("--vary gamma=0:1", ["START:STOP:STEP"]),
        ("--vary gamma=0:1:0,1", ["decimal points"]),
        ("--vary gamma=0:nan:1", ["finite"]),
        ("--vary gamma=0:1:0", ["positive STEP"]),
        ("--vary gamma=1:0:0.1", ["negative STEP"]),
        ("--vary gamma=0:1:1e-30", ["longer STEP"]),
        ("--vary gamma=0:1:1e-4 --vary beta=0:1:1e-4", ["limit"]),
        ("--vary gamma=1,,2", ["missing"]),
        ("--vary gamma=1,oops", ["point 1", "oops"]),
        ("--vary beta=1,-1", ["point 1", "at least 0"]),
        ("--vary gamma=1 --vary parameters.gamma=2", ["twice"]),
        ("--vary gamma=1 --set equation.forcing=0", ["nothing in the case uses"]),
        ("--vary gamma=1 --and-back", ["--carry"]),
        ("--vary domain.cells=4,8 --carry", ["grid"]),
        ("--vary boundary.x.periodic_jump=0,2*pi --carry", ["periodic_jump"]),
        ("--vary time.end=3,1 --average-from 2", ["point 1", "not before time.end"]),
        ("--vary gamma=1 --average-from -1", ["--average-from", "at least 0"]),
        ("--vary equation.phi.file=none.npy", ["none.npy"]),
        ("--vary domain.cells=4,1e11", ["memory"]),
        ("--vary gamma=1 --resume", ["-o"]),
        ("--vary gamma=1 --walltime 1h --no-output", ["--no-output"]),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, options, words):
    assert_one_error(cli(*SHORT, *options.split()), 2, *words)
    assert not list(tmp_path.iterdir())


@pytest.mark.mpi
def test_grids_too_large_for_one_rank_each_are_shared(comm, monkeypatch):
    case = load_case("ring", {"domain.cells": 1000})
    empty, whole = (sweeping.memory_needed(case, nodes, comm.size) for nodes in (0, 1000**2))
    assert sweeping._least_team(load_case("ring"), comm) == 1
    monkeypatch.setattr(memory, "host_memory", lambda: (comm.size - 1) * empty + whole)
    assert sweeping._least_team(case, comm) == comm.size


def test_a_varied_field_stands_beside_an_earlier_run_that_is_set(cli, rows):
    """Without a force, u moves on from 3 at the varied speed."""
    free = ["hysteresis", "--set=equation={phi=0, beta=0, forcing=0}", "--set=time.end=1"]
    cli("run", *free, "--set=initial.u=3", "-o", "a.h5")
    found = rows("sweep", *free, "--set=initial.from=a.h5", "--vary=initial.v=1,2")
    assert [row["mean_u"] for row in found] == pytest.approx([4, 5])


@pytest.mark.parametrize(
    "options",
    [
        "sweep --vary gamma=0,1 --set equation.forcing=0 --set initial.v=gamma",
        "sweep --vary gamma=0,1 --set equation.forcing=0 --set initial.v=gamma --set exact.u=gamma",
        "sweep --vary gamma=0,1 --vary initial.u=0,1",
        "sweep --vary equation.seed=1,2 --set initial.u=normal(0)",
        "threshold --find gamma=0:5 --set equation.forcing=0 --set initial.v=gamma",
    ],
)
def test_carry_refuses_to_walk_a_name_that_acts_only_at_the_start(cli, options):
    command, *rest = options.split()
    assert_one_error(cli(command, "hysteresis", *rest, "--carry"), 2, "--carry", "[initial]")


def test_carry_walks_a_name_that_acts_at_the_start_and_later(rows):
    command = ["sweep", "hysteresis", "--set=time.end=1", "--set=initial.v=gamma", "--carry"]
    assert len(rows(*command, "--vary=gamma=0,1")) == 2
    assert len(rows(*command, "--vary=initial.u=0,1", "--vary=gamma=0,1")) == 4


@pytest.mark.mpi
def test_the_check_of_many_points_shows_progress_and_stops(comm, shared_path, caplog, monkeypatch):
    """Only the last rank hears of the stop."""
    monkeypatch.setattr(survey, "_ROUND", 5)
    monkeypatch.setattr(progress, "_FIRST_LINE", 0)
    case = load_case("hysteresis")
    plan = Plan(case, (parse_vary("gamma=0:0.99999:0.00001", case),), batch=1)
    stop = StopAfter(2) if comm.rank == comm.size - 1 else Stop()
    with caplog.at_level(logging.INFO, "sgmpi"):
        swept = sweeping.run_sweep(plan, comm, Target(shared_path / "a.csv"), stop)
    assert swept.rows == [] and not list(shared_path.iterdir())
    assert "the walltime while it checked the 100000 points" in swept.describe_stop(plan.points)
    assert comm.bcast("checked point" in caplog.text)
