"""How many ranks go along each axis. Chosen here, since a DMDA that cannot be split hangs."""

from __future__ import annotations

from sgmpi.errors import CaseError


def choose_partition(nx: int, ny: int, ranks: int) -> tuple[int, int]:
    """Ranks along x and y, for blocks with the shortest edges. Ties keep rows long."""
    splits = _splits(nx, ny, ranks)
    if not splits:
        most = next(p for p in range(min(ranks, nx * ny), 0, -1) if _splits(nx, ny, p))
        raise CaseError(
            f"a grid of {nx} x {ny} nodes cannot be split among {ranks} ranks. "
            f"Use {most} (the largest count below that works), or a finer grid"
        )
    return min(splits, key=lambda split: (nx * split[1] + ny * split[0], split[0]))


def block_sizes(nodes: int, ranks: int) -> list[int]:
    """Nodes of each block along one axis, the larger ones first."""
    return [nodes // ranks + (k < nodes % ranks) for k in range(ranks)]


def largest_block(nx: int, ny: int, ranks: int) -> tuple[int, int]:
    px, py = choose_partition(nx, ny, ranks)
    return -(-nx // px), -(-ny // py)


def check_indices(nx: int, ny: int, ranks: int, method: str, limit: int) -> None:
    """Refuse a grid that PETSc cannot number with indices up to `limit`."""
    cure = "a PETSc built with 64-bit indices"
    if nx * ny > limit:
        raise CaseError(
            f"a grid of {nx} x {ny} nodes is beyond PETSc's index range of {limit:,}. "
            f"Use a coarser grid, or {cure}"
        )
    width, height = largest_block(nx, ny, ranks)
    # Matrix entries, or nodes with the deepest halo.
    entries = 5 * width * height if method == "cg-amg" else (width + 128) * (height + 24 * (ny > 1))
    if entries > limit:
        raise CaseError(
            f"a block of {width} x {height} nodes is beyond PETSc's index range for one rank. "
            f"Use more ranks, or {cure}"
        )


def _splits(nx: int, ny: int, ranks: int) -> list[tuple[int, int]]:
    along_x = range(1, min(nx, ranks) + 1)
    return [(px, ranks // px) for px in along_x if ranks % px == 0 and ranks // px <= ny]
