"""Run on two ranks, of which the second compiles without fused multiply-add.

It prints, for each scheme, how far u is from that of the first rank alone, from that of other
batches of steps, and in any rank's ghosts from their owners' values.
"""

import json
import os

if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "1":
    os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")

import numpy as np
from mpi4py import MPI

import sgmpi
from sgmpi.machine.parallel import start_petsc

start_petsc()

from sgmpi.running.integrator import Integrator  # noqa: E402


def run(overrides, comm, batch=100):
    case = sgmpi.load_case("ring", {"domain.cells": 32, "time.end": 10, **overrides})
    with Integrator(case, comm) as integrator:
        while integrator.step < case.steps:
            integrator.scheme.advance(batch)
        u, before = integrator.state.u, integrator.state.u.copy()
        integrator.model.halo.exchange("phase", u)()
        near = integrator.model.layout.window(1)
        parted = comm.allreduce(np.abs(u - before)[near].max(), op=MPI.MAX)
        return integrator.grid.gather(integrator.state.shown("u")), parted


found = {}
for name, overrides in {
    "matrix-free": {"solver.method": "matrix-free"},
    "cg-amg": {"solver.method": "cg-amg"},
    "explicit": {"scheme.kind": "explicit"},
}.items():
    mixed, parted = run(overrides, MPI.COMM_WORLD)
    singly = run(overrides, MPI.COMM_WORLD, 1)[0]
    if mixed is not None:
        alone = run(overrides, MPI.COMM_SELF)[0]
        found[name] = [np.abs(mixed - alone).max(), np.abs(mixed - singly).max(), parted]
if found:
    print(json.dumps(found))
