"""Whether the rows of the series are close enough to follow the probes."""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from sgmpi.case import Array
from sgmpi.model.equation import Model
from sgmpi.model.medium import ratio_or_zero
from sgmpi.model.state import State
from sgmpi.observers.cautions.advice import rounded_down
from sgmpi.observers.probes import Probes

BURST = 4
"""So many steps in a row give the frequency of a sinusoid, at any phase and about any mean."""
_ALIASED = 0.8 * math.pi
"""The turn from row to row. At π no trace of the true frequency is left."""
_ROWS_IN_A_PERIOD = 8
_FAINT = 1e-3
"""A ripple below this share of the field's greatest speed is not what a probe is there for."""


def may_alias(model: Model) -> bool:
    output = model.case.output
    return bool(output.probes) and output.series_every > 1.5 * model.case.dt


class Aliasing:
    """Takes v at the probes in short bursts of steps. Making one, and `caution`, are collective."""

    def __init__(self, model: Model, state: State) -> None:
        self._model, self._state = model, state
        self._probes = Probes(model.case.output.probes, model.grid, model.outside)
        self._burst: dict[int, Array] = {}
        self._bursts: list[list[Array]] = []

    def forget(self) -> None:
        self._burst, self._bursts = {}, []

    def sample(self) -> None:
        step = self._state.step
        if step - 1 not in self._burst:
            self._burst = {}
        self._burst[step] = self._probes.sample(self._state.nodes["v"])
        if len(self._burst) == BURST:
            self._bursts.append(list(self._burst.values()))
            self._burst = {}

    def caution(self, speed: float) -> str | None:
        """From the bursts so far. `speed` is the greatest |v| that the field has had."""
        case, every = self._model.case, self._model.case.output.series_every
        if len(self._bursts) < min(8, 1 + case.steps // 64):
            return None
        v = np.array(self._bursts)
        self._model.grid.comm.Allreduce(MPI.IN_PLACE, v)
        if case.is_noisy:  # Noise hides the curvature of v, but not the turning of the phase.
            turn = np.abs(v.mean(axis=(0, 1))) * case.dt
        else:
            before, change, after = np.moveaxis(np.diff(v, axis=1), 1, 0)
            size = (change * change).mean(axis=0)
            bend = (change * (2 * change - before - after)).mean(axis=0)
            ratio = ratio_or_zero(bend, size)
            turn = 2 * np.arcsin(np.sqrt(np.clip(ratio, 0, 4)) / 2)
            turn[size <= (_FAINT * speed * turn) ** 2] = 0.0
        if turn.max() * every / case.dt < _ALIASED:
            return None
        period = 2 * math.pi * case.dt / turn.max()
        place = list(case.output.probes[turn.argmax() // case.layers][: case.dimensions])
        return (
            f"the probe at {place} swings with a period of about {period:.2g}, and the series has "
            f"a row only every {every:.6g}, so it is aliased. Set output.series_every = "
            f"{max(case.dt, rounded_down(period / _ROWS_IN_A_PERIOD)):.6g} or less"
        )
