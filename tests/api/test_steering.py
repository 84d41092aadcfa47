"""Looking at a Simulation, changing it and observing it, on any number of ranks."""

import math

import numpy as np
import pytest
from solving import box, random_device

import sgmpi

pytestmark = pytest.mark.mpi

DRIFT = box((8,), 0.1, 2, equation={"phi": 0}, initial={"v": 1}, measure={"place": {"mean": "u"}})
"""u = t."""


def everywhere(sim, comm, name):
    return comm.bcast(sim.gather(name))


def test_the_local_parts_make_up_the_whole(comm):
    case = box((9, 8), boundary={"edge": {"du_dn": 0}}, initial={"u": "x + 2*y"})
    case["domain"]["region"] = "(x - 1)^2 + 4*(y - 0.5)^2 < 0.6"
    with sgmpi.Simulation(case) as sim:
        block = sim.local()
        np.testing.assert_array_equal(block.u, everywhere(sim, comm, "u")[block.slices])
        assert np.nansum(np.abs(block.u - block.x - 2 * block.y)) < 1e-13
        total = comm.allreduce(np.nansum(block.weights * block.u))
        assert total == pytest.approx(sim.measure({"integral": "u"}), rel=1e-13)
        for array in (block.x, block.y, block.weights, block.u, block.v):
            assert not array.flags.writeable
        for name in ("u", "time", "beta"):
            with pytest.raises(AttributeError, match=r"sim\.set"):
                setattr(sim, name, 0)


@pytest.mark.parametrize("scheme", ["implicit", "explicit"])
@pytest.mark.parametrize("form", ["formula", "function", "array", "array on rank 0"])
def test_setting_the_state_is_like_starting_from_it(comm, scheme, form):
    case = box(
        (7, 6), 0.05, 1, {"x": {"periodic_jump": 2}, "y": {"u": "x"}}, scheme={"kind": scheme}
    )
    with sgmpi.Simulation(case | {"initial": {"u": "x + sin(pi*y)", "v": "cos(pi*x)"}}) as sim:
        arrays = [everywhere(sim, comm, name) for name in "uv"]
        sim.advance(0.5)
        expected = everywhere(sim, comm, "u")
    given = {
        "formula": ("x + sin(pi*y)", "2*t*cos(pi*x) + 0*v"),
        "function": (lambda x, y, t: x + np.sin(np.pi * y), lambda x, y, t: np.cos(np.pi * x)),
        "array": arrays,
        "array on rank 0": [None if comm.rank else array for array in arrays],
    }
    with sgmpi.Simulation(case | {"initial": {"u": "x"}}) as sim:
        sim.advance(0.5)
        sim.set(*given[form])
        sim.advance()
        assert everywhere(sim, comm, "u") == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_kick_counts_as_work(seed):
    def kick(sim):
        sim.set(v="v + 0.3*x", u="0.9*u")

    case = sgmpi.load_case(random_device(seed), {"solver.method": "auto"})
    plain, kicked = (sgmpi.run(case, observer=f)["energy"] for f in (None, kick))
    assert kicked["budget_error"] < 1e-10 and abs(kicked["final"] - plain["final"]) > 1e-3


def test_a_bad_value_leaves_the_state_as_it_was(comm):
    with sgmpi.Simulation(DRIFT) as sim:
        sim.advance(1)
        for given, words in [
            ({"u": 5, "v": "1/(x - 1.75)"}, "x = 1.75"),
            ({"u": np.zeros(9)}, "shape"),
            ({"u": np.zeros(8, complex)}, "real numbers"),
            ({"v": 1e200}, "not finite"),
            ({"v": "w"}, "unknown name"),
            ({}, "needs u, v or both"),
        ]:
            with pytest.raises((sgmpi.CaseError, sgmpi.SolverError), match=words):
                sim.set(**given)
        sim.advance(2)
        assert [sim.measure("place"), sim.measure("work")] == pytest.approx([2, 0], abs=1e-12)
        with pytest.raises(sgmpi.CaseError, match="Did you mean place"):
            sim.measure("plac")


@pytest.mark.parametrize("name", ["u", "v", "u_x", "u_y", "energy_density"])
def test_a_name_that_is_both_a_field_and_a_parameter_is_refused(name):
    with sgmpi.Simulation(box((8,), parameters={name: 7, "twice": f"2*{name}"})) as sim:
        with pytest.raises(sgmpi.CaseError, match=f"{name} names a field here, and is also a par"):
            sim.set(v=f"{name} + 1")
        sim.set(v="twice")
        assert sim.measure("mean_v") == pytest.approx(14)


