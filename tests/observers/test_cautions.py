"""A run that does not resolve its own solution says so, once, with a cure that works."""

import itertools
import json
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from solving import box, whole

import sgmpi
from sgmpi.case.catalog import example_names
from sgmpi.observers.cautions.pulses import short_pulse
from sgmpi.running.integrator import Integrator

WALLS = {"all": {"du_dn": 0}}


def line(cells=10, dt=0.1, end=10, boundary=WALLS, length=1, **tables):
    return box((cells,), dt, end, boundary, (length,), **tables)


def watched(case, overrides=None, has_rows=True, comm=MPI.COMM_SELF):
    case = sgmpi.load_case(case, {"solver.method": "auto", **(overrides or {})})
    with Integrator(case, comm) as integrator:
        integrator.advance_to(case.steps // 2)
        half = integrator.row()["mean_u"]
        integrator.advance_to(case.steps)
        said, row = integrator.cautions(has_rows), integrator.row()
        assert integrator.cautions(has_rows) == []
        assert comm.allgather(said) == [said] * comm.size
        voltage = (row["mean_u"] - half) / (case.end / 2)
        return SimpleNamespace(said=said, row=row, voltage=voltage, u=whole(integrator, "u"))


def cure(said, key):
    """The value that the only caution gives for this key."""
    (caution,) = said
    return {key: float(re.search(rf"{key} = ([\d.e+-]+\d|\d)", caution)[1])}


PULSES = [
    "exp(-((t - T)/w)^2)",
    "exp(-(t - T)^2/(2*w^2))",
    "0.3 - sech((t - T)/w)",
    "where(t > T and t < T + w, 1, 0)",
    "where(x > 0.5 and t > T and t < T + w, 1, 0)",
    "abs(t - T) < w/2",
    "heaviside(t - T) - heaviside(t - T - w)",
    "tanh(8*(t - T)/w) - tanh(8*(t - T - w)/w)",
    "delta(t - T, w)*delta(x - 0.7, hx)",
    "1/(1 + ((t - T)/w)^2) + 0.2*sin(t)",
    "where(t > T, exp(-(t - T)/w), 0)",
    "exp(-t/w)",
    "exp(-((t - T)/w)^2 - ((x - 0.2)/0.01)^2)",
    "sech((t - T - x)/w)",
    "mod(t - T, 5) < w",
    "cos(t - T)^(2*floor(1/w^2))",
    "cos(t - T) > cos(w/2)",
    "sin(pi*t/w)",
    "sin((t - T)/w*3)*exp(-(t - T)^2)",
]


@pytest.mark.parametrize("end", [10, 1e7])
@pytest.mark.parametrize("pulse", PULSES)
def test_a_pulse_is_found_wherever_it_lies(pulse, end):
    def found(width, time, dt=0.1):
        parameters = {"w": width, "T": time}
        case = line(dt=dt, end=end, equation={"forcing": pulse}, parameters=parameters)
        return short_pulse(case := sgmpi.load_case(case), 0, case.steps)

    for width, share in itertools.product((0.005, 0.02, 0.1), (0.3, 0.505, 0.71234)):
        caution = found(width, share * end)
        assert "equation.forcing" in caution
        (dt,) = cure([caution], "time.dt").values()
        assert width / 60 < dt < width / 2
        assert found(width, share * end, dt) is None
    assert found(0.6, 0.3 * end) is None


@pytest.mark.parametrize(
    "drive",
    [
        "where(t > 1.03, 1, 0)",
        "heaviside(t)",
        "tanh(t/0.001)",
        "min(1, t/0.01)",
        "heaviside(t - 2.9)*cos(t)",
        "sign(sin(t))",
        "mod(t, 2)",
        "floor(t)",
        "abs(sin(t))",
        "sqrt(abs(t - 5))",
        "sin(t)^2 + exp(log(2 + cos(t)^2))",
        "sinc(t - 5)",
        "exp(-((t - 20)/0.01)^2)",
        "(1 + 0.5*sin(t))*cos(7*t + x)",
    ],
)
def test_a_switch_or_a_slow_drive_is_no_pulse(drive):
    assert short_pulse(sgmpi.load_case(line(equation={"forcing": drive})), 0, 100) is None


@pytest.mark.parametrize("key", ["equation.forcing", "boundary.right.du_dn"])
def test_the_dt_for_a_pulse_gives_its_impulse(key):
    case = line(end=2, equation={"phi": 0})
    pulse = {key: "exp(-((t - 0.5)/0.01)^2)/(0.01*sqrt(pi))"}
    lost = watched(case, pulse)
    assert key in lost.said[0]
    assert abs(lost.row["mean_v"] - 1) > 0.99
    resolved = watched(case, pulse | cure(lost.said[:1], "time.dt"))
    assert not any("pulse" in caution for caution in resolved.said)
    assert resolved.row["mean_v"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("key", ["equation.beta", "equation.phi", "boundary.left.u"])
def test_any_term_may_have_a_pulse(key):
    assert key in watched(line(), {key: "abs(t - 5.02) < 0.01"}).said[0]


def test_a_program_that_goes_past_the_end_hears_of_later_pulses(comm):
    case = sgmpi.load_case(line(end=1, equation={"forcing": "abs(t - 5.02) < 0.01"}))
    with Integrator(case, comm) as integrator:
        assert integrator.cautions() == []
        integrator.advance_to(60)
        assert "near t = 5.0" in integrator.cautions()[0]


FLUX_FLOW = line(
    100,
    0.5,
    400,
    {"x": {"du_dx": 3}},
    10,
    equation={"beta": 0.1, "forcing": 0.4},
    initial={"u": "3*x"},
)


def test_a_phase_that_turns_too_fast():
    coarse = watched(FLUX_FLOW)
    assert "the phase turns by" in coarse.said[0]
    assert coarse.voltage == pytest.approx(2.43, abs=0.02)
    fine = watched(FLUX_FLOW, cure(coarse.said, "time.dt"))
    assert (fine.said, fine.voltage) == ([], pytest.approx(2.705, abs=0.02))


@pytest.mark.parametrize("kind", ["implicit", "explicit"])
def test_only_a_phase_can_turn_too_fast(kind):
    case = line(8, end=5, length=8, initial={"v": -12}, scheme={"kind": kind})
    assert "the phase turns by 1.2" in watched(case).said[0]
    assert watched(case, {"equation.phi": 0}).said == []
    assert watched(case, {"initial.v": 8}).said == []


def test_a_second_harmonic_turns_twice_as_fast():
    assert "turns by 1.2" in watched("phi-junction", {"initial.v": 12}).said[0]


@pytest.mark.parametrize(
    "fast", [{"initial.u": "0.1*cos(pi*x)", "equation.alpha": 100}, {"equation.phi": 150}]
)
def test_an_oscillation_that_is_too_fast(fast):
    case = line(initial={"u": 0.1})
    said = watched(case, fast).said
    assert "oscillation" in said[0]
    assert watched(case, fast | cure(said, "time.dt")).said == []
    assert watched(case, fast | {"equation.beta": 100}).said == []


@pytest.mark.parametrize(("axis", "turns"), [("x", 1), ("x", -2), ("y", 1)])
def test_a_kink_on_a_plain_periodic_axis(axis, turns):
    kink = f"{turns}*4*atan(exp({axis} - 10))"
    cells, size = ((80,), (20,)) if axis == "x" else ((4, 80), (1, 20))
    case = box(cells, 0.1, 0.2, size=size, initial={"u": kink})
    (caution,) = watched(case).said
    assert f'boundary.{axis} = {{periodic_jump = "{2 * turns}*pi"}}' in caution
    jump = {f"boundary.{axis}": {"periodic_jump": f"{2 * turns}*pi"}}
    assert watched(case, jump).said == []
    assert f'boundary.{axis} = "periodic"' in watched(case, jump | {"initial.u": 0}).said[0]


def test_a_ramp_on_a_periodic_axis():
    (caution,) = watched(box((40,), 0.05, size=(2,), initial={"u": "1.5*x"})).said
    assert "periodic_jump = 3}" in caution


@pytest.mark.parametrize(
    "field",
    [
        {"initial.u": "4*atan(exp(x - 10))"},
        {"initial.u": "1e-6*exp(-(x - 10)^2)", "equation.phi": 0},
        {"initial.u": "2*x", "boundary.all.du_dx": 2},
    ],
)
def test_a_field_that_the_grid_does_not_resolve(field):
    case = line(20, 0.05, 1, length=20)
    said = watched(case, field).said
    assert "h = 1 does not resolve" in said[0]
    assert watched(case, field | cure(said, "domain.cells")).said == []


def test_a_kink_that_contracts_below_the_grid():
    fast = {"parameters.gamma": 0.7, "domain.h": 0.25, "time.end": 50}
    assert any("h = 0.25 does not resolve" in c for c in watched("annular-fluxon", fast).said)


def test_an_array_of_separate_junctions_needs_no_grid():
    assert watched(line(initial={"u": "3*sin(25*x)"}, equation={"alpha": 0})).said == []


@pytest.mark.parametrize(
    "motion",
    [
        {"initial.u": 1},
        {"initial.v": 0.5, "equation.beta": 0.05},
        {"equation.forcing": 1.5, "equation.beta": 0.5},
    ],
    ids=["swinging", "dying", "running"],
)
def test_probes_that_alias(motion):
    case = line(4, end=5000, output={"probes": [[0.5]]})
    said = watched(case, motion).said
    assert "the probe at [0.5]" in said[0]
    cured = cure(said, "output.series_every")
    assert 0.1 <= cured["output.series_every"] <= 1
    assert watched(case, motion | cured).said == []
    assert watched(case, motion, has_rows=False).said == []


@pytest.mark.parametrize("slow", [{"initial.u": 0}, {"equation.beta": 20}, {"time.end": 500}])
def test_probes_that_are_slow_enough(slow):
    case = line(4, end=5000, initial={"u": 1}, output={"probes": [[0.5]]})
    assert watched(case, slow).said == []


def test_a_phase_of_any_size_is_right_or_says_why_not(solver):
    def swing(turns):
        return watched(line(end=2, initial={"u": f"2*pi*{turns} + 1"}), {"solver.method": solver})

    exact = swing(0).u
    for k in range(0, 31, 2):
        offset = 2 * math.pi * 10.0**k
        if k > 13:
            with pytest.raises(sgmpi.CaseError, match=r"initial u reaches .* multiple of 2\*pi"):
                swing(10.0**k)
            continue
        found = swing(10.0**k)
        assert np.abs(found.u - offset - exact).max() < 1e-10 + 20 * math.ulp(offset)
        assert ["budget_error" in caution for caution in found.said] == [True] * (k > 7)


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ({"initial.u": "1e12 + cos(pi*x)", "equation.phi": 0}, "Take a constant off"),
        ({"initial.u": "2*pi*1e6 + 1e-6"}, "Take a multiple of 2*pi off"),
        ({"initial.u": 1e-145}, "Scale the problem up"),
    ],
)
def test_a_motion_that_rounding_drowns(field, words):
    assert words in watched(line(), field).said[0]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("trouble", "count"),
    [
        ({"initial.u": "4*atan(exp(2*y - 4))"}, 1),
        ({"initial.u": "4*atan(exp(4*x - 14))", "boundary.x": {"du_dn": 0}}, 1),
        ({"initial.u": "2*pi*1e9", "initial.v": 30, "equation.forcing": "x*(t < 0.01)"}, 3),
        ({"initial.u": 0.1, "output.probes": [[3.1, 2.2]], "output.series_every": 5}, 1),
    ],
)
def test_they_are_the_same_on_any_ranks(trouble, count, comm):
    case = box((8, 8), 0.05, 0.2, size=(4, 4), equation={"inertia": "1 + sin(pi*x/4)^2"})
    said = watched(case, trouble, comm=comm).said
    assert (said, len(said)) == (watched(case, trouble).said, count)


