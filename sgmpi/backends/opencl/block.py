"""A Model's coefficients on the device, as arguments for the loops.

A field there has the layout that it has on the host. A coefficient is stored only along the axes
on which it varies, and one that is the same everywhere is passed as a number.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from sgmpi.backends.opencl.device import Device, Stored
from sgmpi.backends.opencl.launch import ONE, Spread
from sgmpi.backends.opencl.physics import Physics, with_leaves
from sgmpi.case import Array
from sgmpi.model.potential import Term

if TYPE_CHECKING:
    from sgmpi.model.equation import Model


class Block:
    """Its Spreads can be read at the owned nodes and at all ghosts."""

    def __init__(self, device: Device, model: Model) -> None:
        self.device, self.model, self.layout = device, model, model.layout
        self.width = model.layout.shape[1]
        """The node [j, i] of a field lies at j width + i."""
        self.macros = {"DIMENSIONS": model.grid.dimensions, "REACH": model.grid.reach}
        self._edges: dict[tuple[float, DTypeLike], dict[str, Spread]] = {}

    def field(self, dtype: DTypeLike = np.float64) -> Stored:
        return self.device.zeros(self.layout.height * self.width, dtype)

    def whole(self, field: Stored) -> Spread:
        """Return a field as a coefficient."""
        return Spread(field, 0, self.width, 1)

    def placed(self, stored: Stored, shape: Sequence[int], first: int = 0) -> Spread:
        """Return the coefficient that lies at `first`, in a shape that broadcasts to all ghosts."""
        rows, columns = self.layout.window(self.layout.margin)
        down, along = shape[1] * (shape[0] > 1), int(shape[1] > 1)
        return Spread(stored, first - rows.start * down - columns.start * along, down, along)

    def spread(self, values: Any, ghosts: int, dtype: Any = np.float64) -> Spread:
        """Store values that broadcast to the owned nodes and so many layers of ghosts."""
        (least,) = self._least([values], ghosts)
        if least.size == 1:
            return Spread(dtype(least.item()))
        return self.placed(self.device.stored(least.astype(dtype, copy=False)), least.shape)

    def stacked(self, each: Sequence[Any], ghosts: int) -> tuple[Spread, list[float]]:
        """Store several such values as one Spread, and return how far after it each one lies.

        If all are numbers, the Spread is ONE and the list has those numbers.
        """
        least = self._least(each, ghosts)
        if least[0].size == 1:
            return ONE, least.ravel().tolist()
        spread = self.placed(self.device.stored(least), least[0].shape)
        return spread, [float(k * least[0].size) for k in range(len(each))]

    def of_host(self, coefficient: Array | None, ghosts: int, otherwise: Spread = ONE) -> Spread:
        """Store a coefficient of the host's layout, which is right on so many layers of ghosts."""
        if coefficient is None:
            return otherwise
        return self.spread(self.layout.nodes_of(coefficient, ghosts), ghosts)

    @cached_property
    def geometry(self) -> dict[str, Any]:
        """The weights, which are 0 at a ghost; and factors that are 0 on the Dirichlet sides."""
        grid, layout, weights = self.model.grid, self.layout, self.model.operator.weights
        margin, (rows, columns) = layout.margin, layout.window(layout.margin)
        free_x = 1.0 * ~grid.x.is_fixed(margin)[None]
        free_y = 1.0 * ~grid.y.is_fixed(layout.top)[:, None]
        has_walls = self.model.walls is not None
        return {
            "width": self.width,
            "weight_x": self.spread(weights.x[None, columns], margin),
            "weight_y": self.spread(weights.y[rows, None], margin),
            "free_x": self.spread(free_x, margin) if has_walls else ONE,
            "free_y": self.spread(free_y, margin) if has_walls else ONE,
        }

    @cached_property
    def mass(self) -> Spread:
        return self.of_host(self.model.mass, self.layout.margin)

    @cached_property
    def share(self) -> Spread:
        return self.of_host(self.model.share, self.layout.margin)

    @cached_property
    def beta(self) -> Spread:
        """Its first values."""
        return self.of_host(self.model.beta, self.layout.margin)

    def stencil(self, factor: float = 1.0, dtype: Any = np.float64) -> dict[str, Any]:
        """Return the arguments of stencil.cl, for this factor times div(α ∇)."""
        operator, margin = self.model.operator, self.layout.margin
        if operator.is_uniform:
            stencil: Any = operator.stencil(factor)
            weights = {"along_x": np.array(stencil.x, dtype), "along_y": np.array(stencil.y, dtype)}
            return {**weights, "diagonal": dtype(stencil.diagonal)}
        if (factor, dtype) not in self._edges:
            along_x, along_y = operator.conductances(factor, 0.0, margin)
            edges = {"edges_x": along_x, "edges_y": along_y}
            self._edges[factor, dtype] = {
                n: self.spread(c, margin, dtype) for n, c in edges.items()
            }
        return self._edges[factor, dtype]

    def potential(
        self, physics: Physics, changing: Mapping[str, Spread], prefix: str = ""
    ) -> dict[str, Any]:
        """Add the potential's functions to `physics`, and return the arguments that they read.

        `changing` has the strengths that change, each as it will be given under the name
        `prefix` + "strength_" + key. With a prefix, only those terms count.
        """
        strengths = changing if prefix else {**self._steady, **changing}
        trees, parts = self._trees
        term: Any = None
        for key in reversed([key for key in trees if key in strengths]):
            strength = physics.read(f"{prefix}strength_{key}_at(a, j, i)")
            term = Term(strength, with_leaves(trees[key], str, physics.read), term)
        physics.add_potential(term, prefix)
        return parts | {f"{prefix}strength_{key}": c for key, c in sorted(strengths.items())}

    @cached_property
    def _steady(self) -> dict[str, Spread]:
        model, changing = self.model, self.model.changing_strengths
        steady = {key: c for key, c in model.strengths.items() if key not in changing}
        return {key: self.of_host(c, self.layout.margin) for key, c in steady.items()}

    @cached_property
    def _trees(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Each potential's tree with C in place of its leaves, and the arguments for that C."""
        numbers: list[float] = []
        names: dict[int, str] = {}
        arguments: dict[str, Any] = {}

        def text(leaf: Any) -> str:
            if isinstance(leaf, float):
                numbers.append(leaf)
                return f"a->numbers[{len(numbers) - 1}]"
            if (name := names.setdefault(id(leaf), f"part_{len(names)}")) not in arguments:
                arguments[name] = self.of_host(leaf, self.layout.margin)
            return f"{name}_at(a, j, i)"

        potentials = self.model.potentials.items()
        trees = {key: with_leaves(tree, float | np.ndarray, text) for key, tree in potentials}
        return trees, arguments | {"numbers": self.device.stored(np.array(numbers, float))}

    def _least(self, each: Sequence[Any], ghosts: int) -> Array:
        """Return the values along a first axis, without repeats along y or x, and with all ghosts.

        The ghosts that are added only keep reads inside the array.
        """
        arrays = [*np.broadcast_arrays(*(np.atleast_2d(values) for values in each))]
        if all((values == values[:1]).all() for values in arrays):
            arrays = [values[:1] for values in arrays]
        if all((values == values[:, :1]).all() for values in arrays):
            arrays = [values[:, :1] for values in arrays]
        more = [(self.layout.margin - ghosts) * (size > 1) for size in arrays[0].shape]
        return np.pad(np.stack(arrays), [(0, 0), *((n, n) for n in more)], "edge")
