"""The nodes, edges and sides of a case, with the weights that a width or a region gives them."""

from typing import NamedTuple

import numpy as np

SIDES = {"left": np.s_[:, 0], "right": np.s_[:, -1], "bottom": np.s_[0, :], "top": np.s_[-1, :]}
ACROSS = {"left": 0, "right": 0, "bottom": 1, "top": 1}
SAMPLES = (np.arange(16) + 0.5) / 16 - 0.5


def evaluate(value, x, y, t=0.0):
    """Return a number or an expression of the case at these points."""
    zeros = np.zeros(np.broadcast(x, y).shape)
    return zeros + (value if isinstance(value, float) else value.bind(x, y)(t))


def ratio(above, below):
    """Divide, with 0 wherever `below` is 0."""
    return above * (below != 0) / np.where(below != 0, below, 1)


def folded(points, axis):
    """Bring points back that lie beyond an end: round a periodic axis, or mirrored at a wall."""
    if axis.periodic:
        return axis.start + (points - axis.start) % (axis.stop - axis.start)
    return axis.stop - np.abs(axis.stop - axis.start - np.abs(points - axis.start))


def spans(axis):
    """Return the length of axis that each node owns."""
    lengths = np.full(axis.nodes, axis.h)
    if not axis.periodic:
        lengths[[0, -1]] /= 2
    return lengths


class Edges(NamedTuple):
    """The edges along one axis. Each is stored at the node that it leaves toward higher x or y."""

    direction: int
    """0 for x and 1 for y."""
    h: float
    middle: tuple
    weight: np.ndarray
    """w_e, which is 0 where the edge would leave the box."""
    jump: np.ndarray

    def ahead(self, field):
        """Return the field at each edge's far end."""
        return np.roll(field, -1, 1 - self.direction)

    def behind(self, on_edges):
        """Return, for each node, the value on the edge that arrives there."""
        return np.roll(on_edges, 1, 1 - self.direction)

    def slope(self, u):
        return (self.ahead(u) + self.jump - u) / self.h

    def net_outflow(self, flux):
        """Return w div(flux)."""
        through_face = self.weight / self.h * flux
        return through_face - self.behind(through_face)


class Shape:
    def __init__(self, case):
        self.case, self.axes = case, (case.x, case.y)
        self.x, self.y = np.meshgrid(case.x.coordinates(), case.y.coordinates())
        self.spans = np.meshgrid(spans(case.x), spans(case.y))
        self.edges = [self._edges(direction) for direction in range(case.dimensions)]
        self.lengths = {name: self._side_lengths(name) for name in case.sides}
        """ℓ, the length of a side that each node owns."""
        self.w = self._node_weights()
        self.inside = self.w > 0

    def at(self, value, t=0.0):
        return evaluate(value, self.x, self.y, t)

    def cut_areas(self):
        """Return the area of each node's cell that lies inside the region."""
        return self.spans[0] * self.spans[1] * self._share(self.x, self.y, SAMPLES, SAMPLES)

    def edge_normal(self):
        """Return ∫ n ds over the region's edge in each cell: what closes the cell's open faces."""
        normal = [-edges.net_outflow(1.0) for edges in self.edges]
        for name, length in self.lengths.items():
            normal[ACROSS[name]] += length if name in ("left", "bottom") else -length
        return normal

    def _share(self, x, y, offsets_x=(0.0,), offsets_y=(0.0,)):
        """Return the mean of the width, or of the region's mask, over samples round each point.

        The offsets are in spacings.
        """
        domain, (along_x, along_y) = self.case.domain, self.axes
        x = x[..., None, None] + along_x.h * np.array(offsets_x)
        y = y[..., None, None] + along_y.h * np.array(offsets_y)[:, None]
        x = folded(x, along_x) if len(offsets_x) > 1 else x
        y = folded(y, along_y) if len(offsets_y) > 1 else y
        if domain.region is not None:
            return (evaluate(domain.region, x, y) != 0).mean((-2, -1))
        return evaluate(1.0 if domain.width is None else domain.width, x, y).mean((-2, -1))

    def _face_lengths(self, direction, x, y):
        """Return the open length of the faces that cross an axis at these points."""
        offsets = {"offsets_x" if direction else "offsets_y": SAMPLES}
        return self.spans[1 - direction] * self._share(x, y, **offsets)

    def _edges(self, direction):
        axis, middle = self.axes[direction], [self.x, self.y]
        is_last = middle[direction] == middle[direction].max()
        middle[direction] = folded(middle[direction] + axis.h / 2, axis)
        weight = axis.h * self._face_lengths(direction, *middle) * (axis.periodic | ~is_last)
        return Edges(direction, axis.h, tuple(middle), weight, axis.jump * is_last)

    def _side_lengths(self, name):
        lengths = np.zeros(self.x.shape)
        lengths[SIDES[name]] = self._face_lengths(ACROSS[name], self.x, self.y)[SIDES[name]]
        return lengths

    def _node_weights(self):
        if self.case.domain.region is None:
            return self.spans[0] * self.spans[1] * self._share(self.x, self.y, (-0.25, 0.25))
        stiffness = sum((e.weight + e.behind(e.weight)) / e.h**2 for e in self.edges)
        sliver = stiffness / sum(8 / e.h**2 for e in self.edges)
        return np.maximum(self.cut_areas(), sliver)
