"""A case's coefficients and initial state on one block of its grid. Needs no MPI."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from sgmpi.case import Array, ArrayFile, Case, Field, read_block, resample_block
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Block
from sgmpi.inputs.earlier import LastFrame, open_last_state
from sgmpi.output.checkpoint import Checkpoint
from sgmpi.output.digest import partial_digest
from sgmpi.output.files import checkpoint_path, failing_as


class Inputs:
    """Values have the least shape that broadcasts to the block."""

    def __init__(self, case: Case, block: Block) -> None:
        self._case, self._block = case, block
        rows, columns = (np.arange(part.start, part.stop) for part in block)
        self._x, self._y = case.x.coordinates(columns), case.y.coordinates(rows)
        self.digests: dict[str, int] = {}
        """This block's share of the checksum of each array that was read."""

    def bind(self, field: Field) -> Callable[[float], Array | float]:
        if not isinstance(field, ArrayFile):
            return field.bind(self._x[None, :], self._y[:, None])
        values = self._noted(field.key, read_block(field, self._case.x, self._case.y, *self._block))
        return lambda time: values

    def steady(self, field: Field) -> Array | float:
        """The values at t = 0."""
        values = self.bind(field)(0.0)
        if field is self._case.equation.beta and np.min(values) < 0:
            whole = np.broadcast_to(values, (self._y.size, self._x.size))
            j, i = np.unravel_index(whole.argmin(), whole.shape)
            raise CaseError(
                f"{field.key} is {whole[j, i]:.6g} at x = {self._x[i]:.6g}, y = {self._y[j]:.6g}. "
                "It must not be negative"
            )
        return values

    def initial(self, name: str) -> Array | float:
        """u or v at t = 0."""
        case = self._case
        if case.initial.earlier is None:
            return self.bind(getattr(case.initial, name))(0.0)
        with closing(open_last_state(case.initial.earlier)) as state:
            source = state.fields[name] if isinstance(state, Checkpoint) else LastFrame(state, name)
            x, y = (state.case.x, state.case.y)
            if name == "v":
                x, y = replace(x, jump=0.0), replace(y, jump=0.0)
            with failing_as(CaseError, case.initial.earlier, "read"):
                values = resample_block(source, x, y, case.x, case.y, *self._block)
        return self._noted(f"initial.from ({name})", values)

    def note_arrays(self) -> None:
        """Complete `digests`, by reading the arrays that have not been read yet."""
        for array in self._case.array_files:
            if array.key not in self.digests:
                self.bind(array)
        for name in ("u", "v") if self._case.initial.earlier else ():
            self.initial(name)

    def _noted(self, key: str, values: Array) -> Array:
        self.digests[key] = partial_digest(values, self._block[0].start, self._block[1].start)
        return values


def uses(field: Field) -> frozenset[str]:
    return frozenset("xy") if isinstance(field, ArrayFile) else field.uses


def input_paths(case: Case) -> list[Path]:
    """The files that a run of this case reads."""
    paths, earlier = [array.path for array in case.array_files], case.initial.earlier
    return [*paths, earlier, checkpoint_path(earlier)] if earlier else paths


def array_digests(case: Case, block: Block) -> dict[str, int]:
    """A block's share of the checksums of all arrays that the case reads."""
    inputs = Inputs(case, block)
    if all(part.stop > part.start for part in block):
        inputs.note_arrays()
    return inputs.digests
