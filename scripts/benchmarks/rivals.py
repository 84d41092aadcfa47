"""The ring in py-pde and Devito, and the pulson in Devito. Runs in their own environment.

    python rivals.py ARGUMENTS

ARGUMENTS is a JSON object for `serve`, which answers each line of input with a timed run.
Compiling is left out of every time.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from importlib.metadata import version

import fourier
import numpy as np

State = tuple[np.ndarray, np.ndarray]
Run = Callable[[float, int], tuple[float, State]]


def ring(cells: int) -> np.ndarray:
    x = np.arange(cells) * 8 / cells - 4
    return 2 * np.arctan(np.exp(3 - 5 * np.hypot(x, x[:, None])))


def energy(u: np.ndarray, v: np.ndarray) -> float:
    h = 8 / len(u)
    gradient = sum(((np.roll(u, 1, axis) - u) ** 2).sum() for axis in (0, 1))
    return float(h * h * (v**2 / 2 + 2 * np.sin(u / 2) ** 2).sum() + gradient / 2)


def py_pde(cells: int, dtype: str) -> Run:
    """Classical Runge-Kutta at a fixed dt, with the whole time loop compiled by numba."""
    import pde

    half = 4 / cells  # Its values sit at the centres of cells.
    grid = pde.CartesianGrid([(-4 - half, 4 - half)] * 2, cells, periodic=True)
    equation = pde.PDE({"u": "v", "v": "laplace(u) - sin(u)"})
    steppers = {}

    def run(dt: float, steps: int) -> tuple[float, State]:
        state = pde.FieldCollection([pde.ScalarField(grid, ring(cells)), pde.ScalarField(grid)])
        if dt not in steppers:
            solver = pde.solvers.RungeKuttaSolver(equation, backend="numba", adaptive=False)
            steppers[dt] = solver.make_stepper(state, dt)
            steppers[dt](state.copy(), 0.0, dt)
        began = time.perf_counter()
        steppers[dt](state, 0.0, steps * dt)
        return time.perf_counter() - began, (state[0].data, state[1].data)

    return run


def devito(cells: int, dtype: str, case: str = "ring", order: int = 2) -> Run:
    """Its usual leapfrog, with layers of nodes that copy the far side."""
    import devito as dv

    dv.configuration["log-level"] = "ERROR"
    start, length = (ring(cells), 8) if case == "ring" else (fourier.start(cells), fourier.LENGTH)
    n, h, p = cells, length / cells, order // 2

    class Inside(dv.SubDomain):
        name = "inside"

        def define(self, dimensions: tuple) -> dict:
            return dict.fromkeys(dimensions, ("middle", p, p))

    size = n + 2 * p
    grid = dv.Grid(shape=(size, size), extent=((size - 1) * h,) * 2, dtype=np.dtype(dtype).type)
    u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=order)
    (x, y), t = grid.dimensions, grid.stepping_dim
    force = u.laplace - dv.sin(u)
    step = dv.Eq(u.forward, 2 * u - u.backward + t.spacing**2 * force, subdomain=Inside(grid=grid))
    copies = [pair for k in range(p) for pair in ((k, n + k), (n + p + k, p + k))]
    seams = [dv.Eq(u[t + 1, ghost, y], u[t + 1, node, y]) for ghost, node in copies]
    seams += [dv.Eq(u[t + 1, x, ghost], u[t + 1, x, node]) for ghost, node in copies]
    operator = dv.Operator([step, *seams], subs=grid.spacing_map, opt="advanced")

    def run(dt: float, steps: int) -> tuple[float, State]:
        # A step from a standstill gives the force, and with it the level before the start.
        u.data[0] = u.data[2] = np.pad(start, p, "wrap")
        operator.apply(time_m=0, time_M=0, dt=dt)
        u.data[2] = (u.data[0] + u.data[1]) / 2
        # One step more gives v by a centred difference. Devito's timers cover its C code alone.
        summary = operator.apply(time_m=0, time_M=steps, dt=dt)
        seconds = sum(section.time for section in summary.values()) * steps / (steps + 1)
        last, now, after = (
            np.array(u.data[(steps + k) % 3, p:-p, p:-p], float) for k in (-1, 0, 1)
        )
        return seconds, (now, (after - last) / (2 * dt))

    return run


def serve(code: str, cells: int, dt: float, steps: int, dtype: str, **more: object) -> None:
    """`more` chooses Devito's case and order."""
    run = {"py-pde": py_pde, "devito": devito}[code](cells, dtype, **more)
    for _ in sys.stdin:
        seconds, (u, v) = run(dt, steps)
        stride = cells // 64 if cells > 256 or not more else 1
        answer = {
            "seconds": seconds,
            "nodes": u.size,
            "method": f"{code} {version(code)}, {dtype}",
            "drift": None if more else abs(energy(u, v) / energy(ring(cells), 0 * u) - 1),
            "sample": u[::stride, ::stride].tolist(),
        }
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    serve(**json.loads(sys.argv[1]))
