"""u_x and u_y at the nodes: centred differences, and what the sides and a region add to them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Expression, Side, SideName, constant
from sgmpi.case.schema import AXIS_SIDES
from sgmpi.case.stack import times_m
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import inline
from sgmpi.jit.vectors import filled, load
from sgmpi.model.equation import Model
from sgmpi.model.loads import LoadedSide, loads_by_layer
from sgmpi.model.medium import PLACES
from sgmpi.model.state import State
from sgmpi.model.stencil import edge_weights


class Difference(NamedTuple):
    """Σ_k weights[k - 1] (u[k nodes on] - u[k nodes back]) + rim"""

    weights: Array
    stride: int
    rim: Array
    has_rim: bool = True


@inline
def derivative(difference: Difference, u: Array, at: int) -> Any:
    result = load(difference.rim, at) if difference.has_rim else filled(0.0)
    for k in range(difference.weights.size):
        reach = (k + 1) * difference.stride
        result += difference.weights[k] * (load(u, at + reach) - load(u, at - reach))
    return result


class Slope:
    """Along one axis, at the scheme's order. Not collective.

    The halo's ghosts have the periodic jumps, and are mirrors elsewhere. `rim` makes up for that:
    it adds the derivative that a side prescribes, and makes the difference one-sided where nothing
    is prescribed. Offsets into it are indexed [layer, node].
    """

    def __init__(self, model: Model, state: State, axis: int) -> None:
        case, layout = model.case, model.layout
        self._model, self._state, self._axis = model, state, axis
        self._part = part = (model.grid.x, model.grid.y)[axis]
        weights = np.array(edge_weights(case.scheme.space_order))
        weights = weights * np.arange(1, weights.size + 1) / (2 * part.axis.h)
        self.difference = Difference(weights, layout.stride(axis), layout.field())
        self._rim = self.difference.rim.ravel()
        self._changing: list[tuple[Indices, Callable[[], Any]]] = []
        sides = {name: case.sides[name] for name in AXIS_SIDES["xy"[axis]] if name in case.sides}
        self._add_one_sided(sides)
        for name, side in sides.items():
            if self._is_prescribed(side):
                self._add_data(name, side)
                self._add_load(name)
        changing = (offsets.ravel() for offsets, _ in self._changing)
        self.offsets = np.concatenate([np.zeros(0, np.int64), *changing])
        """Where `renew` changes the rim."""
        self._steady = self._rim[self.offsets]
        self.is_steady = not self._changing
        has_rim = bool(self._changing or any(side.value.constant != 0 for side in sides.values()))
        self.difference = self.difference._replace(has_rim=has_rim)

    def renew(self) -> None:
        """For the present state."""
        self._rim[self.offsets] = self._steady
        for offsets, values in self._changing:
            self._rim[offsets] += values()

    def _is_prescribed(self, side: Side) -> bool:
        """Whether the derivative there follows from the side's data and the present state."""
        if side.load is None:
            return side.kind == "neumann"
        loads = side.layer_loads or [side.load]
        has_current = all(load.resistance or not load.capacitance for load in loads)
        return has_current and self._model.case.equation.sigma == 0

    def _at(self, j: Indices, i: Indices) -> Indices:
        layout = self._model.layout
        return layout.in_layers(layout.offsets(j, i)).reshape(layout.layers, j.size)

    def _add_one_sided(self, sides: dict[SideName, Side]) -> None:
        model, axis = self._model, self._axis
        ends = [PLACES[name][1] for name, side in sides.items() if not self._is_prescribed(side)]
        ends = [end for end in ends if self._part.at_wall[end]]
        # Ghosts beyond a Dirichlet wall are odd already if the stencil is wide.
        if model.grid.reach > 1 or not (ends or model.outside is not None):
            return
        rows, columns = model.grid.shape[-2:]
        is_closed = np.zeros((rows + axis, columns + 1 - axis), bool)
        if model.outside is not None and constant(model.case.equation.alpha) != 0:
            is_closed |= model.operator.conductances(1.0, 0.0, 0)[axis] == 0
        faces = is_closed if axis else is_closed.T
        faces[[-end for end in ends]] = True
        back, on = (faces[:-1], faces[1:]) if axis else (faces[:-1].T, faces[1:].T)
        j, i = np.nonzero((back | on) & (True if model.outside is None else ~model.outside))
        back, on = back[j, i], on[j, i]
        at, u, stride = self._at(j, i), self._state.u.ravel(), self.difference.stride
        # Each difference counts half in the centred one, and wholly if it is the only one.
        of_back = (1.0 * (on & ~back) - back) / (2 * self._part.axis.h)
        of_on = (1.0 * (back & ~on) - on) / (2 * self._part.axis.h)
        self._changing.append(
            (at, lambda: of_back * (u[at] - u[at - stride]) + of_on * (u[at + stride] - u[at]))
        )
        if model.case.edge and model.case.edge.is_gradient:
            position = (j if axis else i) + self._part.start
            is_inner = self._part.axis.periodic | (position % self._part.axis.cells > 0)
            tips = back & on & is_inner
            self._add(model.case.edge.values[axis], j[tips], i[tips], np.ones(1))

    def _add_data(self, name: SideName, side: Side) -> None:
        """The true ghosts are u[-k] = u[k] + 2 k h g, for the outward derivative g."""
        model, part, end = self._model, self._part, PLACES[name][1]
        weights, along = self.difference.weights, np.arange(model.grid.shape[self._axis - 2])
        for depth in range(weights.size) if side.value.constant != 0 else ():
            place = (part.axis.cells - depth if end else depth) - part.start
            if 0 <= place < part.size:
                factor = 2 * part.axis.h * weights[depth:] @ np.arange(1, weights.size - depth + 1)
                j, i = (np.full_like(along, place), along)[:: 1 if self._axis else -1]
                if model.outside is not None:
                    j, i = j[~model.outside[j, i]], i[~model.outside[j, i]]
                wall = part.axis.ends[end]
                factor *= side.sign * (2 * end - 1)
                self._add(side.value, j, i, factor, wall)

    def _add(
        self, value: Expression, j: Indices, i: Indices, factor: Any, wall: Any = None
    ) -> None:
        """`factor` times the value at these nodes, or at the wall beside them."""
        grid, case, state = self._model.grid, self._model.case, self._state
        at, points = self._at(j, i), [grid.x.coordinates[i], grid.y.coordinates[j]]
        if wall is not None:
            points[self._axis] = np.full(j.size, wall)
        data = value.bind(*points)

        def values() -> Any:
            try:
                return factor * data(case.time_at(state.step))
            except CaseError:
                return np.nan  # All ranks then hear of it, through the measure.

        if "t" in value.uses:
            self._changing.append((at, values))
        else:
            self._rim[at] += values()

    def _add_load(self, name: SideName) -> None:
        """α ∂u/∂n = α g - M (stiffness u + (v - Q/C)/R), where M couples a stack's layers."""
        model, outward = self._model, 2 * PLACES[name][1] - 1
        stack, parts, layers = model.case.stack, [], []
        for found, part in zip(loads_by_layer(model.case, model.medium), model.loads, strict=True):
            if found[0] == name:
                parts.append(part)
                layers += found[1]
        if not parts:
            return
        offsets = np.concatenate([part.offsets for part in parts])
        nodes = offsets.size // len(layers)
        order = np.arange(offsets.size).reshape(len(layers), nodes)[np.argsort(layers)]
        alpha = np.concatenate([part.contact.alpha for part in parts])[order]
        factor = -outward / np.where(alpha > 0, alpha, np.inf)

        def values() -> Array:
            drawn = np.concatenate([_current(part, self._state) for part in parts])[order]
            return factor * (times_m(stack, drawn) if stack else drawn)

        self._changing.append((offsets[order], values))


def _current(side: LoadedSide, state: State) -> Array:
    """Return what flows into a load's spring and its RC circuit."""
    load, at, resistance = side.load, side.offsets, side.contact.resistance
    voltage = state.v.flat[at]
    if side.charge and load.capacitance:
        voltage = voltage - state.fields[side.charge].flat[at] / load.capacitance
    return load.stiffness * state.u.flat[at] + (0.0 if resistance is None else voltage / resistance)
