"""A batch gives the rows of single runs, whatever a 1D case or a point has."""

from itertools import count, islice

import pytest
from agreeing import agreed
from solving import random_case_for, random_device

import sgmpi

MEASURES = {
    "budget": {"value": "work - dissipated", "over": "last"},
    "lost": {"value": "dissipated + energy_scale + kinetic/2 + gradient/3", "over": "last"},
    "steepest": {"max": "u_x", "over": "min"},
    "twist": {"integral": "u_x*(2 + x) + p*t*u", "over": "std"},
    "density": {"mean": "energy_density*cos(x)", "over": "max"},
    "slowest": {"min": "v"},
    "here": {"at": [-0.9], "value": "u + v*u_x*x"},
    "off": {"value": "error_u + error_v/2 + error_u_max/3 + probe_u*probe_v", "over": "last"},
}


def lines(make, how_many):
    return list(islice((s for s in count() if "y" not in make(s)["domain"]), how_many))


def scaled(table, keys, factor):
    for key in table.keys() & keys:
        value = table[key]
        if isinstance(value, dict):
            scaled(value, {"average"}, factor)
        elif value:
            table[key] = f"({value})*{factor}"


def with_parameter(case, seed):
    """Return the case with `p` in all of its numbers but the grid, and every kind of measure."""
    equation, time = case["equation"], case["time"]
    scaled(equation, equation.keys() - {"seed"}, "p")
    scaled(case["initial"], {"u", "v"}, "p")
    scaled(case["domain"], {"width"}, "p")
    for side in case["boundary"].values():
        if isinstance(side, dict):
            scaled(side, side.keys() - {"periodic_jump"}, "p")
            scaled(side, {"periodic_jump"}, "q")
    return case | {
        "parameters": {"p": 1, "q": 1},
        "measure": MEASURES | {"q": {"value": "q"}},
        "exact": {"u": "sin(x - p*t)", "v": "x"},
        "output": {"probes": [[case["domain"]["x"][1] - 0.01]]},
        "time": time | {"end": time.get("start", 0) + 30 * time["dt"]},
        "solver": {"method": "auto"},
    }


def assert_agrees(case, seed, alone):
    options = {"carry": seed % 2 == 1, "keep_time": seed % 4 == 1, "repeat": 2}
    rows = agreed(sgmpi.sweep, with_parameter(case, seed), {"q": [0.5], "p": [1, 0.8]}, **options)
    assert {row["status"] for row in rows} == {"complete"}
    assert not alone or "periodic" in str(case["boundary"])  # A random u is torn there.


@pytest.mark.parametrize("kind", ["implicit", "explicit"])
@pytest.mark.parametrize("seed", lines(random_device, 2))
def test_random_devices(seed, kind, alone):
    case = random_device(seed, kind)
    if "x" in case["boundary"]:
        case["domain"]["x"][1] = 1
        jump = case["boundary"]["x"]
        rise = f"q*{jump['periodic_jump']}*x/2/p" if isinstance(jump, dict) else 0
        case["initial"]["u"] = f"sin(pi*x + 1) + {rise}"
    assert_agrees(case, seed, alone)
    assert not alone


@pytest.mark.parametrize("scheme", ["implicit-4-4", "implicit-6-2", "explicit-8-4"])
@pytest.mark.parametrize("seed", lines(lambda seed: random_case_for("implicit-2-2", seed), 2))
def test_higher_orders(seed, scheme, alone):
    case = random_case_for(scheme, seed, noise=True)
    case["time"]["dt"] = min(case["time"]["dt"], 0.1)
    if seed % 3 == 0:
        case["equation"] |= {"beta": "1 + sin(3*t + x)", "phi": "1 + cos(2*t)*x/5"}
    assert_agrees(case, seed, alone)
