"""Measurements of many small runs, each in a process of its own, as in ours.py.

They use only public functions, so PYTHONPATH may name a release.
"""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Iterator

import numpy as np
from serving import answer

import sgmpi
from sgmpi.machine.parallel import start_petsc, world


def sweeping(case: dict, options: dict, column: str, alone: bool = False) -> Iterator[dict]:
    """A whole sweep, with its check, journal and table. With `alone`, each rank has its own."""
    start_petsc()
    everyone = world()
    comm = everyone.Split(everyone.rank) if alone else everyone
    while True:
        with tempfile.TemporaryDirectory() as own:
            table = f"{comm.bcast(own)}/out.csv"
            everyone.barrier()
            began = time.perf_counter()
            rows = sgmpi.sweep(case, output=table, comm=comm, **options)
            everyone.barrier()
            seconds = time.perf_counter() - began
        yield _described([row[column] for row in rows]) | {"seconds": seconds}


def ramps_in_numpy(runs: int, dt: float, beta: float, theta: float, rate: float) -> Iterator[dict]:
    """Leapfrog with an exact thermal step in its middle (BAOAB), until each u has passed π.

    It draws one number a step from NumPy's fastest generator, allocates nothing in a step, and
    drops the runs that have switched.
    """
    random, decay = np.random.Generator(np.random.SFC64(1)), math.exp(-beta * dt)
    kick, spread = dt * dt / 2, dt / 2 * math.sqrt(theta * (1 - decay**2))
    while True:
        began, step, times = time.perf_counter(), 0, list[float]()
        u, move, room = np.zeros((3, runs))  # `move` is v dt/2.
        while u.size:
            work = np.sin(u, out=room[: u.size])
            work -= rate * step * dt
            work *= kick
            move -= work
            u += move
            random.standard_normal(out=work)
            work *= spread
            move *= decay
            move += work
            u += move
            step += 1
            if u.max() > math.pi:
                stays = u <= math.pi
                u, move = u[stays], move[stays]
                times += [step * dt] * (stays.size - u.size)
        yield _described(times) | {"seconds": time.perf_counter() - began}


def _described(values: list[float]) -> dict:
    """`race` divides by the `nodes`, which here are the runs."""
    error = np.std(values) / math.sqrt(len(values))
    return {"nodes": len(values), "mean": np.mean(values), "error": error}


if __name__ == "__main__":
    answer(globals())
