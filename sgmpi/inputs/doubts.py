"""What a run should say about its `domain.region`, from what each block has seen of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case, SideName
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Block
from sgmpi.inputs.region import Region
from sgmpi.inputs.thin import ThinPart, has_flux_through_edge, thinnest_part, warning_about
from sgmpi.model.medium import PLACES

_PIXELS_PER_CELL = 4
"""Along each axis. With so many, the edge of a disc is within 1% of its length."""
_FEW_STEPS, _STEPS_PER_PIXEL = 12, 0.04
"""An edge with no more corners than either is taken to be drawn along the axes on purpose."""


class Doubts(NamedTuple):
    """The findings of one block."""

    about_file: str | None = None
    thinnest: ThinPart | None = None
    pixel: float = 0.0
    """The longer side of an array's pixels, in cells."""
    edge_cells: int = 0
    corners: int = 0
    """The cells of the edge in which it runs along neither axis."""
    sides_reached: frozenset[str] = frozenset()
    sides_in_cells: frozenset[str] = frozenset()
    """The sides that the region touches, and those whose nodes have some of it in their cells."""


def doubts_of(
    case: Case,
    region: Region,
    block: Block,
    cells: Array,
    faces: tuple[Array, Array],
    sides: Mapping[SideName, Array],
) -> Doubts:
    """Look at a block, given the shares of its own cells, of their faces, and of the sides."""
    along_x, along_y = faces
    around: Any = (cells, along_x[:, :-1], along_x[:, 1:], along_y[:-1], along_y[1:])
    is_cut = (np.minimum.reduce(around) < 1) & (np.maximum.reduce(around) > 0)
    thinnest = None
    with suppress(CaseError):  # A formula needs to be finite only at the samples of the cells.
        thinnest = None if case.domain.lattice else thinnest_part(case, region, block, is_cut)
    turns = [(np.diff(along_x, axis=1) != 0) & is_cut, (np.diff(along_y, axis=0) != 0) & is_cut]
    edge_cells, corners = int(np.sum(turns[0] | turns[1])), int(np.sum(turns[0] & turns[1]))
    reached = frozenset(name for name, share in sides.items() if share.any())
    in_cells = set()
    for name in sides:
        axis, end = PLACES[name]
        part = block[1 - axis]
        has_side = part.stop == case.axes[axis].nodes if end else part.start == 0
        if has_side and cells.take(-end, axis=1 - axis).any():
            in_cells.add(name)
    return Doubts(
        region.warning, thinnest, region.pixel, edge_cells, corners, reached, frozenset(in_cells)
    )


def region_warnings(case: Case, blocks: Sequence[Doubts]) -> list[str]:
    """Return the warnings for the whole grid."""
    thinnest = min((block.thinnest for block in blocks if block.thinnest), default=None)
    found = [blocks[0].about_file, thinnest and warning_about(thinnest, case)]
    found += [_held_across_gap(case, blocks), _staircase(case, blocks)]
    return [warning for warning in found if warning]


def _held_across_gap(case: Case, blocks: Sequence[Doubts]) -> str | None:
    """Return a warning if a side's value of u holds a region that ends just short of the side."""
    names = [
        name
        for name, side in case.sides.items()
        if side.kind == "dirichlet"
        and any(name in block.sides_in_cells for block in blocks)
        and not any(name in block.sides_reached for block in blocks)
    ]
    if not names:
        return None
    return (
        f"domain.region does not reach the {' or '.join(names)} side, but comes within half a "
        "cell, so the value of u there holds it. Extend the region to that side, or give the side "
        "du_dn = 0"
    )


def _staircase(case: Case, blocks: Sequence[Doubts]) -> str | None:
    """Return a warning if coarse pixels make a slanted edge, and so its flux, too long."""
    pixel, corners = blocks[0].pixel, sum(block.corners for block in blocks)
    pixels = sum(block.edge_cells for block in blocks) / max(1.0, pixel)
    is_coarse = pixel * _PIXELS_PER_CELL > 1.05
    is_slanted = corners > max(_FEW_STEPS, _STEPS_PER_PIXEL * pixels)
    if not (has_flux_through_edge(case) and is_coarse and is_slanted):
        return None
    nx, ny = (_PIXELS_PER_CELL * axis.cells + (not axis.periodic) for axis in case.axes)
    return (
        "the pixels of domain.region make its edge a staircase, which is longer than the edge "
        "that they show, so boundary.edge.du_dn lets in too much. Give a finer image or array, "
        f"of at least {nx} x {ny} pixels, with resample = true; or give a formula"
    )
