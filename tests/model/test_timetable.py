"""Looking ahead in time is never noticed."""

import numpy as np
import pytest
from solving import box, solve

import sgmpi


@pytest.mark.mpi
@pytest.mark.parametrize("key", ["equation.forcing", "boundary.left.u", "boundary.right.du_dn"])
def test_a_formula_fails_only_once_its_time_has_come(key):
    case = box((8,), boundary={"all": {"du_dn": 0}}, solver={"method": "auto"})
    with sgmpi.Simulation(sgmpi.load_case(case, {key: "sqrt(1.23 - t)"})) as sim:
        sim.advance(1.2)
        with pytest.raises(sgmpi.SolverError, match=rf"{key}.* not finite \(nan\) at t = 1\.[23]"):
            sim.advance(2)
        assert sim.time == pytest.approx(1.2)


def test_a_function_is_called_for_no_step_beyond_those_asked_for():
    bias, times = [0.0], []

    def forcing(x, y, t):
        times.append(t)
        return bias[0]

    with sgmpi.Simulation(box((4,), equation={"forcing": forcing})) as sim:
        sim.advance(0.5)
        bias[0] = 0.3
        sim.advance(1)
        u = sim.gather("u")
    assert times == pytest.approx(np.arange(10) / 10 + 0.05)
    assert np.allclose(u, solve(box((4,), equation={"forcing": "0.3*(t > 0.5)"}), "cg-amg").u)
