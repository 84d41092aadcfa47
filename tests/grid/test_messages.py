"""Messages that compiled code sends."""

import sys

import numpy as np
import pytest
from solving import box

import sgmpi
from sgmpi.running.integrator import Integrator

pytestmark = pytest.mark.mpi


def python_calls(function):
    calls = []
    sys.setprofile(lambda frame, event, _: calls.append(frame) if event == "call" else None)
    try:
        function()
    finally:
        sys.setprofile(None)
    return len(calls)


@pytest.mark.parametrize(
    ("overrides", "returns"),
    [
        ({"solver.method": "matrix-free"}, False),
        ({"scheme.kind": "explicit"}, False),
        ({"solver.method": "cg-amg"}, True),
    ],
)
def test_only_the_ksp_returns_to_python_within_a_batch(overrides, returns, comm):
    sides = {"x": {"periodic_jump": 1}, "y": "periodic"}
    case = box((16, 12), dt=0.02, boundary=sides, initial={"u": "x/2 + sin(pi*x)"})
    with Integrator(sgmpi.load_case(case, overrides), comm) as integrator:
        few, many = (python_calls(lambda n=n: integrator.scheme.advance(n)) for n in (2, 12))
        costs = integrator.grid.costs
    assert (many > few) == returns
    assert costs.exchanges >= 14 / 6
    assert (costs.exchange_seconds > 0) == (comm.size > 1)


def test_a_compiled_sum_is_that_of_all_ranks(comm):
    with Integrator(sgmpi.load_case(box()), comm) as integrator:
        sums = np.array([1.0, comm.rank, 7.0])
        if add_up := integrator.grid.adding_up(sums[:2]):
            add_up()
    assert sums.tolist() == [comm.size, sum(range(comm.size)), 7]