def test_what_a_mask_hides_is_nan():
    hidden = np.ma.masked_equal(np.arange(8), 7)
    with sgmpi.Simulation(DRIFT) as sim:
        for given in (hidden, [hidden], lambda x, y, t: np.ma.masked_greater(x, 1.6)):
            with pytest.raises(sgmpi.CaseError, match=r"x = 1\.75"):
                sim.set(v=given)
        sim.set(v=np.ma.masked_equal(np.arange(8), 9))
        assert sim.measure("mean_v") == pytest.approx(3.5)


def test_an_observer_sees_each_time_once_and_any_rank_can_stop_it(comm):
    seen = []

    def observe(sim):
        seen.append(sim.measure("place"))
        return comm.rank == comm.size - 1 and np.isclose(sim.time, 0.5)

    with sgmpi.Simulation(DRIFT) as sim:
        sim.advance(until=9, every=0.25, observer=observe)
        assert sim.time == pytest.approx(0.5)
        sim.advance(until=1.1, every=0.25, observer=observe)
    assert seen == pytest.approx([0, 0.3, 0.5, 0.8, 1])


def test_stop_when_ends_one_call():
    with sgmpi.Simulation(sgmpi.load_case(DRIFT, {"time.stop_when": "place > 2.45"})) as sim:
        for expected in (2.5, 4):
            sim.advance(4)
            assert sim.time == pytest.approx(expected)


def test_a_run_that_its_observer_stops_can_be_resumed(shared_path):
    seen = []

    def observe(sim):
        seen.append(sim.time)
        return math.isclose(sim.time, 1)

    for status, time in (("stopped", 1), ("complete", 2)):
        summary = sgmpi.run(DRIFT, shared_path / "a.h5", resume=True, every=0.5, observer=observe)
        assert (summary["status"], summary["time"]) == (status, time)
    assert seen == [0, 0.5, 1, 1.5, 2]


@pytest.mark.parametrize("before_measuring", [True, False])
def test_an_observer_that_raises_on_one_rank_fails_on_all(comm, shared_path, before_measuring):
    def observe(sim):
        fails = comm.rank == comm.size - 1 and sim.time > 0.7
        1 / (not (fails and before_measuring))
        sim.measure({"max": "u"})
        1 / (not fails)

    words = "division by zero" if comm.rank == comm.size - 1 else f"on rank {comm.size - 1}"
    with pytest.raises(ZeroDivisionError, match=words), sgmpi.Simulation(DRIFT) as sim:
        sim.advance(every=0.5, observer=observe)
    with pytest.raises(ZeroDivisionError, match=words):
        sgmpi.run(DRIFT, shared_path / "a.h5", every=0.5, observer=observe)
    assert sgmpi.run(DRIFT, shared_path / "a.h5", resume=True)["status"] == "complete"


def test_an_observer_is_told_what_it_may_not_do(comm):
    with sgmpi.Simulation(DRIFT) as sim:
        with pytest.raises(sgmpi.CaseError, match="cannot call advance"):
            sim.advance(observer=lambda sim: sim.advance())
        for options in ({"every": 1}, {"every": -1, "observer": print}, {"observer": 3}):
            with pytest.raises(sgmpi.CaseError, match=r"observer|every"):
                sim.advance(**options)
        if comm.size > 1:
            with pytest.raises(sgmpi.CaseError, match="called energy on rank 0, but returned"):
                sim.advance(observer=lambda sim: comm.rank == 0 and sim.energy())


def test_studies_and_plots_as_functions(shared_path):
    phi = np.array([[0.2, 0.4, 0.6, 0.4, 0.2]])
    case = sgmpi.load_case("hysteresis", {"equation.phi": phi, "parameters.beta": 1})
    rows = sgmpi.threshold(
        case, find=("gamma", 0, np.float64(1)), vary={"beta": np.array([1, 0.9])}, carry=True
    )
    assert [row["gamma"] for row in rows] == pytest.approx([0.4, 0.4], abs=0.005)
    options = {"output": shared_path / "iv.csv", "resume": True, "average_from": 50}
    first, again = (sgmpi.sweep(case, {"gamma": "0:3:3"}, **options) for _ in range(2))
    assert first == again and [row["mean_v"] for row in first] == pytest.approx([0, 3], abs=0.01)
    assert sgmpi.plot(rows).axes[0].get_xlabel()
    for vary in ({"gamma": 3}, {"gamma": []}, {"equation.phi": [phi]}, ["gamma"]):
        with pytest.raises(sgmpi.CaseError):
            sgmpi.sweep(case, vary)
