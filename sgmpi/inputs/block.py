"""A case's formulas, arrays and initial state on one block of its grid."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case import Array, ArrayFile, Case, Material, read_block
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Block, Indices
from sgmpi.inputs.doubts import Doubts
from sgmpi.inputs.earlier import FRAME, open_last_state, read_last_state, require_same_layers
from sgmpi.machine.parallel import Comm, band, together
from sgmpi.model.medium import cut
from sgmpi.model.state import Snapshot
from sgmpi.output.checkpoint import Checkpoint
from sgmpi.output.digest import combine, partial_digest
from sgmpi.output.files import checkpoint_path, failing_as
from sgmpi.output.results import StoredRun

_FILL_DEPTH = 3
"""A node whose cell a region cuts may lie outside it, but within so many nodes of a value."""


class Inputs:
    """For the block and `depth` layers of ghosts. Values have the least shape that broadcasts.

    With a region, set `share` first: values outside it then need not be numbers.
    """

    def __init__(self, case: Case, block: Block, depth: int = 0) -> None:
        self.case, self.block = case, block
        self.depth = (depth * (case.dimensions - 1), depth)
        self.rows, self.columns = self._positions(0)
        self.x = case.x.coordinates(case.x.node_at(self.columns))
        self.y = case.y.coordinates(case.y.node_at(self.rows))
        self.share: Array | None = None
        self.doubts = Doubts()
        """What cutting the cells has shown about the region."""
        self.prefers_frame = False
        """Whether `initial.from` gives its last frame, although it has a checkpoint."""
        self.digests: dict[str, int] = {}
        """This block's share of the checksum of each array that was read."""

    def at(self, field: Material, time: float) -> Any:
        if isinstance(field, float):
            return field
        if isinstance(field, ArrayFile):
            case, gaps = self.case, self.case.domain.region is not None
            return self._read(field.key, partial(read_block, field, case.x, case.y, gaps=gaps))
        try:
            return field.bind(self.x[None, :], self.y[:, None])(time)
        except CaseError:
            if self.share is None:
                raise
        j, i = np.nonzero(self.share)
        inside = field.bind(self.x[None, i], self.y[None, j])(time)
        values = np.zeros((*np.shape(inside)[:-2], *self.share.shape))
        values[..., j[None], i[None]] = inside
        return values

    def first(self, field: Material) -> Any:
        """At the start."""
        return self.at(field, self.case.time.start)

    def initial(self, name: str) -> Any:
        """u, v or a charge at the start, on the block without its ghosts."""
        case = self.case
        if name not in case.inherited_fields:
            return cut(self.first(getattr(case.initial, name, 0.0)), self.depth)
        path = case.initial.earlier
        assert path
        # The checkpoint is read in any case, so that its digest is the same for every reader.
        with closing(open_last_state(path, name)) as state:
            values = self._earlier(state, path, name, "initial.from")
        if self.prefers_frame:
            with StoredRun(path) as results:
                values = self._earlier(results, path, name, FRAME)
        return values

    def _earlier(self, state: Checkpoint | StoredRun, path: Path, name: str, key: str) -> Any:
        require_same_layers(state.case, self.case, path)
        if name not in ("u", "v", *state.case.charges):
            return 0.0
        read = partial(read_last_state, state, name, self.case)
        with failing_as(CaseError, path, "read"):
            return cut(self._read(f"{key} ({name})", read), self.depth)

    def require_carried(self, state: Snapshot) -> None:
        """That a state from an earlier point of a sweep covers the region."""
        is_inside = True if self.share is None else cut(self.share, self.depth) > 0
        if (np.isnan(state.fields["u"]) & is_inside).any():
            raise CaseError("--carry cannot fill a domain.region that has grown. Leave it out")

    def note_arrays(self) -> None:
        """Complete `digests`, by reading the arrays that have not been read yet."""
        for array in self.case.array_files:
            if array.key not in self.digests:
                self.first(array)
        for name in ("u", "v"):
            if name in self.case.inherited_fields:
                self.initial(name)

    def require(self, is_good: Any, values: Any, key: str, rule: str) -> None:
        """Refuse the least value inside the region that is not good, naming its place."""
        is_bad = np.logical_not(is_good)
        if self.share is not None:
            is_bad = is_bad & (self.share > 0)
        if is_bad.any():
            shape = np.broadcast_shapes(is_bad.shape, (self.y.size, self.x.size))
            bad = np.broadcast_to(np.where(is_bad, values, np.inf), shape)
            *outer, j, i = place = np.unravel_index(bad.argmin(), shape)
            layer = f", layer = {outer[-1]}" if outer and self.case.stack else ""
            raise CaseError(
                f"{key} is {bad[place]:.6g} at x = {self.x[i]:.6g}, y = {self.y[j]:.6g}{layer}. "
                f"{rule}"
            )

    def _positions(self, more: int) -> tuple[Indices, Indices]:
        rows, columns = (
            np.arange(part.start - depth - more, part.stop + depth + more)
            for part, depth in zip(self.block, self.depth, strict=True)
        )
        return rows, columns

    def _read(self, key: str, read: Callable[[slice, slice], Array]) -> Array:
        case, more = self.case, _FILL_DEPTH * (self.share is not None)
        rows, columns = self._positions(more)
        values = _gathered(read, case.y.node_at(rows), case.x.node_at(columns))
        own = cut(values, (self.depth[0] + more, self.depth[1] + more))
        self.digests[key] = partial_digest(own, self.block[0].start, self.block[1].start)
        rule = "Give a number at every node inside the domain"
        if self.share is None or key == "domain.region":
            if case.domain.region is None:
                self.require(~np.isnan(values), values, key, rule)
            return cut(values, (more, more))
        given, values = cut(values, (more, more)), _filled(values)
        self.require(~np.isnan(np.where(self.share == 1, given, values)), given, key, rule)
        return np.where(self.share > 0, values, 0.0)


