"""Whether u joins up where a periodic axis closes."""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from sgmpi.case import Array
from sgmpi.case.formulas.potential import is_sine
from sgmpi.grid.blocks import AxisPart
from sgmpi.model.equation import Model
from sgmpi.model.state import State

TORN = 2
"""A tear is so many times the largest step between any other two nodes along the axis."""
_NEAR = 0.25
"""In turns: the tails of a kink in a short box fall short of a whole turn."""
_BAND = 1 << 17
"""So many nodes are looked at together: copies of the whole block would double the memory."""


def torn_seam(model: Model, state: State) -> str | None:
    """A caution that names the jump which u has. Collective."""
    grid, layout = model.grid, model.layout
    share = 1.0 if model.outside is None or model.share is None else model.share
    fields = [
        layout.nodes_of(field, 1).reshape(layout.layers, -1, layout.columns + 2)
        for field in (state.u, np.broadcast_to(share, state.u.shape))
    ]
    rows = np.s_[1:-1] if grid.dimensions == 2 else np.s_[:]
    for name, part in zip("xy", grid.parts, strict=False):
        if not part.axis.periodic or part.axis.nodes < 3:
            continue
        found = np.zeros((layout.layers, 4))
        for of_layer, *layer in zip(found, *fields, strict=True):
            lines, inside = (a[rows] if name == "x" else a[:, 1:-1].T for a in layer)
            count = max(1, _BAND // lines.shape[1])
            for band in (slice(first, first + count) for first in range(0, len(lines), count)):
                u = np.where(inside[band] > 0, lines[band], np.nan)
                np.fmax(of_layer, _extremes(u, part), of_layer)
        grid.comm.Allreduce(MPI.IN_PLACE, found, op=MPI.MAX)
        for k, (up, down, largest, size) in enumerate(found.tolist()):
            if max(up, down) > TORN * largest + 1e-9 * size:
                caution = _caution(
                    model, name, part.axis.in_layer(k).jump, up if up > down else -down
                )
                return f"in layer {k}, {caution}" if model.case.stack else caution
    return None


def _extremes(u: Array, part: AxisPart) -> list[float]:
    """Of lines along the axis: the tear upward and downward, the largest other step, and |u|."""
    steps = np.diff(u, axis=1)  # Of the edges into each node, and out of the last.
    is_first, is_last = part.start == 0, part.start + part.size == part.axis.nodes
    inner = steps[:, is_first : steps.shape[1] - is_last]
    tear = steps[:, -1] - steps[:, -2] if is_last else np.zeros(0)
    return [np.fmax.reduce(v, None, initial=0.0) for v in (tear, -tear, abs(inner), abs(u))]


def _caution(model: Model, name: str, jump: float, tear: float) -> str:
    tear = jump if math.isclose(jump, tear) else tear
    turns = (jump - tear) / (2 * math.pi)
    whole = round(turns)
    cure = f"Make u periodic, or set boundary.{name} = "
    if (
        is_sine(model.case.equation.potential)
        and abs(turns - whole) < _NEAR
        and abs(tear) > math.pi
    ):
        value = f'{{periodic_jump = "{2 * whole}*pi"}}' if whole else '"periodic"'
        cure = f"Set boundary.{name} = {value}"
    else:
        cure += f"{{periodic_jump = {jump - tear:.4g}}} if the potential repeats over that"
    return (
        f"the initial u is torn by {abs(tear):.3g} where the periodic {name} axis closes, since it "
        f"rises by {jump - tear:.3g} along it, and periodic_jump is {jump:.3g}. {cure}"
    )
