"""Evaluating and checking a case's coefficients on one block, to give its Medium."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sgmpi.case import Array, ArrayFile, Case, Material, uses
from sgmpi.case.combinations import check_damping
from sgmpi.case.formulas.average import Average
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.bounds import bounds_of
from sgmpi.inputs.contacts import contacts_of
from sgmpi.inputs.shape import Shape, middles, shape_of
from sgmpi.model.medium import Bounds, Conductances, Medium, Varying
from sgmpi.model.potential_terms import potentials_of

_NOT_NEGATIVE = "It must not be negative"


def has_conductances(case: Case) -> bool:
    """Whether the edges differ from one another."""
    is_shaped = case.domain.width is not None or case.domain.region is not None
    return is_shaped or bool(uses(case.equation.alpha) | uses(case.equation.sigma))


def medium_of(inputs: Inputs) -> Medium:
    """`inputs` needs at least one layer of ghosts. It learns the region's shares."""
    case, equation, shape = inputs.case, inputs.case.equation, shape_of(inputs)
    if case.domain.region is not None:
        inputs.share = shape.cells
    if isinstance(case.domain.region, ArrayFile):
        inputs.first(case.domain.region)  # For its checksum.
    inertia, alpha, sigma = map(inputs.first, (equation.inertia, equation.alpha, equation.sigma))
    inputs.require(inertia > 0, inertia, "equation.inertia", "It must be positive")
    for key, values in (("equation.alpha", alpha), ("equation.sigma", sigma)):
        inputs.require(values >= 0, values, key, _NOT_NEGATIVE)
    edges: list[Any] = [equation.alpha, equation.sigma]
    if has_conductances(case):
        edges[0] = _conductances(inputs, shape, "alpha", alpha)
        edges[1] = 0.0 if equation.sigma == 0 else _conductances(inputs, shape, "sigma", sigma)

    is_uniform = uses(equation.forcing) == {"t"}
    mass = _times(shape.cells, inertia)
    potentials = potentials_of(case)
    medium = Medium(
        depth=inputs.depth,
        share=shape.cells,
        mass=mass,
        alpha=edges[0],
        sigma=edges[1],
        beta=_limited(case, _varying(inputs, equation.beta, shape.cells, "equation.beta"), mass),
        strengths={
            key: _varying(inputs, getattr(equation, key), shape.cells) for key in potentials
        },
        parts={
            key: [np.atleast_2d(inputs.first(part)) for part in potential.parts]
            if potential
            else []
            for key, potential in potentials.items()
        },
        forcing=_varying(inputs, equation.forcing, 1.0 if is_uniform else shape.cells, late=True),
        temperature=_varying(inputs, equation.temperature, 1.0, "equation.temperature"),
        contacts=contacts_of(inputs, shape, alpha, sigma, inertia),
        probes=shape.probes or [True] * len(case.output.probes),
        bounds=Bounds(),
    )
    medium.bounds = bounds_of(medium, inputs)
    return medium


def _times(share: Any, values: Any) -> Any:
    """It keeps a constant small where it can."""
    if isinstance(share, float):
        return values
    return values if isinstance(values, float) and values == 0 else share * values


def _varying(
    inputs: Inputs, field: Material, share: Any, key: str = "", late: bool = False
) -> Varying:
    """`key` names one that must not be negative. A `late` one is not needed at the very start."""

    def checked(values: Any, when: str = "") -> Any:
        if key:
            inputs.require(values >= 0, values, key, _NOT_NEGATIVE + when)
        return _times(share, values)

    if isinstance(field, float | ArrayFile) or "t" not in field.uses:
        return Varying(checked(inputs.first(field)))
    at: Callable[[Array], Array] = field.bind_times(inputs.x[None, :], inputs.y[:, None])
    is_flat = inputs.case.dimensions == 1 or ("y" not in field.uses and np.ndim(share) == 0)
    is_flat &= "layer" not in field.uses
    first = 0.0 if late else checked(inputs.first(field))
    return Varying(first, lambda t: checked(at(t), f", as it is by t = {t.max():.10g}"), is_flat)


def _limited(case: Case, beta: Varying, mass: Any) -> Varying:
    """One that changes must keep to the limit of time order 4."""
    at = beta.at
    if at is None or case.scheme.time_order == 2:
        return beta

    def checked(times: Array) -> Array:
        values = at(times)
        check_damping(case, float(np.max(values / np.where(mass > 0, mass, np.inf))))
        return values

    return beta._replace(at=checked)


def _conductances(inputs: Inputs, shape: Shape, name: str, nodes: Any) -> Conductances:
    """A formula is taken at the edges' middles, and node values by their harmonic mean."""
    case, field = inputs.case, getattr(inputs.case.equation, name)
    (x, y), size, result = middles(inputs), (inputs.y.size, inputs.x.size), []
    points = ((x[None, :], inputs.y[:, None]), (inputs.x[None, :], y[:, None]))
    for k, axis in enumerate((case.x, case.y)):
        faces = np.broadcast_to(shape.faces[k], (size[0] + k, size[1] + 1 - k))
        values = np.zeros(faces.shape)
        if k >= case.dimensions:
            pass
        elif isinstance(field, ArrayFile | Average):
            # The outermost edges lead to no node of the block, and are never used.
            wide = np.pad(np.broadcast_to(nodes, size), [(k, k), (1 - k, 1 - k)], "edge")
            a, b = (wide[:-1], wide[1:]) if k else (wide[:, :-1], wide[:, 1:])
            np.divide(2 * (a * b), a + b, out=values, where=a + b > 0)
        elif isinstance(field, float):
            values += field
        elif inputs.share is None:
            values += field.bind(*points[k])(0.0)
        else:
            is_open = faces > 0
            open_points = (np.broadcast_to(p, faces.shape)[is_open][None] for p in points[k])
            values[is_open] = np.ravel(field.bind(*open_points)(0.0))
        between = values[:-1] if k else values[:, :-1]
        inputs.require(
            between >= 0, between, f"equation.{name}", f"{_NOT_NEGATIVE}, nor between nodes"
        )
        values *= faces
        values /= axis.h**2
        result.append(values)
    return Conductances(*result)
