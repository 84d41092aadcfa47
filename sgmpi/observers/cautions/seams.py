"""Whether u joins up where a periodic axis closes."""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from sgmpi.model.equation import Model
from sgmpi.model.state import State

_TORN = 2
"""A tear is so many times the largest step between any other two nodes along the axis."""
_NEAR = 0.25
"""In turns: the tails of a kink in a short box fall short of a whole turn."""


def torn_seam(model: Model, state: State) -> str | None:
    """A caution that names the jump which u has. Collective."""
    grid, layout = model.grid, model.layout
    for name, part in zip("xy", grid.parts, strict=False):
        if not part.axis.periodic or part.axis.nodes < 3:
            continue
        window = layout.window(1)
        across = (layout.owned[0], window[1]) if name == "x" else (window[0], layout.owned[1])
        u = state.u[across]
        if model.outside is not None and model.share is not None:
            u = np.where(np.broadcast_to(model.share, state.u.shape)[across] > 0, u, np.nan)
        # Of the edges into each node, and out of the last.
        steps = np.diff(u if name == "x" else u.T, axis=1)
        is_first, is_last = part.start == 0, part.start + part.size == part.axis.nodes
        inner = steps[:, is_first : steps.shape[1] - is_last]
        tear = steps[:, -1] - steps[:, -2] if is_last else np.zeros(0)
        found = np.array(
            [np.fmax.reduce(v, None, initial=0.0) for v in (tear, -tear, abs(inner), abs(u))]
        )
        grid.comm.Allreduce(MPI.IN_PLACE, found, op=MPI.MAX)
        up, down, largest, size = found.tolist()
        if max(up, down) > _TORN * largest + 1e-9 * size:
            return _caution(model, name, part.axis.jump, up if up > down else -down)
    return None


def _caution(model: Model, name: str, jump: float, tear: float) -> str:
    tear = jump if math.isclose(jump, tear) else tear
    turns = (jump - tear) / (2 * math.pi)
    whole = round(turns)
    cure = f"Make u periodic, or set boundary.{name} = "
    if model.potential is None and abs(turns - whole) < _NEAR and abs(tear) > math.pi:
        value = f'{{periodic_jump = "{2 * whole}*pi"}}' if whole else '"periodic"'
        cure = f"Set boundary.{name} = {value}"
    else:
        cure += f"{{periodic_jump = {jump - tear:.4g}}} if the potential repeats over that"
    return (
        f"the initial u is torn by {abs(tear):.3g} where the periodic {name} axis closes, since it "
        f"rises by {jump - tear:.3g} along it, and periodic_jump is {jump:.3g}. {cure}"
    )
