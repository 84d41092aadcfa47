"""The `matrix-free` solver of schemes/implicit/chebyshev.py, on the device."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.backends.opencl.changing import Changes, at_each
from sgmpi.backends.opencl.device import Stored
from sgmpi.backends.opencl.ghosts import Ghosts
from sgmpi.backends.opencl.launch import source_of
from sgmpi.backends.opencl.loops import March
from sgmpi.model.medium import ratio_or_zero
from sgmpi.model.operator import Stencil
from sgmpi.schemes.device.coefficients import changing_inverse
from sgmpi.schemes.implicit.chebyshev import Tuning, degree_for, middle_of
from sgmpi.schemes.implicit.matrix import StepMatrix


class Room:
    """What the solvers for all lengths of step share. Making one is collective."""

    def __init__(self, changes: Changes, d: Stored, dtype: Any) -> None:
        self.changes, self.d, self.dtype, block = changes, d, dtype, changes.block
        self.ghosts = Ghosts(block, tuple(dict.fromkeys((np.float64, dtype))))
        self.r = block.field()
        self.states = [block.field(dtype) for _ in range(4)]
        """The latest e and the one before, which a pass reads; and the two that it writes."""


class Sweeps:
    """Adds to d the solution e of A e = r, with several sweeps in each pass.

    `loads` are their part of A's diagonal, on all ghosts too. `times` are those of a changing β.
    """

    def __init__(
        self, room: Room, matrix: StepMatrix, tuning: Tuning, loads: Any, times: Sequence[float]
    ) -> None:
        block, model, dtype = room.changes.block, room.changes.block.model, room.dtype
        self._room, self._tuning, self._grid = room, tuning, model.grid
        margin, medium, unit = model.layout.margin, model.medium, tuning.unit
        self._root_mass, self._depth = math.sqrt(matrix.bounds.mass), margin // model.grid.reach
        mass, middle = medium.cut(medium.mass, margin), middle_of(model, matrix, unit, margin)
        self._inverse = changing_inverse(room.changes, times, matrix.dt, unit, mass, loads + middle)
        if self._inverse:
            inverse = self._inverse["inverse"].spread
        else:
            diagonal = matrix.shift(medium.cut(medium.beta.first, margin), mass) + loads + middle
            inverse = block.spread(ratio_or_zero(unit, np.asarray(diagonal)), margin, dtype)
        stencil = model.operator.stencil(0.5) if model.operator.is_uniform else None
        centre = (middle - stencil.diagonal) / unit if isinstance(stencil, Stencil) else 0.0
        self._omega = np.append(tuning.omega, np.zeros(self._depth)).astype(dtype)
        names = "latest", "earlier", "new_latest", "new_earlier"
        arguments = {
            **block.geometry,
            **block.stencil(0.5 / unit, dtype),
            **dict(zip(names, room.states, strict=True)),
            "r": room.r,
            "d": room.d,
            "inverse": inverse,
            "centre": dtype(centre),
            "omega": self._omega[: self._depth],
            "scale": 1.0,
            "unscale": 1.0,
            "is_first": True,
            "is_last": True,
        }
        real = {"REAL": "double" if dtype == np.float64 else "float"}
        parts = [source_of("stencil"), source_of("sweep")]
        self._march = March(block, parts, arguments, real, room.ghosts.sent)

    def renew(self, use: int, step: int) -> None:
        """Follow a changing β to one of the `times`."""
        self._march.launch.set(**at_each(self._inverse, use, step))

    def solve(self, norm: float, reduction: float) -> None:
        """Queue the sweeps that reduce a residual of this norm by that factor. Collective."""
        room, tuning, launch, rim = self._room, self._tuning, self._march.launch, self._march.rim
        total = min(degree_for.py_func(reduction, tuning.decay) - 1, tuning.omega.size)
        scale = math.ldexp(1.0, -math.frexp(norm * self._root_mass)[1])
        self._grid.totals.inner += total + 1
        room.ghosts.exchange(room.r)
        launch.set(scale=scale, unscale=1 / (scale * tuning.unit))
        for done in range(0, max(1, total), self._depth):
            count = min(self._depth, total - done)
            is_last = done + count == total
            launch.set(omega=self._omega[done : done + self._depth], count=count)
            launch.set(is_first=done == 0, is_last=is_last)
            made = [room.d] if is_last else room.states[2:]
            launch(0, rim)
            room.ghosts.send(*made)
            launch(rim)
            room.ghosts.receive(*made)
            room.ghosts.fill(*made)
            for old, new in zip(room.states[:2], room.states[2:], strict=True):
                old.swap(new)
