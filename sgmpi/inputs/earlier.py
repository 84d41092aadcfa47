"""The last state of an earlier run, from which `initial.from` starts a new one."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case import Array, Case, resample_block
from sgmpi.case.arrays.layers import OneLayer
from sgmpi.case.messages import located
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, together
from sgmpi.output import checkpoint, layout
from sgmpi.output.checkpoint import Checkpoint
from sgmpi.output.files import checkpoint_path
from sgmpi.output.hdf5 import open_to_read
from sgmpi.output.lock import is_locked
from sgmpi.output.results import StoredRun

FRAME = "initial.from, last frame"
"""What the digests call one that is read in place of an older checkpoint."""


def has_whole_frames(case: Case) -> bool:
    output = case.output
    has_all_nodes = layout.frame_shape(case) == case.shape
    return has_all_nodes and output.dtype == "float64" and len(output.fields) == 2


def open_last_state(path: Path, field: str = "u") -> Checkpoint | StoredRun:
    """The checkpoint that `path` is or has, or else its results, if their frames hold the field."""
    formats = {layout.FORMAT: layout.VERSION, checkpoint.FORMAT: checkpoint.VERSION}
    with located("initial.from"), open_to_read(path, formats) as file:
        is_checkpoint = "header" in file
    # Ranks and fields are read one by one, and could each meet another checkpoint.
    if is_locked(path.with_stem(path.stem.removesuffix(".checkpoint"))):
        raise CaseError(
            f"initial.from: a job is still writing {path}. Wait for it, or start from a copy"
        )
    if is_checkpoint:
        return Checkpoint(path)
    results = StoredRun(path)
    if checkpoint_path(path).exists():
        with results:
            return checkpoint_of(results, path)
    if not has_whole_frames(results.case):
        problem = "its frames were reduced (output.fields, window, stride or dtype)"
    elif field in results.case.charges:
        problem = "its frames do not hold the charges of its capacitors"
    elif len(results.time) == 0:
        problem = "it has no frame yet"
    else:
        return results
    results.close()
    raise CaseError(
        f"initial.from: cannot start from {path}: {problem}, "
        f"and its checkpoint {checkpoint_path(path)} is missing"
    )


def verify_last_state(path: Path, comm: Comm) -> None:
    """That it matches its checksums, if it has any. Collective."""
    with together(comm):
        state = open_last_state(path)
    with closing(state):
        if isinstance(state, Checkpoint):
            state.verify(comm)


def checkpoint_of(results: StoredRun, path: Path) -> Checkpoint:
    """The checkpoint beside the results file `path`, which must come from the same run."""
    found = Checkpoint(checkpoint_path(path))
    if found.header.run_id != results.identity.run_id:
        found.close()
        raise CaseError(
            f"{found.path} is the checkpoint of another run than {path}. "
            "Put the right one in its place, or delete it"
        )
    return found


def require_same_layers(earlier: Case, case: Case, path: Path) -> None:
    """Refuse a start from another number of layers. A case without [stack] has one."""
    if (count := earlier.layers) != case.layers:
        raise CaseError(
            f"initial.from: {path} has {count} layer{'s' * (count > 1)}, but this case has "
            f"{case.layers}. Set stack.layers = {count}; or save u and v with sgmpi export --field"
            f"{' --layer' * (count > 1)}, and give those arrays as initial.u and initial.v"
        )


def read_last_state(
    state: Checkpoint | StoredRun, name: str, case: Case, rows: slice, columns: slice
) -> Array:
    """Return a field at these nodes of the new case, with NaN outside the earlier region."""
    earlier = state.case
    stored = state.fields[name] if isinstance(state, Checkpoint) else _LastFrame(state, name)
    layers = []
    for k in range(earlier.layers):
        x, y = (a.in_layer(k) if name == "u" else a.without_jump() for a in (earlier.x, earlier.y))
        source = OneLayer(stored, k) if earlier.stack else stored
        target = case.x.in_layer(k), case.y.in_layer(k)
        layers.append(resample_block(source, x, y, *target, rows, columns, gaps=True))
    return np.stack(layers) if case.stack else layers[0]


class _LastFrame:
    """The last frame of a field, read only where it is sliced."""

    def __init__(self, results: StoredRun, name: str) -> None:
        self._frames = getattr(results, name)
        self.shape, self.dtype = self._frames.shape[1:], self._frames.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        return self._frames[(-1, *index)]
