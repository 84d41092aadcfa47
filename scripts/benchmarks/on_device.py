"""Measurements of sgmpi on an OpenCL device, each in a process of its own, as in ours.py."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from typing import Any
from unittest import mock

from sgmpi.machine.parallel import start_petsc, world

start_petsc()

import numpy as np  # noqa: E402
from serving import answer  # noqa: E402

import sgmpi  # noqa: E402
from sgmpi.backends.opencl.lanes.engine import DeviceLanes  # noqa: E402
from sgmpi.backends.opencl.launch import Launch  # noqa: E402
from sgmpi.running.devices import open_device  # noqa: E402
from sgmpi.running.integrator import Integrator  # noqa: E402


def stepping(device: str, overrides: dict, steps: int) -> Iterator[dict]:
    """The ring's first steps, again and again."""
    case = sgmpi.load_case("ring", overrides)
    opened = open_device(device, case, world())
    with Integrator(case, world(), device=opened) as run:
        start = run.state.snapshot().copy()
        while True:
            run.scheme.start(start)
            began = time.perf_counter()
            run.advance_to(steps)
            found = {"seconds": time.perf_counter() - began, "nodes": case.nodes}
            yield found | {"mean_u": run.row()["mean_u"], "device": opened.name}


def counts(device: str, overrides: dict, steps: int) -> dict:
    """What a step of the ring asks of the device, and the memory that the run takes there."""
    case, queue, moved = sgmpi.load_case("ring", overrides), Launch.__call__, []
    opened = open_device(device, case, world())

    def counted(launch: Launch, first: int = 0, stop: int | None = None) -> None:
        if first < (launch.groups if stop is None else stop):
            moved.append(_bytes_of_a_node(launch.arguments))
        queue(launch, first, stop)

    with Integrator(case, world(), device=opened) as run:
        run.row()
        with mock.patch.object(Launch, "__call__", counted):
            run.scheme.advance(steps)
    memory = opened.bytes_allocated / case.nodes
    return {"launches": len(moved) / steps, "bytes": sum(moved) / steps, "memory": memory}


def _bytes_of_a_node(given: Mapping[str, Any]) -> int:
    """Return what a kernel with these arguments reads and writes, if each field passes once."""
    if "new_u" in given:  # kick_and_drift.cl reads u and v, and writes both.
        return 32
    if "b" in given:  # residual.cl reads u and d, and writes r. It reads b, or reads v to write b.
        return 32 + 8 * given["is_first"]
    if "latest" in given:  # sweep.cl reads r and two iterates. It writes those, or adds to d.
        both = 2 * given["latest"].dtype.itemsize
        return 8 + both * (not given["is_first"]) + (16 if given["is_last"] else both)
    return 48 * ("next_dt" in given)  # finish.cl reads and writes u, v and d. The rest are ghosts.


def sweeping(device: str, case: dict, runs: int) -> Iterator[dict]:
    """A whole sweep. Its `seconds` are those of the device's calls, with their copies."""
    nodes, call, spent = sgmpi.load_case(case).nodes, DeviceLanes._pass, []
    opened = open_device(device, sgmpi.load_case(case), world())

    def timed(*arguments: Any) -> None:
        began = time.perf_counter()
        call(*arguments)
        spent.append(time.perf_counter() - began)

    while True:
        spent.clear()
        began, copied = time.perf_counter(), opened.bytes_copied
        with mock.patch.object(DeviceLanes, "_pass", timed):
            rows = sgmpi.sweep(case, repeat=runs, device=device)
        found = {"whole": time.perf_counter() - began, "seconds": sum(spent), "nodes": nodes * runs}
        found |= {"launches": len(spent), "copied": opened.bytes_copied - copied}
        yield found | {"mean_u": np.mean([row["mean_u"] for row in rows])}


if __name__ == "__main__":
    answer(globals())
