"""Trading blocks of a 2D array for whole rows, so that each rank writes one stretch of a file.

MPI-IO's collective writes do the same, but hang in MPICH and Open MPI when a write fails. Its
strided independent writes lock the file, and rewrite the bytes between the rows.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgmpi.machine.parallel import Comm

Corner = tuple[int, int]


def as_band(block: NDArray[Any], corner: Corner, comm: Comm) -> tuple[NDArray[Any], Corner]:
    """This rank's new share and its first row and column. Either share may be empty. Collective.

    Blocks that lie side by side must have the same rows, and be in the order of their ranks.
    """
    height, width = block.shape
    # A block of one row is one stretch already.
    row = corner[0] if height > 1 and width > 0 else None
    shares = comm.allgather((row, width))
    side_by_side = Counter(first for first, _ in shares if first is not None)
    if max(side_by_side.values(), default=0) < 2:
        return block, corner
    peers = [k for k, (first, _) in enumerate(shares) if first == row and row is not None]
    peers = peers or [comm.rank]
    cuts = height * np.arange(len(peers) + 1) // len(peers)
    place, widths = peers.index(comm.rank), np.array([shares[k][1] for k in peers])
    rows = int(cuts[place + 1] - cuts[place])

    sent, received = np.zeros((2, comm.size), int)
    sent[peers], received[peers] = np.diff(cuts) * width, rows * widths
    kind = block.dtype.name  # h5py's types state their byte order, which mpi4py 3.1 refuses.
    own, pieces = np.ascontiguousarray(block, kind).view(kind), np.empty(received.sum(), kind)
    comm.Alltoallv([own, sent.tolist()], [pieces, received.tolist()])
    parts = zip(np.split(pieces, np.cumsum(received[peers])[:-1]), widths, strict=True)
    band = np.hstack([part.reshape(rows, columns) for part, columns in parts])
    return band, (corner[0] + int(cuts[place]), corner[1] - int(widths[:place].sum()))