def _gathered(read: Callable[[slice, slice], Array], rows: Indices, columns: Indices) -> Array:
    """The values at these nodes, which are read in the one or two stretches that hold them."""
    nodes = [np.unique(index) for index in (rows, columns)]
    runs = [np.split(n, np.flatnonzero(np.diff(n) > 1) + 1) for n in nodes]
    along_y, along_x = ([slice(int(r[0]), int(r[-1]) + 1) for r in run] for run in runs)
    values = np.block([[read(j, i) for i in along_x] for j in along_y])
    return values[..., nodes[0].searchsorted(rows)[:, None], nodes[1].searchsorted(columns)]


def _filled(values: Array) -> Array:
    """NaN next to numbers becomes their mean, ring by ring. Each ring costs one at the rim."""
    for _ in range(_FILL_DEPTH):
        before, values = values, values[..., 1:-1, 1:-1].copy()
        *layer, j, i = np.nonzero(np.isnan(values))
        total, count = np.zeros((2, j.size))
        # Opposite neighbours first, so that a mirrored ghost gets exactly its owner's value.
        for dj, di in ((0, 1), (1, 0)):
            pair = np.array([before[*layer, j + 1 + s * dj, i + 1 + s * di] for s in (-1, 1)])
            total += np.nansum(pair, axis=0)
            count += (~np.isnan(pair)).sum(axis=0)
        values[*layer, j, i] = total / np.where(count > 0, count, np.nan)
    return values


def input_paths(case: Case) -> list[Path]:
    """The files that a run of this case reads."""
    paths, earlier = [array.path for array in case.array_files], case.initial.earlier
    return [*paths, earlier, checkpoint_path(earlier)] if earlier else paths


def array_digests(case: Case, comm: Comm) -> dict[str, str]:
    """The checksums of all arrays that the case reads. Each rank reads a band. Collective."""
    inputs = Inputs(case, band((case.y.nodes, case.x.nodes), comm))
    with together(comm):
        if all(part.stop > part.start for part in inputs.block):
            inputs.note_arrays()
    return combine(comm.allgather(inputs.digests))
