"""A fine grid's values at the nodes of a coarser one, when each is split in its own way."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from sgmpi.case import Array
from sgmpi.grid.layout import Block
from sgmpi.machine.parallel import Comm

NO_BLOCK: Block = (slice(0, 0), slice(0, 0))


class Injection:
    """Coarse node [j, i] is fine node [stride j, stride i]. Making and calling are collective.

    `fine` and `coarse` are this rank's blocks, or NO_BLOCK. A stack's layers go along together.
    """

    def __init__(self, comm: Comm, fine: Block, coarse: Block, stride: int) -> None:
        self._comm, self._shape = comm, _shape(coarse)
        rows, columns = (slice(-(-s.start // stride), -(-s.stop // stride)) for s in fine)
        held = (rows, columns)
        self._sends, self._receives = [], []
        for rank, (their_held, their_coarse) in enumerate(comm.allgather((held, coarse))):
            if shared := _overlap(held, their_coarse):
                self._sends.append((rank, _within(shared, fine, stride)))
            if shared := _overlap(their_held, coarse):
                self._receives.append((rank, _within(shared, coarse, 1)))

    def __call__(self, values: Array) -> Array:
        """From this rank's fine block to its coarse one."""
        layers = values.shape[:-2]
        outgoing = [
            (rank, np.ascontiguousarray(values[(..., *part)])) for rank, part in self._sends
        ]
        requests = [self._comm.Isend(data, rank) for rank, data in outgoing]
        result = np.empty(layers + self._shape)
        for rank, part in self._receives:
            data = np.empty(layers + _shape(part))
            self._comm.Recv(data, rank)
            result[(..., *part)] = data
        MPI.Request.Waitall(requests)
        return result


def _shape(block: Block) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)


def _overlap(first: Block, second: Block) -> Block | None:
    pairs = zip(first, second, strict=True)
    rows, columns = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
    return (rows, columns) if min(_shape((rows, columns))) > 0 else None


def _within(nodes: Block, block: Block, stride: int) -> Block:
    """Where the coarse `nodes` lie in the array of `block`."""
    rows, columns = (
        slice(stride * n.start - b.start, stride * n.stop - b.start, stride)
        for n, b in zip(nodes, block, strict=True)
    )
    return rows, columns
