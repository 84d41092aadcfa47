"""Over 30 orders of magnitude, a step is solved, or it is refused with the cause."""

import math

import numpy as np
import pytest
from solving import box, petsc_options, solve

import sgmpi

WALLS = {"all": {"du_dn": 0}}
DT, STEPS = 0.1, 20


@pytest.fixture(params=[1, 2], ids=["1D", "2D"])
def cells(request):
    return (10, 4)[: request.param]


def pendulum(u, v=0.0, beta=0.0, inertia=1.0, forcing=0.0, steps=STEPS):
    """The scheme for one node, solved to the last digit."""
    for _ in range(steps):
        d = 0.0
        for _ in range(30):
            force = math.sin(u + d / 2) * np.sinc(d / (2 * math.pi))
            d = (2 * inertia * v / DT + forcing - force) / (2 * inertia / DT**2 + beta / DT)
        u, v = u + d, 2 * d / DT - v
    return u


def outcome(cells, solver, size=1.0, boundary=WALLS, steps=STEPS, **tables):
    """u at the end, or else the refusal."""
    case = box(cells, DT, steps * DT, boundary, (size, size), **tables)
    try:
        return solve(case, solver, times=[steps * DT]).u
    except (sgmpi.CaseError, sgmpi.SolverError) as error:
        return str(error)


def is_right(found, expected, tolerance, *cause):
    """False for a refusal, which must name the cause."""
    if isinstance(found, str):
        assert cause and all(word in found for word in cause), found
        return False
    assert np.abs(found - expected).max() <= tolerance
    return True


def test_a_junction_of_any_length(cells, solver):
    """Its stiffness goes from 1e-6 to 1e30. The sweeps are slow from 1e7 on, but for a line."""
    is_swept = solver == "matrix-free" and len(cells) == 2
    powers = [k for k in range(-3, 16) if not (is_swept and k == 4)]
    cause = ("too stiff", "alpha*(dt/h)^2")
    solved = [
        k
        for k in powers
        if is_right(outcome(cells, solver, 10.0**-k, initial={"u": 2}), pendulum(2), 1e-9, *cause)
    ]
    assert set(range(-3, 4 if is_swept else 7 if solver == "cg-amg" else 11)) <= set(solved)


def test_the_shortest_junction_swings_as_any_other():
    found = outcome((10,), "auto", 1e-8, steps=200, initial={"u": 2})
    assert found == pytest.approx(-1.641711, abs=1e-6)
    assert "--solver matrix-free" in outcome((10,), "cg-amg", 1e-8, initial={"u": 2})


@pytest.mark.parametrize("is_held", [False, True], ids=["free", "held"])
def test_a_stiff_wave_on_a_slow_swing(is_held, cells, solver):
    """Each mode turns by 2 atan(ω dt/2). Between free ends, the stiff one can swamp the other."""
    x, solved = np.linspace(0, 1, 11), []
    boundary = {"x": {"u": 0}, **WALLS} if is_held else WALLS
    wave, mean = (np.sin(np.pi * x), 0) if is_held else (np.cos(np.pi * x), 1)
    initial = {"u": "1e-9*sin(pi*x)" if is_held else "1e-9*(1 + cos(pi*x))"}
    for k in (0, 3, 6, 10, 12, 14, 18, 24, 30):
        omegas = 1, math.sqrt(1 + 10.0**k * (20 * math.sin(math.pi / 20)) ** 2)
        slow, fast = (math.cos(STEPS * 2 * math.atan(omega * DT / 2)) for omega in omegas)
        found = outcome(cells, solver, 1, boundary, equation={"alpha": 10.0**k}, initial=initial)
        solved.append(is_right(found, 1e-9 * (mean * slow + wave * fast), 1e-16, "too stiff"))
    assert all(solved[: 9 if is_held and (solver == "cg-amg" or len(cells) == 1) else 3])


@pytest.mark.parametrize("amplitude", [2, 1e-12])
@pytest.mark.parametrize("name", ["beta", "inertia"])
def test_a_layer_does_not_hide_the_rest(name, amplitude, cells, solver):
    """Without α, each node is a pendulum of its own. A heavy one coasts on."""
    u, v = amplitude, amplitude / 4
    for k in (0, 4, 8, 12, 16, 20, 30):
        equation = {"alpha": 0, name: f"where(x > 0.75, 1e{k}, 1)"}
        found = outcome(cells, solver, equation=equation, initial={"u": u, "v": v})
        expected = [pendulum(u, v, **{name: 10.0 ** (k * (i > 7))}) for i in range(11)]
        assert is_right(found, expected, 1e-9 * amplitude)


@pytest.mark.mpi
def test_an_extreme_layer_or_load_is_a_wall(cells, solver):
    initial = {"u": "2*sin(pi*x/2)"}
    expected = outcome(cells, solver, 1, {"left": {"u": 0}, **WALLS}, 5, initial=initial)
    for k in (14, 20, 30):
        for boundary, equation in (
            (WALLS, {"beta": f"where(x < 0.01, 1e{k}, 0)"}),
            ({"left": {"resistance": 10.0**-k}, **WALLS}, {}),
            ({"left": {"stiffness": 10.0**k}, **WALLS}, {}),
        ):
            found = outcome(cells, solver, 1, boundary, 5, equation=equation, initial=initial)
            assert is_right(found, expected, 1e-9)


def test_surface_loss_of_any_strength(cells, solver):
    solved = [
        is_right(
            outcome(cells, solver, equation={"sigma": 10.0**k}, initial={"u": 2}),
            pendulum(2),
            1e-9,
            *("too stiff", "sigma"),
        )
        for k in (0, 5, 9, 11, 15, 30)
    ]
    assert all(solved[:2])


@pytest.mark.parametrize("potential", ["1 - cos(u)", "2 - cos(u)"], ids=["sine", "formula"])
def test_a_swing_of_any_amplitude(potential, cells, solver):
    for k in range(0, 33, 4):
        found = outcome(cells, solver, equation={"potential": potential}, initial={"u": 10.0**-k})
        assert is_right(found, pendulum(10.0**-k), 1e-9 * 10.0**-k)


def test_a_wave_of_any_amplitude(cells, solver):
    fast = math.cos(STEPS * 2 * math.atan(20 * math.sin(math.pi / 20) * DT / 2))
    wave = fast * np.cos(np.linspace(0, np.pi, 11))
    for k in range(-30, 21, 10):
        found = outcome(cells, solver, equation={"phi": 0}, initial={"u": f"1e{k}*cos(pi*x)"})
        assert is_right(found, 10.0**k * wave, 1e-9 * 10.0**k)
    assert "u reaches 1e+30" in outcome(cells, solver, equation={"phi": 0}, initial={"u": "1e30*x"})


def test_a_crippled_ksp_does_not_pass_a_stiff_step():
    with petsc_options(ksp_max_it=1, pc_type="jacobi"):
        found = outcome((10,), "cg-amg", 1e-6, initial={"u": "2 + 1e-9*cos(1e6*pi*x)"})
    is_right(found, pendulum(2), 1e-8, "the step from t =")


@pytest.mark.mpi
def test_ranks_solve_or_refuse_a_stiff_step_together():
    assert is_right(outcome((10, 4), "cg-amg", 1e-5, initial={"u": 2}), pendulum(2), 1e-9)
    assert "too stiff" in outcome((10, 4), "matrix-free", 1e-8, initial={"u": 2})
    wave = outcome((10, 4), "cg-amg", equation={"alpha": 1e11}, initial={"u": "cos(pi*x)"})
    assert "too stiff to solve in double precision" in wave
