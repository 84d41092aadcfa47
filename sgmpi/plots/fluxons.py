"""The centres of fluxons, marked on a map across the layers of a stack."""

from __future__ import annotations

from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.plots.planes import Plane

_MOST_ALONG, _MOST_LAYERS = 80, 100
"""With more centres in a layer, or more layers in view, the dots would hide the map."""


def centres_of(x: Array, u: Array) -> tuple[Array, Array, Array]:
    """Return the place, the layer and the sign of each crossing of u = π, modulo 2π."""
    turns = (u - np.pi) / (2 * np.pi)
    whole = np.floor(turns)
    layer, left = np.nonzero(np.abs(np.diff(whole)) > 0)
    before, after = turns[layer, left], turns[layer, left + 1]
    share = (np.floor(np.maximum(before, after)) - before) / (after - before)
    return x[left] + share * np.diff(x)[left], layer.astype(float), np.sign(after - before)


def mark_fluxons(axes: Any, plane: Plane, u: Array) -> None:
    """Draw a black dot for each fluxon, and a white one for each antifluxon."""
    along, across = (plane.y, plane.x) if plane.is_swapped else (plane.x, plane.y)
    x, layer, sign = centres_of(along.points, u[across.chosen, along.chosen])
    crowding = max(
        np.bincount(layer.astype(int)).max(initial=0) / _MOST_ALONG, across.length / _MOST_LAYERS
    )
    if crowding <= 1:
        places = (x, layer + across.chosen.start)[:: -1 if plane.is_swapped else 1]
        size = min(1.3 / crowding, 6.5)
        faces, edges = (np.where(s > 0, "black", "white") for s in (sign, -sign))
        axes.scatter(*places, size**2, faces, edgecolors=edges, linewidths=size / 8, zorder=3)
