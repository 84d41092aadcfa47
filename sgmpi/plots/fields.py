"""u, v and what follows from them, frame by frame and at no more points than a picture has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sgmpi.case import Array, Axis
from sgmpi.errors import CaseError
from sgmpi.model.stencil import stretching
from sgmpi.model.terms import energy_densities
from sgmpi.output.results import Frames, StoredRun
from sgmpi.plots.materials import SavedMaterials

MOST_POINTS = 1000
"""Along each axis. A finer frame is averaged over blocks, so that no thin front is missed."""

_BAND_NODES = 1_000_000
_NEEDS = {"u": "u", "sine": "u", "gradient": "u", "v": "v", "energy": "uv"}
_LABELS = {"u": "$u$", "v": "$v = u_t$", "sine": r"$\sin(u/2)$", "energy": "energy density"}


@dataclass(frozen=True)
class _Line:
    """The saved nodes along one axis, and the points at which they are drawn."""

    axis: Axis
    nodes: Array

    @property
    def block(self) -> int:
        return -(-self.nodes.size // MOST_POINTS)

    @property
    def is_closed(self) -> bool:
        """Whether a last point repeats the first, so that the picture spans the domain."""
        return self.axis.periodic or self.nodes.size == 1

    def points(self) -> Array:
        centres = _block_means(self.nodes, self.block, 0)
        if self.is_closed:
            return np.append(centres, centres[0] + self.axis.stop - self.axis.start)
        return centres

    def neighbours(self, start: int, stop: int) -> tuple[NDArray[np.int_], Array, Array]:
        """Index, position and offset in u of the nodes from start - 1 to stop, both included."""
        index, size = np.arange(start - 1, stop + 1), self.nodes.size
        if self.is_closed:
            turns, index = np.divmod(index, size)
            length = self.axis.stop - self.axis.start
            return index, self.nodes[index] + turns * length, turns * self.axis.jump
        # A mirrored node repeats the slope of the one edge that an end node has.
        index = size - 1 - np.abs(size - 1 - np.abs(index))
        return index, self.nodes[index], np.zeros(index.size)


class Field:
    """One of u, v, sine (of u/2), energy (its density) and gradient (u_x in 1D, else |∇u|)."""

    def __init__(self, run: StoredRun, name: str) -> None:
        if missing := [field for field in _NEEDS[name] if getattr(run, field) is None]:
            raise CaseError(
                f"this plot needs {missing[0]}, which output.fields left out of {run.path}. "
                "Choose another --kind, or run again with both fields"
            )
        self.name, self.case, self.time = name, run.case, run.time
        self.is_1d = run.case.dimensions == 1
        self.label = _LABELS.get(name, "$u_x$" if self.is_1d else r"$|\nabla u|$")
        self._frames: dict[str, Frames] = {field: getattr(run, field) for field in _NEEDS[name]}
        self._x, self._y = _Line(run.case.x, run.x), _Line(run.case.y, run.y)
        self.x, self.y = self._x.points(), self._y.points()
        # phi is evaluated on the whole grid, which has stride² nodes for each saved one.
        height = _BAND_NODES // (run.case.x.nodes * run.case.output.stride * self._y.block)
        height, ny = max(height, 1) * self._y.block, run.y.size
        self._bands = [(start, min(start + height, ny)) for start in range(0, ny, height)]
        if name == "energy":
            self._materials = SavedMaterials(run, self._bands)

    def __getitem__(self, frame: int) -> Array:
        """Indexed [y, x], at the points `self.y` and `self.x`."""
        bands = (self._at_nodes(frame, *band) for band in self._bands)
        means = [_block_means(_block_means(b, self._y.block, 0), self._x.block, 1) for b in bands]
        values = np.concatenate(means)
        for axis, line in enumerate((self._y, self._x)):
            if line.is_closed:
                jump = line.axis.jump if self.name in ("u", "sine") else 0.0
                values = np.concatenate([values, values.take([0], axis) + jump], axis)
        return np.sin(values / 2) if self.name == "sine" else values

    def _at_nodes(self, frame: int, start: int, stop: int) -> Array:
        if self.name not in ("gradient", "energy"):
            return self._read(_NEEDS[self.name], frame, start, stop)
        u = self._read("u", frame, start, stop)
        left, right, below, above = self._slopes(u, frame, start, stop)
        if self.name == "gradient":
            u_x, u_y = (left + right) / 2, (below + above) / 2
            return u_x if self.is_1d else np.hypot(u_x, u_y)
        band = self._materials.band(start, stop, float(self.time[frame]))
        squared = 2 * band["alpha"] * (stretching([(left, right)]) + stretching([(below, above)]))
        v, potential = (
            self._read("v", frame, start, stop),
            self._materials.potential_energy(band, u),
        )
        return sum(energy_densities(band["inertia"], v, squared, potential))

    def _slopes(self, u: Array, frame: int, start: int, stop: int) -> tuple[Array, ...]:
        """Of the edges to the left of, right of, below and above each node."""
        columns, x, jumps = self._x.neighbours(0, u.shape[1])
        along_x = np.diff(u.take(columns, 1) + jumps, axis=1) / np.diff(x)
        rows, y, jumps = self._y.neighbours(start, stop)
        first, last = (self._read("u", frame, int(row), int(row) + 1) for row in rows[[0, -1]])
        padded = np.concatenate([first, u, last]) + jumps[:, None]
        along_y = np.diff(padded, axis=0) / np.diff(y)[:, None]
        pairs = (along_x[:, :-1], along_x[:, 1:]), (along_y[:-1], along_y[1:])
        if self.case.domain.region is None:
            return *pairs[0], *pairs[1]
        # An edge that leaves the region takes the slope of the opposite one.
        both = [pair[::step] for pair in pairs for step in (1, -1)]
        return tuple(np.where(np.isnan(a), np.nan_to_num(b), a) + 0 * u for a, b in both)

    def _read(self, name: str, frame: int, start: int, stop: int) -> Array:
        return np.asarray(self._frames[name][frame, start:stop], np.float64)


def _block_means(values: Array, size: int, axis: int) -> Array:
    if size == 1:
        return values
    starts = np.arange(0, values.shape[axis], size)
    is_inside = ~np.isnan(values)
    counts = np.add.reduceat(is_inside * 1.0, starts, axis)
    sums = np.add.reduceat(np.where(is_inside, values, 0.0), starts, axis)
    return sums / np.where(counts > 0, counts, np.nan)
