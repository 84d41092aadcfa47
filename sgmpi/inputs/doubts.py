"""What a run should say about its `domain.region`, from what each block has seen of it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Block
from sgmpi.inputs.region import Region
from sgmpi.inputs.thin import ThinPart, has_flux_through_edge, thinnest_part, warning_about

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


def doubts_of(
    case: Case, region: Region, block: Block, cells: Array, faces: tuple[Array, Array]
) -> Doubts:
    """Look at a block, given the shares of its own cells and of their faces along x and y."""
    along_x, along_y = faces
    around: Any = (cells, along_x[:, :-1], along_x[:, 1:], along_y[:-1], along_y[1:])
    is_cut = (np.minimum.reduce(around) < 1) & (np.maximum.reduce(around) > 0)
    thinnest = None
    with suppress(CaseError):  # A formula needs to be finite only at the samples of the cells.
        thinnest = thinnest_part(case, region, block, is_cut)
    turns = [(np.diff(along_x, axis=1) != 0) & is_cut, (np.diff(along_y, axis=0) != 0) & is_cut]
    counts = (int(np.sum(is_counted)) for is_counted in (turns[0] | turns[1], turns[0] & turns[1]))
    return Doubts(region.warning, thinnest, region.pixel, *counts)


def region_warnings(case: Case, blocks: Sequence[Doubts]) -> list[str]:
    """Return the warnings for the whole grid."""
    thinnest = min((block.thinnest for block in blocks if block.thinnest), default=None)
    found = [blocks[0].about_file, thinnest and warning_about(thinnest, case)]
    return [warning for warning in (*found, _staircase(case, blocks)) if warning]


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
