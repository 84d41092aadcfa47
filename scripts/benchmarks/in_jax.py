"""Leapfrog in JAX, in double precision and with its loop unrolled, as a rival on a GPU.

    python in_jax.py FUNCTION ARGUMENTS

It answers each line of input with a timed run, and needs neither sgmpi nor MPI.
"""

from __future__ import annotations

import json
import math
import os
import sys
import time
from collections.abc import Callable
from functools import partial

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # sgmpi needs the GPU too.

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)
UNROLL = 6
"""The two levels trade places in each step. An even count brings them back, and spares a copy."""


def ring(cells: int, dt: float, steps: int) -> Callable:
    """The example `ring`, whose steps are those of the scheme explicit-2-2."""
    h = 8 / cells
    x = -4 + h * jnp.arange(cells)

    def kick(u):
        around = sum(jnp.roll(u, shift, axis) for shift in (1, -1) for axis in (0, 1))
        return (dt / h) ** 2 * (around - 4 * u) - dt**2 * jnp.sin(u)

    def step(_, levels):
        before, u = levels
        return u, 2 * u - before + kick(u)

    first = 2 * jnp.arctan(jnp.exp(3 - 5 * jnp.hypot(x, x[:, None])))
    return partial(_looped(step, steps), (first + kick(first) / 2, first))


def noisy(runs: int, nodes: int, h: float, dt: float, steps: int, **given: float) -> Callable:
    """Damped and biased lines with open ends, or points. A node draws one number in a step."""
    damping, key = given["beta"] * dt / 2, jax.random.key(1)
    lengths = jnp.full(nodes, h).at[jnp.array([0, -1])].set(h / 2) if nodes > 1 else 1.0
    spread = jnp.sqrt(2 * given["beta"] * given["temperature"] / (lengths * dt))

    def step(number, levels):
        before, u = levels
        force = given["forcing"] - jnp.sin(u)
        force += spread * jax.random.normal(jax.random.fold_in(key, number), u.shape)
        if nodes > 1:
            wide = jnp.concatenate([u[:, 1:2], u, u[:, -2:-1]], axis=1)
            force += (wide[:, 2:] + wide[:, :-2] - 2 * u) / h**2
        return u, (2 * u - (1 - damping) * before + dt**2 * force) * (1 / (1 + damping))

    return partial(_looped(step, steps), (jnp.zeros((runs, nodes)),) * 2)


def _looped(step: Callable, steps: int) -> Callable:
    return jax.jit(lambda levels: jax.lax.fori_loop(0, steps, step, levels, unroll=UNROLL)[1])


if __name__ == "__main__":
    run = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    for _ in sys.stdin:
        began = time.perf_counter()
        u = run().block_until_ready()
        found = {"seconds": time.perf_counter() - began, "nodes": math.prod(u.shape)}
        found |= {"mean_u": float(u.mean()), "device": jax.devices()[0].device_kind}
        print(json.dumps(found), flush=True)
