"""Running a case through the real OpenCL kernels, and holding it against the CPU."""

import os
from contextlib import contextmanager

import numpy as np
import pytest
from solving import bits, whole

import sgmpi
from sgmpi.backends.opencl.choosing import open_any
from sgmpi.machine.parallel import world
from sgmpi.output.budget import Budget
from sgmpi.running.integrator import Integrator


@contextmanager
def device_with(group):
    """The device of `--device opencl`, with so many work-items in a group."""
    if world().size > int(os.environ.get("SGMPI_DEVICE_RANKS", "3")):
        pytest.skip("each further rank builds all programs again")
    device = open_any()
    usual, device.group = device.group, group
    try:
        yield device
    finally:
        device.group, device.failure = usual, None


def for_a_gpu(case):
    """Take out of a random case what only the CPU has."""
    case["equation"]["sigma"] = 0
    for side in case["boundary"].values():
        if isinstance(side, dict):
            side.pop("capacitance", None)
    return case


def assert_agrees_with_the_cpu(given, comm, group=64):
    """Also that batches change no bit, and that the paper's scheme keeps its budget."""
    case = sgmpi.load_case(given, {"solver.method": "matrix-free"})
    is_implicit, budget = case.scheme.kind == "implicit", Budget()
    error = 1e-9 if is_implicit else 1e-12
    with device_with(group) as device, Integrator(case, comm, device=device) as run:
        start = run.state.snapshot().copy()
        budget.add(run.row())
        run.scheme.advance(case.steps)
        row, at_once, fields = run.row(), bits(run), [whole(run, name) for name in "uv"]
        budget.add(row)
        run.scheme.start(start)
        for steps in (1, 3, case.steps - 4):
            run.scheme.advance(steps)
        assert bits(run) == at_once
    with Integrator(case, comm) as cpu:
        cpu.scheme.advance(case.steps)
        for name, field in zip("uv", fields, strict=True):
            np.testing.assert_allclose(field, whole(cpu, name), rtol=error, atol=error)
        expected = cpu.row()
    assert row == {key: pytest.approx(x, rel=error, abs=error) for key, x in expected.items()}
    assert not is_implicit or budget.summary(0)["budget_error"] < 1e-10
