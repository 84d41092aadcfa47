import numpy as np
import pytest
from support import assert_one_error

import sgmpi
from sgmpi.studies import paper
from sgmpi.studies.convergence import converge, plan_levels

SMOOTH = """
[domain]
x = [0, 1]
cells = 16
[initial]
u = "cos(pi*x)"
[boundary]
all = {du_dn = 0}
[time]
dt = 0.04
end = 0.38
[output]
every = 0.13
[solver]
method = "matrix-free"
"""


@pytest.fixture
def smooth(tmp_path):
    (tmp_path / "smooth.toml").write_text(SMOOTH)
    np.save(tmp_path / "phi.npy", np.linspace(1, 2, 17)[None, :])
    return "smooth.toml"


def test_the_standing_wave_gives_tables_1_and_2(rows, read_table):
    found = rows("converge", "standing-wave", "--set", "domain.h=0.1", "--set", "time.dt=0.2")
    assert len(found) == 15
    for (h, dt), errors in paper.TABLE_1.items():
        level = [row for row in found if (row["hx"], row["hy"], row["dt"]) == (h, h, dt)]
        assert [row["time"] for row in level] == [1, 2, 3, 4, 5]
        for name in "uv":
            orders = paper.TABLE_2.get((h, dt), {}).get(name, [None] * 5)
            assert [row[f"error_{name}"] for row in level] == pytest.approx(errors[name], rel=1e-5)
            assert [row[f"order_{name}"] for row in level] == pytest.approx(orders, abs=1e-3)
    table = read_table("standing-wave.csv")
    header = "hx,hy,dt,time,error_u,error_v,order_u,order_v,error_u_max,order_u_max,scheme"
    assert ",".join(table[0]) == header
    assert table == [{k: "" if v is None else str(v) for k, v in row.items()} for row in found]


@pytest.mark.parametrize(("refine", "h", "dt"), [("both", 4, 4), ("space", 4, 1), ("time", 1, 4)])
def test_second_order_between_levels(rows, smooth, refine, h, dt):
    found = rows("converge", smooth, "--levels", 3, "--refine", refine, "--no-output")
    assert [row["time"] for row in found] == [0.12, 0.28, 0.4] * 3
    assert (found[0]["error_u"], found[3]["order_u"]) == (None, None)
    last = found[-1]
    assert (last["hx"], last["hy"], last["dt"]) == (1 / 16 / h, None, 0.04 / dt)
    assert (last["order_u"], last["order_v"]) == pytest.approx((2, 2), abs=0.05)


@pytest.mark.mpi
def test_differences_are_those_of_the_whole_grids(comm):
    case = {
        "domain": {"x": [0, 1], "y": [0, 2], "cells": [5, 2]},
        "initial": {"u": "2*pi*x + sin(2*pi*x)*y"},
        "boundary": {"x": {"periodic_jump": "2*pi"}, "y": {"du_dn": 0}},
        "time": {"dt": 0.1, "end": 0.1},
        "solver": {"method": "matrix-free"},
    }
    cases = plan_levels(sgmpi.load_case(case), 2)
    # The coarse level gets two ranks at most, and the fine one all.
    found = converge(cases, comm, grain=7)[-1]["error_u"]
    fields, alone = [], comm.Split(comm.rank)
    for level in cases:
        with sgmpi.Simulation(level, comm=alone) as simulation:
            simulation.advance()
            fields.append(simulation.gather("u"))
    alone.Free()
    weights = 0.2 * np.array([[0.5], [1], [0.5]])
    expected = np.sqrt(np.sum(weights * (fields[1][::2, ::2] - fields[0]) ** 2))
    assert found == pytest.approx(expected, rel=1e-8)


def test_a_field_at_rest_has_no_order(rows, smooth):
    last = rows("converge", smooth, "--set", "initial.u=0")[-1]
    assert (last["error_u"], last["order_u"]) == (0, None)


@pytest.mark.parametrize("option", ["--refine=time", "--set=equation.phi.resample=true"])
def test_an_array_is_kept_or_resampled(rows, smooth, option):
    found = rows("converge", smooth, "--set", "equation.phi.file=phi.npy", option)
    assert found[-1]["order_u"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--levels 0", ["whole number"]),
        ("--levels 1", ["[exact]", "--levels 2"]),
        ("--levels 30", ["index range"]),
        ("--levels 999999", ["of --levels 999999"]),
        ("--set equation.temperature=1", ["noise", "temperature=0"]),
        ("--set initial.u=normal(0)", ["random", "initial.u", "--refine time"]),
        ("--set initial.v.average=uniform(1) --refine space", ["random", "initial.v"]),
        ("--set equation.phi=1+uniform(0)", ["random", "equation.phi"]),
        ("--set boundary.left.du_dn=normal(0)*t", ["random", "boundary.left"]),
        ("--set equation.phi.file=phi.npy", ["equation.phi.resample=true"]),
        ("--set initial.u=1/(x-1/32)", ["initial.u"]),
        ("--set equation.phi.file=phi.npy --refine time -o phi.npy --overwrite", ["input"]),
        ("-o phi.npy", ["exists"]),
    ],
)
def test_bad_input_writes_nothing(cli, smooth, tmp_path, options, words):
    assert_one_error(cli("converge", smooth, *options.split()), 2, *words)
    assert {path.name for path in tmp_path.iterdir()} == {"smooth.toml", "phi.npy"}


def test_a_failed_level_is_named(cli, smooth):
    result = cli("converge", smooth, "--set", "solver.max_iterations=1")
    assert_one_error(result, 1, "dt = 0.04", "did not converge")


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ('h = "dx"\n[equation]\nphi = "1 + delta(x - 0.5, dx)"', (), ("dx", "equation.phi", "hx")),
        ('h = "dx"\n[equation]\nbeta = "spot"', (), ("dx", "equation.beta", "hx")),
        ('cells = "N"\n[equation]\nphi = "1 + N*(x == 0.5)"', (), ("N", "hx")),
        ('h = "dx"\n[equation]\nphi = "1 + delta(x - 0.5, hx)"', (), ()),
        ('h = "L/N"\n[equation]\nphi = "1 + x/L"', (), ()),
        ('h = "dx"\n[equation]\nbeta = "spot"', ("--refine", "time"), ()),
    ],
)
def test_a_parameter_for_the_spacing_is_not_refined(change, options, words, cli, tmp_path):
    parameters = '[parameters]\nL = 1\nN = 16\ndx = 0.0625\nspot = "x < dx"\n'
    (tmp_path / "dx.toml").write_text(parameters + SMOOTH.replace("cells = 16", change))
    result = cli("converge", "dx.toml", "--levels", 2, "--no-output", *options)
    assert result.returncode == 0
    said = [line for line in result.stderr.splitlines() if "on all levels" in line]
    assert len(said) == bool(words)
    assert all(word in said[0] for word in words)


def test_what_even_the_finest_level_does_not_resolve_is_said(cli, smooth):
    pulse = "equation.forcing=abs(t - 0.2) < 0.001"
    result = cli("converge", smooth, "--levels", 2, "--no-output", "--set", pulse)
    assert result.stderr.count("even on the finest level, equation.forcing has a pulse") == 1


def test_random_data_have_an_order_in_time(rows, smooth):
    options = ("--set", "initial.u=normal(0)/100", "--set", "time.dt=0.005", "--refine", "time")
    assert rows("converge", smooth, *options)[-1]["order_u"] == pytest.approx(2, abs=0.05)
