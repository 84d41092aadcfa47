"""The nodes of one block that lie on a side of the box, or on the edge of its region."""

from __future__ import annotations

from typing import Any

import numpy as np

from sgmpi.case import Array, Axis, SideName
from sgmpi.case.boundary import no_condition
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.shape import Shape
from sgmpi.model.medium import PLACES, Contact, cut


def contacts_of(
    inputs: Inputs, shape: Shape, alpha: Any, sigma: Any, inertia: Any
) -> dict[SideName | str, Contact]:
    """Of the sides with data or a load, and of the edge. The materials are at the nodes."""
    case, found = inputs.case, dict[SideName | str, Contact]()
    size = tuple(part.stop - part.start for part in inputs.block)

    def at(values: Any, j: Any, i: Any) -> Array:
        return np.broadcast_to(cut(values, inputs.depth), size)[j, i]

    walls = {}
    for name, side in case.sides.items():
        axis, end = PLACES[name]
        across, part = case.axes[axis], inputs.block[1 - axis]
        if (part.stop < across.nodes) if end else (part.start > 0):
            continue
        share = (
            1.0 if shape.sides is None else cut(shape.sides[name][None], (0, inputs.depth[axis]))[0]
        )
        if not side.is_given and np.any(share):
            raise no_condition(name)
        walls[name] = share
        if side.kind == "neumann" and (side.load or side.value.constant != 0):
            along = np.arange(size[axis])
            wall = np.full_like(along, end * (size[1 - axis] - 1))
            length = np.broadcast_to(share * 2 / across.h, along.shape)
            kept = (length > 0) & (at(shape.cells, *((wall, along) if axis else (along, wall))) > 0)
            j, i = (wall[kept], along[kept]) if axis else (along[kept], wall[kept])
            resistance = None
            if side.load and side.load.is_absorbing:
                resistance = np.maximum(at(alpha, j, i) * at(inertia, j, i), 1e-200) ** -0.5
            elif side.load and (side.load.resistance or side.load.capacitance):
                resistance = np.full(j.size, side.load.resistance or 0.0)
            found[name] = Contact(j, i, length[kept], at(alpha, j, i), at(sigma, j, i), resistance)
    if case.edge:
        faces = [cut(share, inputs.depth) for share in shape.faces]
        along_x = _closing(faces[0], walls.get("left"), walls.get("right"), case.x)
        along_y = _closing(faces[1].T, walls.get("bottom"), walls.get("top"), case.y).T
        j, i = np.nonzero(((along_x != 0) | (along_y != 0)) & (cut(shape.cells, inputs.depth) > 0))
        normal = (along_x[j, i], along_y[j, i])
        found["edge"] = Contact(
            j, i, np.hypot(*normal), at(alpha, j, i), at(sigma, j, i), None, normal
        )
    return found


def _closing(faces: Array, low: Any, high: Any, axis: Axis) -> Array:
    """One component of ∫ n ds over the edge in each cell: what closes the cell's open faces."""
    normal = (faces[:, :-1] - faces[:, 1:]) / axis.h
    if low is not None:
        normal[:, 0] = (low - faces[:, 1]) * 2 / axis.h
    if high is not None:
        normal[:, -1] = (faces[:, -2] - high) * 2 / axis.h
    return normal
