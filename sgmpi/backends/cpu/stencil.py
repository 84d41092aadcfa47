"""The operator div(c ∇) of model/operator.py, applied to a Vector of nodes."""

from __future__ import annotations

from typing import Any

from sgmpi.jit.compiling import by_type, inline
from sgmpi.jit.vectors import load, load_beside, prefetch
from sgmpi.model.operator import Coupled, Edges


@by_type
def laplacian(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
    """Apply the stencil to the Vector `centre` of f, which lies at the offset `at`."""

    def uniform(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
        if len(stencil.x) > 1:  # The fewest operations. A uniform f then gives 0 only to round-off.
            return _weighted(stencil, f, at, 0.0, 0.0) - stencil.diagonal * centre
        return _weighted(stencil, f, at, 0.0, centre + centre)

    return {Edges: _fluxes, Coupled: _from_slab}.get(stencil.instance_class, uniform)


@by_type
def exact_laplacian(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
    """Apply the stencil to the differences along the edges, which keeps the digits of a large f.

    With a `centre` of 0.0 it gives the part off the diagonal.
    """

    def uniform(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
        return _weighted(stencil, f, at, centre, 0.0)

    return {Edges: _fluxes, Coupled: _from_slab}.get(stencil.instance_class, uniform)


def _from_slab(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
    return load(stencil.slab, at - stencil.first[0])


def _fluxes(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
    (west, east, south, north), c = _nearest(stencil, f, at, centre), _edges(stencil, at)
    return stencil.scale * (c[0] * west + c[1] * east + c[2] * south + c[3] * north)


@by_type
def fetch_stencil(stencil: Any, at: Any) -> Any:
    """Ask memory for what the stencil itself will need there."""

    def by_edge(stencil: Any, at: Any) -> None:
        prefetch(stencil.east, at)
        prefetch(stencil.north, at)

    return by_edge if stencil.instance_class is Edges else lambda stencil, at: None


@inline
def _edges(stencil: Edges, at: int) -> Any:
    east, north, at = stencil.east, stencil.north, at + stencil.shift
    return load(east, at - 1), load(east, at), load(north, at + stencil.below[0]), load(north, at)


@by_type
def _weighted(stencil: Any, f: Any, at: Any, from_each: Any, from_pair: Any) -> Any:
    """Sum the neighbours with their weights, after subtracting from each and from each pair.

    Subtracting 0.0 compiles to nothing. Opposite neighbours are added first, so that a mirrored or
    wrapped ghost gets exactly the value that its owner computes.
    """

    def five_point(stencil: Any, f: Any, at: Any, from_each: Any, from_pair: Any) -> Any:
        west, east, south, north = _nearest(stencil, f, at, from_each)
        along_x = stencil.x[0] * ((west + east) - from_pair)
        return along_x + stencil.y[0] * ((south + north) - from_pair)

    def wide(stencil: Any, f: Any, at: Any, from_each: Any, from_pair: Any) -> Any:
        west, east, south, north = _differences(stencil, 0, f, at, from_each)
        along_x = stencil.x[0] * ((west + east) - from_pair)
        result = along_x + stencil.y[0] * ((south + north) - from_pair)
        for k in range(1, len(stencil.x)):
            west, east, south, north = _differences(stencil, k, f, at, from_each)
            result += stencil.x[k] * ((west + east) - from_pair)
            result += stencil.y[k] * ((south + north) - from_pair)
        return result

    return five_point if len(stencil[0]) == 1 else wide  # The first compiles much sooner.


@by_type
def gradient_squared(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
    """Return c |∇f|². Each edge gives half of its share to either end."""

    def uniform(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
        result = 0.0 * centre
        for k in range(len(stencil.x)):
            west, east, south, north = _differences(stencil, k, f, at, centre)
            result += stencil.x[k] * (west * west + east * east)
            result += stencil.y[k] * (south * south + north * north)
        return 0.5 * result

    def by_edge(stencil: Any, f: Any, at: Any, centre: Any) -> Any:
        (west, east, south, north), c = _nearest(stencil, f, at, centre), _edges(stencil, at)
        along_x = c[0] * (west * west) + c[1] * (east * east)
        return (0.5 * stencil.scale) * (along_x + c[2] * (south * south) + c[3] * (north * north))

    return {Edges: by_edge, Coupled: _from_slab}.get(stencil.instance_class, uniform)


@by_type
def edge_of(stencil: Any, k: Any, side: Any, f: Any, at: Any) -> Any:
    """Return the weight of the edge of k + 1 cells to the west, east, south or north.

    The second value is f's rise along that edge.
    """

    def uniform(stencil: Any, k: Any, side: Any, f: Any, at: Any) -> Any:
        return stencil.x[k] if side < 2 else stencil.y[k], _rise(stencil, k, side, f, at)

    def by_edge(stencil: Any, k: Any, side: Any, f: Any, at: Any) -> Any:
        return stencil.scale * _edges(stencil, at)[side], _rise(stencil, k, side, f, at)

    return by_edge if stencil.instance_class is Edges else uniform


@inline
def _rise(stencil: Any, k: int, side: int, f: Any, at: int) -> Any:
    return load(f, at + (-k - 1, k + 1, stencil.below[k], stencil.above[k])[side]) - load(f, at)


@inline
def _nearest(stencil: Any, f: Any, at: int, centre: Any) -> Any:
    west, east = load(f, at - 1) - centre, load(f, at + 1) - centre
    south, north = load(f, at + stencil.below[0]), load(f, at + stencil.above[0])
    return west, east, south - centre, north - centre


@inline
def _differences(stencil: Any, k: int, f: Any, at: int, centre: Any) -> Any:
    west, east = load_beside(f, at, stencil.below)
    return (
        west[k] - centre,
        east[k] - centre,
        load(f, at + stencil.below[k]) - centre,
        load(f, at + stencil.above[k]) - centre,
    )
