"""Batches of steps change no result, and end where they must."""

import math
import signal
import threading

import numpy as np
import pytest
from output.runs import contents, small, stopping_at
from solving import bits, box, random_case

import sgmpi
from sgmpi.observers.observer import AtSteps
from sgmpi.running.integrator import Integrator
from sgmpi.running.loop import Loop


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(200, 212))
def test_any_division_into_batches_gives_the_same_bits(seed, solver, comm):
    case = sgmpi.load_case(random_case(seed, 4, noise=True), {"solver.method": solver})
    with Integrator(case, comm) as whole, Integrator(case, comm) as pieces:
        whole.scheme.advance(9)
        for steps in (1, 3, 1, 4):
            pieces.scheme.advance(steps)
            pieces.row()
            with Integrator(case, comm, lambda block: pieces.state.snapshot()) as resumed:
                resumed.scheme.advance(9 - resumed.step)
                assert bits(resumed) == bits(whole)
        assert bits(pieces) == bits(whole)


def test_output_intervals_and_stops_give_the_same_bits_across_pages(tmp_path):
    def last(name, **output):
        driven = {"forcing": "0.3 + tanh(sin(t))^3*exp(-x)", "beta": 0.1}
        sides = {"left": {"u": "sin(1.3*t)"}, "right": {"du_dx": "cos(t)^2"}}
        case = box((9,), end=250, boundary=sides, equation=driven, output=output)
        sgmpi.run(sgmpi.load_case(case, {"solver.method": "auto"}), tmp_path / name, resume=True)
        found = contents(tmp_path / name)
        return [found[key][-1].tobytes() for key in ("u", "v", "series/work", "series/dissipated")]

    with stopping_at(1111):
        last("stopped.h5")
    expected = last("sparse.h5", times=[], series_every=250)
    assert last("dense.h5", every=0.7, series_every=0.1) == last("stopped.h5") == expected


def test_steps_between_observations_are_one_call(comm, monkeypatch):
    with Integrator(small(), comm) as integrator:
        calls, seen, advance = [], [], integrator.scheme.advance
        monkeypatch.setattr(
            integrator.scheme, "advance", lambda n, _: advance(n) or calls.append(n)
        )
        observer = AtSteps([0, 1, 30, 500], lambda state: seen.append(state.step))
        assert not Loop(integrator.scheme, comm).advance(700, [observer], batch_seconds=math.inf)
    assert (calls, seen) == ([1, 29, 470, 200], [0, 1, 30, 500])


@pytest.mark.mpi
def test_an_observer_ends_the_loop(comm):
    with Integrator(small(), comm) as integrator:
        idle, ending = (AtSteps(range(9), lambda state, n=n: state.step == n) for n in (7, 4))
        assert integrator.advance_to(9, [idle, ending]) == [ending]
        assert integrator.step == 4


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.mpi
def test_ctrl_c_on_one_rank_stops_all_between_steps(comm, solver, ctrl_c):
    pending = [ctrl_c] * (comm.rank == comm.size - 1)

    def forcing(x, y, t):
        while t > 0.2 and pending:
            pending.pop()()
        return np.sin(t) * x

    case = small({"solver.method": solver, "time.end": 5}, equation={"forcing": forcing})
    with sgmpi.Simulation(case) as sim, sgmpi.Simulation(case) as unbroken:
        with pytest.raises(KeyboardInterrupt):
            sim.advance()
        assert 0.2 < sim.time < 5 and comm.allgather(sim.time) == [sim.time] * comm.size
        sim.advance()
        unbroken.advance()
        assert np.array_equal(sim.gather("u"), unbroken.gather("u"))


def test_ctrl_c_within_compiled_steps_goes_on_exactly(solver, ctrl_c):
    case = small({"solver.method": solver})
    timer = threading.Timer(0.1, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    with sgmpi.Simulation(case) as sim, sgmpi.Simulation(case) as unbroken:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            sim.advance(1e9)
        for simulation in (sim, unbroken):
            simulation.advance(max(sim.time, unbroken.time) + (simulation is sim))
        assert np.array_equal(sim.gather("v"), unbroken.gather("v"))
