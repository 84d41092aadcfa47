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
        self.loads = deep(loads) if resistive else loads
        self.per_mass = None if model.mass is None else _aligned(ratio_or_zero(1.0, model.mass))
        self._per_mass = 1.0 if self.per_mass is None else self.per_mass
        self.is_damped = model.is_damped or resistive
        self.load_share = (
            _aligned(ratio_or_zero(self.loads, self.loads + model.beta)) if resistive else None
        )

        rate = (model.beta + self.loads) * self._per_mass if self.is_damped else model.beta[:1]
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

    def span(self, drift: int) -> tuple[float, list[float]]:
        """Return a drift's length, and the two times, in steps, at which it takes a changing β."""
        case, (start, end) = self._model.case, self._times[drift : drift + 2]
        spread = (end - start) / math.sqrt(12) * (case.scheme.time_order > 2)
        return (end - start) * case.dt, [(start + end) / 2 + s * spread for s in (-1, 1)]

    def renewal(self, drift: int, timetable: Timetable, clock: Indices) -> Task | None:
        """Return a Task that follows a changing β. Its values at Gauss's points give order 4."""
        model, term = self._model, self._model.medium.beta
        if term.at is None:
            return None
        length, points = self.span(drift)
        early, late = (model.at(term, point) for point in points)
        loads, per_mass = self._near(self.loads), self._near(self._per_mass)

        def flow(steps: Array) -> tuple[Array, Array]:
            a, b = ((at(steps) + loads) * per_mass for at in (early, late))
            return flow_between(a, b, length)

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


def flow_between(early: Any, late: Any, time: Any) -> tuple[Any, Any]:
    """Return `travel` and `decay` from β/m at the two times of a span. A GPU traces this too."""
    travel, decay = _flow((early + late) / 2, time)
    return travel + (late - early) * time**2 / math.sqrt(48) * np.sqrt(decay), decay


def _flow(rate: Any, time: Any) -> tuple[Any, Any]:
    exponent = rate * time
    with np.errstate(invalid="ignore"):
        travel = np.where(abs(exponent) > 1e-100, -np.expm1(-exponent) / rate, time)
    return travel, np.exp(-exponent)


def _aligned(values: Array) -> Array:
    result = aligned_zeros(values.shape)
    result[...] = values
    return result
