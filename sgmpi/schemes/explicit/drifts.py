"""What a drift does to u and v: the flow of u' = v, m v' = -β v, where loads add ℓ/R to β."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.layout import Indices, aligned_zeros
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.medium import ratio_or_zero
from sgmpi.model.timetable import Timetable, refilling


class Drifts:
    """The drifts between the `times`, which are in steps. `deep` gives a coefficient its ghosts.

    A drift adds `travel` times v to u, and leaves `decay` times v.

    At a resistor, z = β dt/m stays large however fine the grid, and the v of a kick overstates the
    node's mean speed. `tally` is their ratio, tanh(z/2)/(z/2), and scales the budget's sums. It
    keeps the β of the start, so that the two kicks where steps meet share it.
    """

    def __init__(
        self, model: Model, times: Sequence[float], deep: Callable[[Array], Array]
    ) -> None:
        self._model, self._times = model, times
        resistive = any(load.is_resistive for load in model.case.loads.values())
        loads = model.layout.coefficient(0.0, whole=resistive)
        for side in model.loads:
            if side.contact.resistance is not None:
                loads.flat[side.offsets] += side.contact.length / side.contact.resistance
        self._loads = deep(loads) if resistive else loads
        self.per_mass = None if model.mass is None else _aligned(ratio_or_zero(1.0, model.mass))
        self._per_mass = 1.0 if self.per_mass is None else self.per_mass
        self.is_damped = model.is_damped or resistive
        self.load_share = (
            _aligned(ratio_or_zero(self._loads, self._loads + model.beta)) if resistive else None
        )

        rate = (model.beta + self._loads) * self._per_mass if self.is_damped else model.beta[:1]
        lengths = [round(b - a, 15) * model.case.dt for a, b in pairwise(times)]
        keys = range(len(lengths)) if model.medium.beta.at else lengths
        flows = {
            k: [*map(_aligned, _flow(rate, h))]
            for k, h in dict(zip(keys, lengths, strict=True)).items()
        }
        self.travel, self.decay = (tuple(flows[key][k] for key in keys) for k in (0, 1))
        self.tally = None
        if resistive:
            self.tally = _aligned(2 * self.travel[0] / (lengths[0] * (1 + self.decay[0])))

    def renewal(self, drift: int, timetable: Timetable, clock: Indices) -> Task | None:
        """Return a Task that follows a changing β. Its values at Gauss's points give order 4."""
        model, term = self._model, self._model.medium.beta
        if term.at is None:
            return None
        start, end = self._times[drift : drift + 2]
        length, spread = (end - start) * model.case.dt, (end - start) / math.sqrt(12)
        spread *= model.case.scheme.time_order > 2
        early, late = (model.at(term, (start + end) / 2 + s * spread) for s in (-1, 1))
        loads, per_mass = self._near(self._loads), self._near(self._per_mass)

        def flow(steps: Array) -> tuple[Array, Array]:
            a, b = ((at(steps) + loads) * per_mass for at in (early, late))
            travel, decay = _flow((a + b) / 2, length)
            return travel + (b - a) * length**2 / math.sqrt(48) * np.sqrt(decay), decay

        fills = [
            (self.travel[drift], lambda n: flow(n)[0]),
            (self.decay[drift], lambda n: flow(n)[1]),
        ]
        if self.load_share is not None:
            fills.append((self.load_share, lambda n: ratio_or_zero(loads, loads + early(n))))
        return Task.of_all(
            refilling(values, timetable.coefficient(model.layout, len(values) == 1, fill), clock)
            for values, fill in fills
        )

    def _near(self, coefficient: Any) -> Any:
        """Return its values on the owned nodes and one layer more."""
        if isinstance(coefficient, float):
            return coefficient
        return self._model.layout.nodes_of(coefficient, 1)


def _flow(rate: Array, time: float) -> tuple[Array, Array]:
    exponent, travel = rate * time, np.full(rate.shape, time)
    np.divide(-np.expm1(-exponent), rate, out=travel, where=np.abs(exponent) > 1e-100)
    return travel, np.exp(-exponent)


def _aligned(values: Array) -> Array:
    result = aligned_zeros(values.shape)
    result[...] = values
    return result
