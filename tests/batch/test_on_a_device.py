"""Batches on an OpenCL device give the rows of the CPU.

Each kind of batch builds two programs, so the cases are few and each has much in it.
SGMPI_DEVICE_SEEDS=50 takes that many random lines.
"""

import os
from itertools import count, islice

import numpy as np
import pytest
from agreeing import LINE, POINT, assert_close, changed
from on_device import device_with, for_a_gpu
from solving import random_device

import sgmpi
from sgmpi.backends.opencl.lanes.engine import DeviceLanes
from sgmpi.errors import DeviceError
from sgmpi.machine.stopping import Stop

NOISY_POINT = changed(
    POINT,
    parameters={"theta": 0.02},
    equation={"forcing": "gamma + 0.3*cos(t)"},
    scheme={"kind": "explicit"},
    time={"stop_when": "mean_u > 9"},
    measure={"swing": {"max": "abs(v)", "over": "max"}},
)
RING = changed(
    LINE,
    domain={"x": [0, 10], "cells": 37},
    equation={"potential": "1 - cos(u + gamma*cos(pi*x/5))", "temperature": 0.01},
    initial={"u": "pi*x/5"},
    measure={"steepest": {"max": "u_x", "over": "std"}, "here": {"at": [9.9], "value": "u*v"}},
) | {"boundary": {"x": {"periodic_jump": "2*pi"}}}
BETWEEN_WALLS = changed(
    LINE,
    domain={"x": [0, 20], "cells": 90},
    scheme={"kind": "explicit", "space_order": 6},
    equation={"temperature": 0.01},
) | {"boundary": {"left": {"u": "sin(gamma*t)"}, "right": {"du_dn": "gamma"}}}
GAMMAS = {"gamma": [0.1, 0.6, 1.4, 2.0]}
SEEDS = (seed for seed in count() if "y" not in random_device(seed)["domain"])


def agreed(study, *arguments, group=32, **options):
    with device_with(group) as device:
        before = device.launches
        rows = study(*arguments, **options, device="opencl")
    assert device.launches > before
    assert_close(rows, study(*arguments, **options))
    return rows


@pytest.mark.mpi
def test_noisy_points_that_stop_at_their_own_times(alone):
    rows = agreed(sgmpi.sweep, NOISY_POINT, GAMMAS, repeat=10)
    assert len({row["stop_time"] for row in rows}) > 3 and not alone


def test_a_row_has_the_same_bits_in_any_batch():
    with device_with(32):
        rows = [sgmpi.sweep(NOISY_POINT, GAMMAS, device="opencl", batch=n) for n in (2, None)]
    assert rows[0] == rows[1]


def test_the_papers_scheme_on_a_ring_with_two_nodes_for_some_items(alone):
    agreed(sgmpi.sweep, RING, GAMMAS, carry=True, keep_time=True)
    assert not alone


def test_a_wide_stencil_and_a_spectrum(alone):
    case = changed(BETWEEN_WALLS, time={"end": 60}, equation={"forcing": "gamma*cos(4*t)"})
    rows = agreed(sgmpi.sweep, case, {"gamma": [0.5, 1]}, spectrum="mean_v", group=128)
    assert [row["line_omega"] for row in rows] == pytest.approx([4, 4], rel=0.01) and not alone


def test_the_critical_current_of_a_point_is_1(alone):
    case = changed(POINT, parameters={"beta": 3}, time={"dt": 0.2, "end": 1000})
    (row,) = agreed(sgmpi.threshold, case, ("gamma", 0, 2), tolerance=0.01)
    assert row["gamma"] == pytest.approx(1, abs=0.02) and not alone


@pytest.mark.parametrize("seed", [*islice(SEEDS, int(os.environ.get("SGMPI_DEVICE_SEEDS", "1")))])
def test_random_lines(seed, alone):
    case = for_a_gpu(random_device(seed, ("explicit", "implicit")[seed % 2]))
    if "x" in case["boundary"]:  # A random u is torn at the seam, and would run by itself.
        case["boundary"]["x"], case["initial"]["u"] = "periodic", 0.3
    case["measure"] = {"budget": {"value": "work - dissipated", "over": "last"}}
    case["solver"] = {"method": "auto"}
    agreed(sgmpi.sweep, case, repeat=2)
    assert not alone


@pytest.mark.parametrize("devices", [("opencl", "cpu"), ("cpu", "opencl")])
def test_runs_that_were_stopped_go_on_on_the_other_device(devices, tmp_path, monkeypatch):
    arguments, polls = (NOISY_POINT, GAMMAS, tmp_path / "rows.csv"), count()
    with device_with(32):
        with monkeypatch.context() as patch:
            patch.setattr(Stop, "is_due", lambda *_: next(polls) > 0)
            assert not sgmpi.sweep(*arguments, device=devices[0])
        rows = sgmpi.sweep(*arguments, device=devices[1], resume=True)
    assert_close(rows, sgmpi.sweep(NOISY_POINT, GAMMAS))


@pytest.mark.mpi
def test_a_device_that_fails_ends_all_ranks_and_spoils_no_row(comm, shared_path, monkeypatch):
    arguments, advance = (NOISY_POINT, GAMMAS, shared_path / "rows.csv"), DeviceLanes.advance

    def break_it(self, records, steps):
        if comm.rank == comm.size - 1:
            device.read(device.zeros(1), np.zeros(2))  # OpenCL refuses to read past an array.
        advance(self, records, steps)

    monkeypatch.setattr(DeviceLanes, "advance", break_it)
    with device_with(32) as device, pytest.raises(DeviceError, match="--device cpu"):
        sgmpi.sweep(*arguments, repeat=10, device="opencl")
    rows = sgmpi.sweep(*arguments, repeat=10, resume=True)
    assert_close(rows, sgmpi.sweep(NOISY_POINT, GAMMAS, repeat=10))