def test_a_new_start_forgets_the_last(comm):
    with Integrator(sgmpi.load_case(line(initial={"v": 12})), comm) as integrator:
        fast = integrator.state.snapshot().copy()
        assert len(integrator.cautions()) == 1
        integrator.advance_to(50)
        assert integrator.cautions() == []
        integrator.start(fast)
        assert len(integrator.cautions()) == 1
        fast.fields["v"][...] = fast.history["d"][...] = 0
        integrator.start(fast)
        integrator.advance_to(50)
        assert integrator.cautions() == []


@pytest.mark.parametrize("name", example_names())
def test_no_example_has_one(name, comm):
    """However often a program asks."""
    case = sgmpi.load_case(name, {"solver.method": "auto"})
    with Integrator(case, comm) as integrator:
        for step in (*range(0, case.steps, 1 + case.steps // 40), case.steps):
            integrator.advance_to(step)
            assert integrator.cautions() == []


@pytest.mark.parametrize(
    ("name", "varied"),
    [
        ("shapiro", {"gamma": np.arange(61) * 0.025}),
        ("hysteresis", {"gamma": np.arange(61) * 0.02}),
        ("annular-fluxon", {"gamma": np.arange(26) * 0.02}),
        ("fraunhofer", {"H": np.arange(31) * 0.5, "gamma": [0, 0.2, 1]}),
    ],
)
def test_no_point_of_the_documented_sweeps_has_one(name, varied):
    for values in itertools.product(*varied.values()):
        point = {f"parameters.{key}": float(v) for key, v in zip(varied, values, strict=True)}
        assert watched(name, point).said == [], point


def test_one_reaches_a_run_a_program_and_its_row_of_a_sweep(cli, caplog):
    fast = ["hysteresis", "--set", "time.dt=0.5", "--json", "--no-output"]
    result = cli("run", *fast, "--set", "parameters.gamma=1.5")
    (warning,) = json.loads(result.stdout)["warnings"]
    assert "time.dt" in warning and result.stderr.count(warning) == 1
    result = cli("sweep", *fast, "--vary", "gamma=0.1,1.5,1.6")
    messages = [row["message"] for row in json.loads(result.stdout)["rows"]]
    assert messages[:2] == [None, warning] and messages[2]
    assert (result.returncode, result.stderr.count("warning")) == (0, 1)
    caplog.clear()
    with sgmpi.Simulation(
        sgmpi.load_case("hysteresis", {"time.dt": 0.5, "parameters.gamma": 1.5})
    ) as sim:
        for until in (100, 200):
            sim.advance(until)
    assert caplog.text.count("Set time.dt") == 1


def array_of_junctions(**tables):
    """A ring of ten, with a kink so narrow that it sits between the last node and the first."""
    ring = {"all": {"periodic_jump": "2*pi"}}
    return line(length=25, end=30, boundary=ring, equation={"beta": 1}, **tables)


def test_a_lattice_gets_no_advice_about_h_and_resumes_a_run_that_was_none(tmp_path):
    case = array_of_junctions(initial={"u": "4*atan(exp(x - 11))"})
    (caution,) = sgmpi.run(case, tmp_path / "a.h5")["warnings"]
    assert "domain.cells" in caution
    longer = sgmpi.load_case(case, {"domain.lattice": True, "time.end": 60})
    assert sgmpi.run(longer, tmp_path / "a.h5", resume=True)["warnings"] == []
    assert "time.dt" in watched(longer, {"equation.forcing": 20}).said[0]
    with pytest.raises(sgmpi.CaseError, match=r"domain\.lattice.*true"):
        sgmpi.load_case(case, {"domain.lattice": "perhaps"})


def test_a_carried_state_is_torn_only_if_the_jump_has_changed(tmp_path):
    case = sgmpi.load_case(array_of_junctions(), {"domain.lattice": True})
    assert "torn" in sgmpi.run(case, tmp_path / "a.h5")["warnings"][0]
    later = {"initial.from": str(tmp_path / "a.h5")}
    assert watched(case, later).said == []
    assert "torn" in watched(case, later | {"boundary.all.periodic_jump": "4*pi"}).said[0]
    first, second = sgmpi.sweep(case, {"equation.beta": [1, 2]}, carry=True)
    assert "torn" in first["message"] and not second["message"]
