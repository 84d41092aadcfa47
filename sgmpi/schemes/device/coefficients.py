"""The recipes of the coefficients that change in time, for both schemes on the device.

Each function returns the arguments that it is named for. They are none if the term is steady.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sgmpi.backends.opencl.changing import Changes, Changing, Recipe, Use
from sgmpi.model.equation import Model
from sgmpi.model.terms import step_diagonal
from sgmpi.schemes.explicit.changing_strength import greatest_strength, slope_weights, stable
from sgmpi.schemes.explicit.drifts import Drifts, flow_between

Named = dict[str, Changing]


def changing_beta(changes: Changes, times: Sequence[float]) -> Named:
    recipe = _of_beta(changes.block.model, [Use([time]) for time in times])
    return {"beta": changes.coefficient(recipe)} if recipe.term.at else {}


def changing_inverse(changes: Changes, times: Sequence[float], dt: float, *given: Any) -> Named:
    """The inverse of the sweeps' D. `given` are its unit, the mass, and the rest of D without β."""

    def inverse(betas: Sequence[Any], numbers: Sequence[Any], mass: Any, rest: Any) -> Any:
        diagonal = step_diagonal(mass, betas[0], numbers[0]) + rest
        return np.where(diagonal > 0, numbers[1] / diagonal, 0.0)

    recipe = _of_beta(changes.block.model, [Use([time], [dt, given[0]]) for time in times])
    recipe = recipe._replace(combine=inverse, given=given[1:])
    return {"inverse": changes.coefficient(recipe)} if recipe.term.at else {}


def changing_flow(changes: Changes, drifts: Drifts) -> Named:
    """The drifts' `travel` and `decay`, and with resistors the `load_share`."""
    model, margin = changes.block.model, changes.block.layout.margin
    if model.medium.beta.at is None:
        return {}

    def flow(which: int, betas: Any, numbers: Any, loads: Any, per_mass: Any) -> Any:
        early, late = ((beta + loads) * per_mass for beta in betas)
        return flow_between(early, late, numbers[0])[which]

    def load_share(betas: Any, numbers: Any, loads: Any, per_mass: Any) -> Any:
        return np.where(loads > 0, loads / (loads + betas[0]), 0.0)

    combines: dict[str, Any] = {"travel": partial(flow, 0), "decay": partial(flow, 1)}
    loads: Any = 0.0
    if drifts.load_share is not None:
        combines["load_share"], loads = load_share, model.layout.nodes_of(drifts.loads, margin)
    per_mass = 1.0 if drifts.per_mass is None else model.layout.nodes_of(drifts.per_mass, margin)
    spans = map(drifts.span, range(len(drifts.travel)))
    recipe = _of_beta(model, [Use(points, [length]) for length, points in spans])
    recipe = recipe._replace(given=(loads, per_mass))
    return {name: changes.coefficient(recipe._replace(combine=f)) for name, f in combines.items()}


def changing_strengths(changes: Changes, times: Sequence[float]) -> tuple[Named, Named, Named]:
    """Each strength at these times of the kicks; twice its rate at the last; and at the others."""
    model, found = changes.block.model, tuple[Named, Named, Named](({}, {}, {}))
    points, weights = slope_weights(times)
    rates = [Use(points.tolist(), 2 / model.case.dt * each[1:]) for each in weights.T]
    for key, term in model.changing_strengths.items():
        field, margin = getattr(model.case.equation, key), model.layout.margin
        most = greatest_strength(model, max(model.medium.depth))
        checked = term._replace(at=partial(stable, key, model.case.dt, most, term.at))
        values = Recipe(
            field, checked, [Use([t]) for t in times], most=model.medium.cut(most, margin)
        )
        recipes = values, *(Recipe(field, term, u, _rate) for u in (rates[-1:], rates[:-1]))
        for named, recipe in zip(found, recipes, strict=True):
            named[key] = changes.coefficient(recipe)
    return found


def strengths_over(changes: Changes, times: Sequence[float]) -> tuple[Named, Named]:
    """For the implicit steps between these times: each strength's mean, and its change."""
    model, uses = changes.block.model, [Use(ends) for ends in pairwise(times)]
    recipes = {
        key: Recipe(getattr(model.case.equation, key), term, uses)
        for key, term in model.changing_strengths.items()
    }
    means, rises = (
        {key: changes.coefficient(recipe._replace(combine=f)) for key, recipe in recipes.items()}
        for f in (lambda ends, _: (ends[0] + ends[1]) / 2, lambda ends, _: ends[1] - ends[0])
    )
    return means, rises


def _of_beta(model: Model, uses: Sequence[Use]) -> Recipe:
    case, medium = model.case, model.medium
    most = np.inf
    if case.scheme.time_order == 4 and medium.beta.at:  # That order has a limit on β dt/m.
        most = medium.cut(medium.mass, model.layout.margin) / case.dt
    return Recipe(case.equation.beta, medium.beta, uses, least=0.0, most=most)


def _rate(values: Sequence[Any], weights: Sequence[Any]) -> Any:
    """The first value's weight is minus the sum of the others."""
    return sum(w * (value - values[0]) for w, value in zip(weights, values[1:], strict=True))
