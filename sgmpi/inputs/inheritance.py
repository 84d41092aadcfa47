"""What a run takes over from the one in `initial.from`, besides the fields: which of its states is
the latest, and how much of the noise is used up.

Both are recorded among the digests of the new run's inputs. A stored run that has no such record
started from the checkpoint, and drew its noise from the beginning; and so it goes on.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from sgmpi.case import Axis
from sgmpi.errors import CaseError
from sgmpi.inputs.earlier import FRAME, has_whole_frames, open_last_state
from sgmpi.output.checkpoint import Checkpoint
from sgmpi.output.files import checkpoint_path, failing_as
from sgmpi.output.results import StoredRun

_NOISE = "initial.from (noise)"
_ANY_RUN = 1 << 40
"""More steps than a run may have."""


class Inheritance(NamedTuple):
    is_frame: bool = False
    """Whether the last frame is whole, and later than the checkpoint."""
    drawn: Mapping[str, int] = {}
    """By seed: the steps of its noise that the chain of earlier runs has used."""
    notes: tuple[str, ...] = ()
    axes: tuple[Axis, ...] = ()
    """Those of the earlier run."""

    def drawn_from(self, seed: int) -> int:
        return self.drawn.get(str(seed), 0)

    @property
    def record(self) -> dict[str, str]:
        return {_NOISE: json.dumps(self.drawn, sort_keys=True)} if self.drawn else {}


def inheritance_from(path: Path, stored: Mapping[str, str] | None) -> Inheritance:
    """`stored` are the input digests of the run that is being resumed, if one is."""
    with closing(open_last_state(path)) as state, failing_as(CaseError, path, "read"):
        case, is_frame, is_cut_short, notes = state.case, False, False, []
        if isinstance(state, Checkpoint):
            step, digests = state.header.step, state.header.input_digests
        else:
            step, digests = int(state.saved.frames[-1]), state.identity.input_digests
        if not isinstance(state, Checkpoint) or state.path == checkpoint_path(path):
            with StoredRun(path) as results:
                last = int(results.saved.frames.max(initial=0))
                is_frame = last > step and has_whole_frames(case) and not case.charges
                is_frame &= stored is None or any(key.startswith(FRAME) for key in stored)
                is_cut_short = not results.complete or step < last
                step = last if is_frame else step
        if is_cut_short:
            notes.append(
                f"initial.from: {path} has no checkpoint of its end. This run starts from its "
                f"latest whole state, which is that of t = {case.time_at(step):.10g}"
            )
        if stored is not None and _NOISE not in stored:
            return Inheritance(is_frame, {}, tuple(notes), case.axes)
        drawn, seed = json.loads(digests.get(_NOISE, "{}")), str(case.equation.seed)
        if case.initial.earlier and _NOISE not in digests:
            drawn[seed] = _ANY_RUN  # Nothing tells how long the runs before it were.
        if case.is_noisy:
            drawn[seed] = drawn.get(seed, 0) + step
        return Inheritance(is_frame, drawn, tuple(notes), case.axes)
