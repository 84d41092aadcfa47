"""A strength that changes in time, such as φ, within the explicit step.

Each kick takes the φ of its time. The work ∫ Σ w φ_t V(u) dt is summed with the kicks' own weights,
for the φ_t of a polynomial through evenly spaced values. Those shares add up to the step's whole
change, so a sudden quench is counted too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from sgmpi.backends.cpu.strength_work import strength_work
from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.state import State
from sgmpi.model.timetable import Timetable, refilling
from sgmpi.schemes.explicit.splitting import KICKS, greatest_force


class ChangingStrength:
    """`times` are those of the kicks, in steps. `stages` is the pass's array of one."""

    def __init__(
        self,
        model: Model,
        key: str,
        state: State,
        timetable: Timetable,
        times: Sequence[float],
        stages: Any,
    ) -> None:
        self._model, self._key, self._state, self._stages = model, key, state, stages
        term = model.changing_strengths[key]
        self._kicks = KICKS[model.case.scheme.time_order]
        table = partial(timetable.coefficient, model.layout, term.is_flat)
        check = partial(stable, key, model.case.dt, greatest_strength(model, 1))
        self._values = [table(partial(check, model.at(term, time))) for time in times]

        points, slopes = slope_weights(times)
        samples = [model.at(term, point) for point in points]
        self._rates = [table(partial(_combined, samples, weights)) for weights in slopes.T]

    def renewal(self, kick: int) -> Task:
        return refilling(self._model.strengths[self._key], self._values[kick], self._state.clock)

    def work(self, kick: int) -> Task:
        """Return a Task that adds to the stage's sums, which hold twice the power."""
        name = "closing_work" if kick == len(self._kicks) - 1 else "opening_work"
        total = self._stages.view(np.float64)[self._stages.dtype.names.index(name) :]
        model, rates = self._model, self._rates[kick]
        return strength_work(model, self._state, self._key, rates, 2 / model.case.dt, total)


def slope_weights(times: Sequence[float]) -> tuple[Array, Any]:
    """Return evenly spaced points of a step, and their weights [point, time] in the slopes."""
    points = np.linspace(0, 1, 2 if len(times) == 2 else 5)
    polynomials = np.linalg.inv(np.vander(points, increasing=True))
    return points, polynomial.polyval(times, polynomial.polyder(polynomials))


def _combined(samples: list[Any], weights: Array, steps: Array) -> Any:
    first = samples[0](steps)  # The weights add up to 0.
    return sum(w * (at(steps) - first) for w, at in zip(weights[1:], samples[1:], strict=True))


def greatest_strength(model: Model, ghosts: int) -> Any:
    """Return the size up to which a strength is stable, at each node and so many ghosts."""
    bounds = model.bounds
    curvature = bounds.force / bounds.strength if bounds.strength else 1.0
    most = greatest_force(model.case, bounds) * model.medium.cut(model.medium.mass, ghosts)
    return most / curvature if curvature else np.inf


def stable(key: str, dt: float, most: Any, at: Any, steps: Array) -> Array:
    """Return the strength's values from `at`, unless one is above `most`."""
    values = at(steps)
    if (np.abs(values) > most).any():
        raise CaseError(
            f"equation.{key} has grown so far that time.dt = {dt:.6g} is beyond the stability "
            "limit. Use a shorter one, or --scheme implicit"
        )
    return values
