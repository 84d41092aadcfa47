"""u, v and what follows from them, frame by frame and at no more points than a picture has."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.model.terms import energy_densities
from sgmpi.output.results import Frames, StoredRun
from sgmpi.plots.materials import Part, SavedMaterials, phase_shift
from sgmpi.plots.saved_axes import SavedAxis, block_means
from sgmpi.plots.style import at_time

MOST_POINTS = 1000
"""Along each axis. A finer frame is averaged over blocks, so that no thin front is missed."""

_BAND_NODES = 1_000_000
_OF_PHASE: dict[str, Any] = {"u": lambda u: u, "sine": lambda u: np.sin(u / 2), "fluxons": np.sin}
_NEEDS = {**dict.fromkeys([*_OF_PHASE, "gradient"], "u"), "v": "v", "energy": "uv"}
_NEEDS["mode"] = ""
_LABELS = {
    "u": "$u$",
    "v": "$v = u_t$",
    "sine": r"$\sin(u/2)$",
    "fluxons": r"$\sin u$",
    "energy": "energy density",
    "mode": "mode",
}


class Cut(NamedTuple):
    """A line of saved nodes: the axis that is held fixed, and the number of the node on it."""

    axis: str
    node: int


class Field:
    """One of u, v, sine (of u/2), fluxons (sin u), energy (its density), gradient and mode.

    A frame of it is indexed [up, across], at the points `y` and `x`. On a plane these are the
    domain's. On a line `x` runs along the line, and there is a row for each layer that is shown.
    The gradient is |∇u| on a plane, and the slope along a line. The frames of `mode` are the modes
    of a state at rest.
    """

    def __init__(
        self, run: StoredRun, name: str, layer: int | None = 0, cut: Cut | None = None
    ) -> None:
        """A `layer` of None takes them all, which needs a line."""
        if missing := [field for field in _NEEDS[name] if getattr(run, field) is None]:
            cure = "Choose another --kind" if run.case.output.fields else "Use --kind series"
            raise CaseError(
                f"this plot needs {missing[0]}, which output.fields left out of {run.path}. "
                f"{cure}, or run again with both fields"
            )
        self.name, self.case, self.time = name, run.case, run.time
        self._frames: dict[str, Frames] = {field: getattr(run, field) for field in _NEEDS[name]}
        self._frames |= {} if run.modes is None else {"mode": run.modes}
        self._omega_squared = run.omega_squared
        self._layers = slice(None) if layer is None else slice(layer, layer + 1)
        self._axes = y, x = SavedAxis.of(run, "y", MOST_POINTS), SavedAxis.of(run, "x", MOST_POINTS)
        cut = Cut("y", 0) if run.case.dimensions == 1 else cut
        self.is_1d, self.is_layered = cut is not None, layer is None
        self.prefix = ""
        """What a panel's title says before the time."""
        self._along = 0 if cut and cut.axis == "x" else 1
        self.x_name, self.x = "yx"[self._along], self._axes[self._along].points()
        self.y = np.arange(float(run.case.layers)) if self.is_layered else y.points()
        self.ends = x.ends(), y.ends()
        self.label = _LABELS.get(name, f"$u_{self.x_name}$" if cut else r"$|\nabla u|$")
        self._parts = self._bands(cut)
        self._shift: Any = 0.0
        self._winding: Any = 0.0
        if name == "fluxons":
            self._add_phase_shift()
        if name == "energy":
            if any(axis.nodes.size == 1 and not axis.is_whole for axis in self._axes):
                raise CaseError(
                    "the energy density needs the slope across the one line that output.window "
                    "kept. Choose another --kind, or run again with a wider window"
                )
            self._materials = SavedMaterials(run, self._parts[0])

    def caption(self, frame: int) -> str:
        if self._omega_squared is None:
            return self.prefix + at_time(self.time[frame])
        if self.name != "mode":
            return f"{self.prefix}state at rest"
        return rf"{self.prefix}mode {frame}, $\omega^2$ = {self._omega_squared[frame]:.5g}"

    def __getitem__(self, frame: int) -> Array:
        values = self.unfolded(frame)
        return _OF_PHASE[self.name](values) if self.name in _OF_PHASE else values

    def unfolded(self, frame: int) -> Array:
        """Return a frame, but with u itself in place of a sine of u."""
        y, x = self._axes
        bands = (self._at_nodes(frame, part) for part in self._parts)
        means = [block_means(block_means(band, y.block, 1), x.block, 2) for band in bands]
        values = np.concatenate(means, axis=1)
        for number, axis in enumerate(self._axes):
            if axis.is_closed and (number == self._along or not self.is_1d):
                jumps = axis.jumps(self._layers) * (self.name in _OF_PHASE) + self._winding
                values = np.concatenate([values, values.take([0], number + 1) + jumps], number + 1)
        if self.is_1d and np.isnan(values).all():
            raise CaseError("the line misses the region. Choose another with --cut")
        return values.reshape(len(values), -1) if self.is_1d else values[0]

    def _add_phase_shift(self) -> None:
        """Under 1 - cos(u + θ) the phase is u + θ. A step of θ by whole turns is no fluxon."""
        if (shift := phase_shift(self.case, self._parts[0])) is not None:
            axis, self.label = self._along + 1, r"$\sin(u + \theta)$"
            self._shift = np.unwrap(np.nan_to_num(shift[self._layers]), axis=axis)
            gain = np.diff(self._shift.take([0, -1], axis), axis=axis)
            self._winding = 2 * np.pi * np.rint(gain / (2 * np.pi))

    def _bands(self, cut: Cut | None) -> list[Part]:
        """Return the parts in which a frame is read, from the lowest y up."""
        y, x = self._axes
        whole = [slice(0, y.nodes.size), slice(0, x.nodes.size)]
        if cut:
            whole["yx".index(cut.axis)] = slice(cut.node, cut.node + 1)
            return [(whole[0], whole[1])]
        # phi is evaluated on the whole grid, which has stride² nodes for each saved one.
        row = self.case.layers * x.nodes.size * self.case.output.stride**2
        height = max(_BAND_NODES // (row * y.block), 1) * y.block
        starts = range(0, y.nodes.size, height)
        return [(slice(start, min(start + height, y.nodes.size)), whole[1]) for start in starts]

    def _at_nodes(self, frame: int, part: Part) -> Array:
        """Return the values in this part, indexed [layer, y, x]."""
        if self.name == "energy":
            return self._energy(frame, part)
        values = self._read(_NEEDS[self.name] or self.name, frame, self._layers, part)
        if self.name != "gradient":
            return values + self._shift if self.name == "fluxons" else values
        axes = [self._along] if self.is_1d else [0, 1]
        pairs = (self._slopes(values, frame, self._layers, part, axis) for axis in axes)
        slopes = [(before + after) / 2 for before, after in pairs]
        return slopes[0] if self.is_1d else np.hypot(slopes[0], slopes[1])

    def _energy(self, frame: int, part: Part) -> Array:
        """A layer's share of the gradient energy depends on the slopes of all layers."""
        every = slice(None)
        u, v = (self._read(name, frame, every, part) for name in "uv")
        band = self._materials.band(part, float(self.time[frame]))
        slopes = (s for axis in (0, 1) for s in self._slopes(u, frame, every, part, axis))
        # Each edge gives half of its energy to either end.
        squared = band["alpha"] * sum(s * self._materials.coupled(s) for s in slopes) / 2
        potential = self._materials.potential_energy(band, u)
        return np.asarray(sum(energy_densities(band["inertia"], v, squared, potential)))[
            self._layers
        ]

    def _slopes(self, u: Array, frame: int, layers: slice, part: Part, axis: int) -> list[Array]:
        """Return those of the edges before and after each node of `u`, along y (0) or x (1)."""
        own, shape = part[axis], [(-1, 1), (-1,)][axis]
        index, places, turns = self._axes[axis].neighbours(own)

        def beside(node: int) -> Array:
            if own.start <= node < own.stop:
                return u.take([node - own.start], axis + 1)
            line = slice(node, node + 1)
            return self._read("u", frame, layers, (part[0], line) if axis else (line, part[1]))

        padded = np.concatenate([beside(int(index[0])), u, beside(int(index[-1]))], axis + 1)
        padded += self._axes[axis].jumps(layers) * turns.reshape(shape)
        edges = np.diff(padded, axis=axis + 1) / np.diff(places).reshape(shape)
        pair = [edges[..., :-1], edges[..., 1:]] if axis else [edges[:, :-1], edges[:, 1:]]
        if self.case.domain.region is None:
            return pair
        # An edge that leaves the region takes the slope of the opposite one.
        return [np.where(np.isnan(a), np.nan_to_num(b), a) + 0 * u for a, b in (pair, pair[::-1])]

    def _read(self, name: str, frame: int, layers: slice, part: Part) -> Array:
        frames = self._frames[name]
        values = frames[(frame, layers, *part)] if self.case.stack else frames[(frame, *part)][None]
        return np.asarray(values, np.float64)
