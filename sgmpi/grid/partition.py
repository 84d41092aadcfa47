"""How many ranks go along each axis. Chosen here, since a DMDA that cannot be split hangs."""

from __future__ import annotations

import math

from sgmpi.case import Case
from sgmpi.errors import CaseError

_THIN = 1.5
"""Strips are thin if their edges are so many times as long as those of a few ranks fewer."""
_KEPT, _MOST_SPARED = 0.85, 64
"""A count that is advised keeps this share of the ranks, and gives up no more than so many."""


def choose_partition(nx: int, ny: int, ranks: int, reach: int = 1) -> tuple[int, int]:
    """Ranks along x and y, for blocks with the shortest edges. Ties keep rows long.

    No block is narrower than the stencil's `reach`.
    """
    splits = _splits(nx, ny, ranks, reach)
    if not splits:
        most = next(p for p in range(min(ranks, nx * ny), 0, -1) if _splits(nx, ny, p, reach))
        wide = f", as space order {2 * reach} needs blocks {reach} nodes wide" * (reach > 1)
        raise CaseError(
            f"a grid of {nx} x {ny} nodes cannot be split among {ranks} ranks{wide}. "
            f"Use {most} (the largest count below that works), or a finer grid"
        )
    return min(splits, key=lambda split: (nx * split[1] + ny * split[0], split[0]))


def partition_of(case: Case, ranks: int) -> tuple[int, int]:
    if case.is_point and ranks > 1:
        raise CaseError(
            f"a point junction has one node, which {ranks} ranks cannot share. Run it on 1 rank; "
            "sweep and threshold share their runs among any number"
        )
    return choose_partition(case.x.nodes, case.y.nodes, ranks, case.scheme.reach)


def thin_strips(case: Case, ranks: int) -> list[str]:
    """Warn if a few ranks fewer would give blocks with far shorter edges, as below a prime."""
    nx, ny, reach = case.x.nodes, case.y.nodes, case.scheme.reach
    fewer = range(ranks - 1, max(math.ceil(_KEPT * ranks), ranks - _MOST_SPARED) - 1, -1)
    blocks = {n: largest_block(nx, ny, n, reach) for n in fewer if _splits(nx, ny, n, reach)}
    width, height = largest_block(nx, ny, ranks, reach)
    shortest = min(map(sum, blocks.values()), default=math.inf)
    if width + height < _THIN * shortest:
        return []
    count = next(n for n, block in blocks.items() if sum(block) <= 1.1 * shortest)
    return [
        f"{ranks} ranks can split the grid only into thin strips of {width} x {height} nodes, "
        f"whose long edges make the messages large. Use {count} ranks, which get blocks of "
        f"{blocks[count][0]} x {blocks[count][1]}"
    ]


def block_sizes(nodes: int, ranks: int) -> list[int]:
    """Nodes of each block along one axis, the larger ones first."""
    return [nodes // ranks + (k < nodes % ranks) for k in range(ranks)]


def largest_block(nx: int, ny: int, ranks: int, reach: int = 1) -> tuple[int, int]:
    px, py = choose_partition(nx, ny, ranks, reach)
    return -(-nx // px), -(-ny // py)


def check_indices(
    nx: int, ny: int, ranks: int, method: str | None, limit: int, reach: int = 1
) -> None:
    """Refuse a grid that PETSc cannot number with indices up to `limit`."""
    cure = "a PETSc built with 64-bit indices"
    if nx * ny > limit:
        raise CaseError(
            f"a grid of {nx} x {ny} nodes is beyond PETSc's index range of {limit:,}. "
            f"Use a coarser grid, or {cure}"
        )
    width, height = largest_block(nx, ny, ranks, reach)
    # Matrix entries, or nodes with the deepest halo.
    entries = (width + 144) * (height + 48 * (ny > 1))
    if method == "cg-amg":
        entries = max(entries, (1 + 4 * reach) * width * height)
    if entries > limit:
        raise CaseError(
            f"a block of {width} x {height} nodes is beyond PETSc's index range for one rank. "
            f"Use more ranks, or {cure}"
        )


def _splits(nx: int, ny: int, ranks: int, reach: int) -> list[tuple[int, int]]:
    along_x, most_y = range(1, min(nx // reach, ranks) + 1), max(1, ny // reach)
    return [(px, ranks // px) for px in along_x if ranks % px == 0 and ranks // px <= most_y]
