"""Both schemes and both solvers against the plain NumPy scheme, on random devices.

The cases are of the kinds that test_random_devices.py and schemes/test_every_scheme.py compile
anyway. Each further kind would cost seconds.
"""

import numpy as np
import pytest
from plain_scheme import PlainScheme
from plain_scheme.local_terms import Potential
from plain_scheme.noise import philox
from solving import changing_materials, random_case_for, random_device, solve

import sgmpi

IMPLICIT = {seed: random_device(seed) for seed in range(60)}
EXPLICIT = {
    **{seed: random_device(seed, "explicit") for seed in (*range(60, 78, 3), *range(132, 160, 3))},
    **{seed: random_device(seed, "explicit", noise=False) for seed in range(100, 130)},
}


def assert_follows(result, plain):
    """Compare every row, and the fields at the end."""
    for step, row in enumerate(result.rows):
        plain.advance(step - plain.step)
        expected = plain.row()
        assert {name: row[name] for name in expected} == pytest.approx(expected, 1e-9, 1e-9)
    inside = plain.shape.inside
    assert np.array_equal(np.isnan(result.u), ~inside)
    assert np.abs(result.u - plain.u)[inside].max() < 1e-9
    assert np.abs(result.v - plain.v)[inside].max() < 1e-8


@pytest.mark.parametrize("seed", IMPLICIT)
def test_the_papers_scheme(seed, solver):
    result = solve(IMPLICIT[seed], solver)
    assert_follows(result, PlainScheme(result.case))


@pytest.mark.parametrize("seed", EXPLICIT)
def test_the_explicit_scheme(seed):
    result = solve(EXPLICIT[seed], "auto")
    assert_follows(result, PlainScheme(result.case))


@pytest.mark.parametrize("seed", range(50, 58))
@pytest.mark.parametrize(
    "scheme", ["implicit-4-2", "implicit-8-4", "explicit-4-4", "explicit-12-2"]
)
def test_higher_orders_with_their_energy_and_noise(scheme, seed):
    """The method has no rule for the edge noise of a wide stencil, so sigma goes without noise."""
    case = random_case_for(scheme, seed, noise=True)
    if case["equation"]["sigma"]:
        case["equation"]["temperature"] = 0
    result = solve(case, "auto")
    assert_follows(result, PlainScheme(result.case))


@pytest.mark.parametrize("kind", ["implicit", "explicit"])
def test_time_order_4_with_materials_that_change(kind):
    result = solve(changing_materials(f"{kind}-4-4"), "auto", {"time": {"dt": 0.1, "end": 0.4}})
    assert_follows(result, PlainScheme(result.case))


@pytest.mark.parametrize("cases", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
def test_one_more_local_term_takes_one_entry(cases):
    """The plain scheme gets the solver's potential as two terms: a mass term, and the rest."""
    tables = next(t for t in cases.values() if t["equation"].get("potential") == "(1 - u^2)^2/16")
    result = solve(tables, "auto")
    plain = PlainScheme(sgmpi.load_case(tables, {"equation.potential": "(1 + u^4)/16"}))
    plain.local_terms.append((plain.equation.phi, Potential(lambda u: -(u**2) / 8)))
    assert_follows(result, plain)


def test_the_plain_generator_gives_the_published_answers_of_philox():
    ones = 2**32 - 1
    assert philox([0] * 4, [0] * 2) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert philox([ones] * 4, [ones] * 2) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)


def terms_of(tables):
    """Return, for each term, whether it acts on a free node of this case."""
    plain = PlainScheme(sgmpi.load_case(tables))
    case, equation, shape, start = plain.case, plain.equation, plain.shape, plain.t

    def acts(values):
        return bool(np.any(values * plain.free))

    def changes(value):
        return acts(shape.at(value, start + case.dt) - shape.at(value, start))

    def varies(value):
        return len(set(shape.at(value, start)[plain.free])) > 1

    theta, sigma = shape.at(equation.temperature, start), shape.at(equation.sigma)
    found = {"potential": bool(equation.potential), "late start": start != 0}
    has_parts = bool(equation.potential and equation.potential.parts)
    found["phase in space"] = has_parts and equation.potential.is_sine
    found["other potential in space"] = has_parts and not equation.potential.is_sine
    for name in ("inertia", "alpha", "sigma", "beta", "phi", "forcing", "temperature"):
        found[f"{name} in space"] = varies(getattr(equation, name))
    for name in ("beta", "phi", "forcing", "temperature"):
        found[f"{name} in time"] = changes(getattr(equation, name))
    is_average, has_region = hasattr(equation.alpha, "formula"), case.domain.region is not None
    has_edge_data = bool(case.edge) and acts(np.hypot(*shape.edge_normal()))
    side_data = [
        shape.lengths[name] * shape.at(side.value, start)
        for name, side in case.sides.items()
        if side.kind == "neumann"
    ]
    found |= {
        "alpha as a formula": found["alpha in space"] and not is_average,
        "alpha as an average": found["alpha in space"] and is_average,
        "width": case.domain.width is not None,
        "region": has_region and not shape.inside.all(),
        "region with slivers": has_region and acts(shape.w > shape.cut_areas()),
        "edge gradient": has_edge_data and case.edge.is_gradient,
        "edge du_dn": has_edge_data and not case.edge.is_gradient,
        "side data": any(map(acts, side_data)),
        "data with sigma": acts(plain.sigma.inflow(start + case.dt) - plain.sigma.inflow(start)),
        "moving wall": bool(np.any(plain.v * plain.fixed * shape.inside)),
        "periodic jump": bool(case.x.jump or case.y.jump),
        "node noise": acts(theta * shape.at(equation.beta, start)),
        "sigma noise along x": acts(theta * sigma),
        "sigma noise along y": acts(theta * sigma) and case.dimensions == 2,
    }
    loads = list(zip(case.loads.values(), plain.loads, strict=True))
    for part in ("resistance", "capacitance", "stiffness", "is_absorbing"):
        found[part] = any(getattr(given, part) and acts(load.length) for given, load in loads)
    for direction, axis in enumerate("xy"):
        found[f"resistor noise across {axis}"] = any(
            load.direction == direction and acts(theta * load.resistance * load.length)
            for load in plain.loads
        )
    return found


@pytest.mark.parametrize("cases", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
def test_the_seeds_cover_every_term_that_the_scheme_takes(cases):
    found = [terms_of(tables) for tables in cases.values()]
    missing = {name for name in found[0] if not any(terms[name] for terms in found)}
    refused = {name for name in found[0] if "sigma" in name or name == "capacitance"}
    assert missing == (refused if cases is EXPLICIT else set())
