"""Errors and orders of the wide stencils, of time order 4, and of the explicit scheme.

The expected errors come from a separate serial solver of the same rules.
"""

import json
import math
import re

import numpy as np
import pytest
from output.runs import assert_same, stopping_at
from solving import box, solve
from support import assert_one_error

import sgmpi

BREATHER = "4*atan(0.75*sin(0.8*t)*sech(0.6*x))"
# The references solve each step to round-off, and some of their errors are below 1e-10.
CONVERGED = {"solver.tolerance": 1e-15}


def scheme(name):
    kind, space, time = name.split("-")
    return {"kind": kind, "space_order": int(space), "time_order": int(time)}


def breather_error(cells, order, dt, end):
    case = {
        "domain": {"x": [-40, 40], "cells": cells},
        "initial": {"v": "2.4*sech(0.6*x)"},
        "boundary": {"all": {"du_dn": 0}},
        "time": {"dt": dt, "end": end},
        "exact": {"u": BREATHER},
        "scheme": scheme(f"implicit-{order}-4"),
    }
    result = solve(case, "auto", CONVERGED, times=[end])
    assert result.budget_error <= 1e-10
    return result.last["error_u_max"]


@pytest.mark.parametrize(
    ("order", "errors"),
    [
        (2, [1.5836e-2, 3.8852e-3]),
        (4, [9.433e-4, 6.088e-5]),
        (6, [9.617e-5, 1.958e-6]),
        (8, [2.272e-5, 1.482e-7]),
    ],
)
def test_the_breather_in_space(order, errors):
    assert [breather_error(n, order, 0.02, 2) for n in (150, 300)] == pytest.approx(errors, 1e-3)


def test_the_breather_in_time():
    found = [breather_error(800, 8, dt, 4) for dt in (0.4, 0.2, 0.1)]
    assert found == pytest.approx([4.132e-5, 2.837e-6, 1.816e-7], 1e-3)


@pytest.mark.parametrize(("order", "observed"), [(2, 1.99), (4, 3.99), (6, 5.97), (8, 7.92)])
def test_the_standing_wave(order, observed, solver):
    settings = {
        "scheme": scheme(f"implicit-{order}-4"),
        "time": {"dt": 0.01, "end": 0.5},
    } | CONVERGED
    runs = [
        solve("standing-wave", solver, settings | {"domain.cells": n}, times=[0.5]) for n in (8, 16)
    ]
    coarse, fine = (run.last["error_u_max"] for run in runs)
    assert math.log2(coarse / fine) == pytest.approx(observed, abs=0.02)


SIDES = {
    "periodic": ("sin(pi*x + 1)", {"all": "periodic"}, ""),
    "jump": ("sin(pi*x + 1)", {"all": {"periodic_jump": "2*pi"}}, "pi*x + "),
    "neumann": ("cos(pi*x)", {"all": {"du_dn": 0}}, ""),
    "dirichlet": ("sin(pi*x)", {"all": {"u": 0}}, ""),
}


def made_up(sides, name, cells, steps):
    """A wave that a forcing in t keeps up against damping."""
    shape, boundary, ramp = SIDES[sides]
    u, v = f"{ramp}0.3*{shape}*cos(3*t)", f"-0.9*{shape}*sin(3*t)"
    forcing = f"0.3*(pi^2 - 9)*{shape}*cos(3*t) + 0.4*({v}) + sin({u})"
    tables = {"initial": {"u": u}, "exact": {"u": u}, "scheme": scheme(name)}
    return box(
        (cells,), 1 / steps, 1, boundary, equation={"beta": 0.4, "forcing": forcing}, **tables
    )


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("order", [2, 4, 6, 8, 10, 12])
@pytest.mark.parametrize("kind", ["implicit", "explicit"])
def test_the_order_in_space(kind, order, sides):
    cases = (made_up(sides, f"{kind}-{order}-4", cells, 800) for cells in (10, 12))
    coarse, fine = (solve(case, "auto", times=[0.5]).last["error_u"] for case in cases)
    assert math.log(coarse / fine, 1.2) == pytest.approx(order, rel=0.03)


MOVING = {
    "moving": {"all": {"u": "0.3*sin(2*t)^3"}},
    "inflow": {"all": {"du_dn": "0.3*sin(2*t)"}},
}


@pytest.mark.parametrize("sides", [*SIDES, *MOVING])
@pytest.mark.parametrize("name", ["implicit-4-2", "implicit-4-4", "explicit-4-2", "explicit-4-4"])
def test_the_order_in_time_of_u_and_of_the_budget(name, sides):
    runs = []
    for steps in (40, 80, 160):
        case = made_up(sides if sides in SIDES else "dirichlet", name, 6, steps)
        runs.append(solve(case, "auto", {"boundary": MOVING.get(sides, case["boundary"])}))
    coarse, fine = (np.abs(runs[k].u - runs[k + 1].u).max() for k in (0, 1))
    assert math.log2(coarse / fine) == pytest.approx(int(name[-1]), abs=0.1)
    if name.startswith("explicit"):
        order = math.log2(runs[0].budget_error / runs[1].budget_error)
        assert order == pytest.approx(int(name[-1]), abs=0.2)
    else:
        assert max(run.budget_error for run in runs) <= 1e-10


@pytest.mark.parametrize("order", [2, 4, 8, 12])
@pytest.mark.parametrize("kind", ["implicit", "explicit"])
@pytest.mark.parametrize(
    "sides",
    [
        {"x": {"du_dx": 1}, "y": {"du_dy": -2}},
        {"x": {"periodic_jump": 2}, "y": {"periodic_jump": -2}},
        {"all": {"u": "x - 2*y"}},
    ],
)
def test_a_slope_stays_at_rest(sides, kind, order):
    tables = {"equation": {"phi": 0}, "initial": {"u": "x - 2*y"}}
    result = solve(
        box((8, 7), 0.02, 0.2, sides, scheme=scheme(f"{kind}-{order}-4"), **tables), "auto"
    )
    assert np.abs(result.v).max() < 1e-12
    is_warned = any("lower the order" in warning for warning in result.warnings)
    assert is_warned == (order > 2 and "periodic_jump" not in sides.get("x", ()))


def test_the_pulson():
    result = solve("pulson", "auto")
    finer = solve("pulson", "auto", {"domain.cells": 256, "time.dt": 20 / 256}, times=[20])
    assert 1e-6 < np.sqrt(np.mean((result.u - finer.u[::2, ::2]) ** 2)) < 1e-5
    assert result.budget_error == pytest.approx(1e-7, rel=0.3)


@pytest.mark.parametrize("sides", [{"all": {"du_dn": 0}}, {"all": {"u": 0}}])
@pytest.mark.parametrize("name", ["explicit-2-2", "explicit-4-2", "implicit-4-2"])
def test_noise_gives_half_the_temperature_to_each_free_node(name, sides):
    equation, free = {"beta": 0.5, "temperature": 0.01}, 11 * 9 if "du_dn" in sides["all"] else 63
    case = box((10, 8), 0.05, boundary=sides, size=(10, 8), equation=equation, scheme=scheme(name))
    result = solve(case, "auto", times=np.arange(20, 2000, 1.0))
    assert np.mean([row["kinetic"] for row in result.rows[1:]]) == pytest.approx(free / 200, 0.02)


@pytest.mark.parametrize("name", ["explicit-2-2", "explicit-8-4", "explicit-12-2"])
def test_the_largest_dt_that_a_refusal_names_works_and_is_close(cli, name):
    command = ["run", "ring", "--scheme", name, "--set", "domain.cells=16", "--no-output", "--json"]
    for more in ([], ["--dry-run"]):
        refused = cli(*command, "--set", "time.dt=1", *more)
        assert_one_error(refused, 2, "stability limit", name)
    largest = float(re.search(r"works is ([\d.]+)", refused.stderr)[1])
    assert cli(*command, "--set", f"time.dt={largest * 1.002}").returncode == 2
    result = json.loads(
        cli(*command, "--set", f"time.dt={largest}", "--set", "time.end=500").stdout
    )
    assert result["energy"]["final"] < 10 * result["energy"]["initial"]
    assert (result["scheme"], result["solver"]) == (scheme(name), None)
    assert result["iterations"] == {"outer": 0, "inner": 0}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--scheme explicit --set equation.sigma=1", ["sigma", "--scheme implicit-2-2"]),
        ("--scheme explicit-8-4 --set equation.sigma=1", ["--scheme implicit-8-2"]),
        ("--scheme explicit-4-4 --set equation.temperature=1", ["noise", "--scheme explicit-4-2"]),
        ("--scheme implicit-2-4 --set equation.beta=20*(x>3)", ["beta*dt", "implicit-2-2"]),
        ("--scheme explicit-3-2", ["space_order", "2, 4, 6, 8, 10, 12"]),
        ("--scheme implicit-2-6", ["time_order"]),
        ("--scheme leapfrog", ["explicit-8-4"]),
        ("--scheme explicit-8", ["explicit-8-4"]),
    ],
)
@pytest.mark.parametrize("dry", [[], ["--dry-run"]])
def test_what_a_scheme_cannot_do_is_refused(cli, tmp_path, options, words, dry):
    assert_one_error(cli("run", "ring", *options.split(), *dry), 2, *words)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["explicit-8-4", "implicit-8-4", "explicit-2-2"])
def test_every_command_takes_the_scheme(cli, tmp_path, name):
    def data(*arguments):
        result = cli(*arguments, "--json")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    case = ["pulson", "--scheme", name, "--set", "domain.cells=32", "--set", "time={dt=0.25,end=2}"]
    with stopping_at(3):
        assert cli("run", *case, "-o", "a.h5").returncode == 75
    assert_one_error(
        cli("run", *case, "--scheme", "implicit-4-2", "-o", "a.h5", "--resume"), 2, "scheme."
    )
    for path in ("a.h5", "unbroken.h5"):
        assert data("run", *case, "-o", path, "--resume")["scheme"] == scheme(name)
    assert_same(tmp_path / "a.h5", tmp_path / "unbroken.h5")
    assert data("info", "a.h5")["scheme"] == data("run", *case, "--dry-run")["scheme"]
    last = data("converge", *case, "--refine", "time", "-o", "orders.csv")["rows"][-1]
    assert last["order_u_max"] == pytest.approx(int(name[-1]), abs=0.2)
    assert data("scale", *case, "--mode", "strong", "-o", "scale.csv")["rows"][0]["scheme"] == name
    rows = data("sweep", *case, "--vary", "equation.beta=0,1", "--carry", "-o", "sweep.csv")["rows"]
    assert rows[1]["energy"] < 0.9 * rows[0]["energy"]
    for path in ("a.h5", "orders.csv", "scale.csv", "sweep.csv"):
        data("plot", path, "-o", f"{path}.svg")
    assert {"2": "second", "4": "fourth"}[name[-1]] in (tmp_path / "orders.csv.svg").read_text()
    with sgmpi.Simulation(sgmpi.load_case("ring", {"initial.from": str(tmp_path / "a.h5")})) as sim:
        assert sim.energy() > 1
