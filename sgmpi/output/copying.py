"""Copying a run's rows and frames into a file of another length, over several jobs if need be.

The new file is itself a results file, in which an entry counts once its time is written. A job that
must stop leaves it at `unfinished_path`, and the next one goes on from there.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.errors import CaseError, OutputError
from sgmpi.machine.parallel import band, together
from sgmpi.machine.stopping import Stop
from sgmpi.output import layout
from sgmpi.output.files import aside, failing_as
from sgmpi.output.results import StoredRun
from sgmpi.output.schedule import Schedule
from sgmpi.output.shared import SharedFile

_BYTES_AT_ONCE = 1 << 24
"""On a rank, between two votes on stopping: a third of a second on a slow disk."""


def unfinished_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.unfinished")


def take_up(
    path: Path, source: StoredRun, case: Case, schedule: Schedule
) -> tuple[int, int] | None:
    """Make an earlier job's copy `aside(path)`, if it is a start on the file that is wanted now.

    Returns the number of its rows and of its frames. Not collective.
    """
    with suppress(CaseError):
        with StoredRun(unfinished_path(path)) as copy:
            rows, frames = len(copy.saved.rows), len(copy.saved.frames)
            fits = (
                (copy.identity, copy.case.steps) == (source.identity, case.steps)
                and np.array_equal(copy.planned.rows, schedule.rows)
                and np.array_equal(copy.planned.frames, schedule.frames)
                and rows <= len(source.saved.rows)
                and frames <= len(source.saved.frames)
            )
        if fits:
            os.replace(unfinished_path(path), aside(path))
            return rows, frames
    return None


def copy_saved(source: StoredRun, file: SharedFile, done: tuple[int, int], stop: Stop) -> bool:
    """Copy what follows the rows and frames that are `done`. False if stopped first. Collective."""
    copied, seconds = 0, 0.0
    for size, copy in _pieces(source, file, done):
        # Every job gets something done, however late it is.
        if copied + size > _BYTES_AT_ONCE * file.comm.size and copied:
            if file.comm.allreduce(stop.is_due(3 * seconds)):
                file.sync()
                return False
            copied, seconds = 0, 0.0
        began = time.monotonic()
        copy()
        copied, seconds = copied + size, seconds + time.monotonic() - began
    file.sync()
    return True


def _pieces(
    source: StoredRun, file: SharedFile, done: tuple[int, int]
) -> Iterator[tuple[int, Callable[[], None]]]:
    """The bytes of each piece, and what copies it. Rows go first, since a frame needs its row."""
    case, saved = source.case, source.saved
    kinds = (
        (_copy_rows, len(saved.rows), layout.row_bytes(case), 1),
        (_copy_frames, len(saved.frames), layout.frame_bytes(case), file.comm.size),
    )
    for first, (copy, count, size, ranks) in zip(done, kinds, strict=True):
        step = max(1, _BYTES_AT_ONCE * ranks // max(1, size))
        for start in range(first, count, step):
            entries = slice(start, min(start + step, count))
            yield (entries.stop - start) * size, partial(copy, source, file, entries)


def _copy_rows(source: StoredRun, file: SharedFile, rows: slice) -> None:
    for name in sorted(source.series.keys() - {"time"}):
        _copy_on_root(source, file, f"series/{name}", rows)
    file.sync()
    _copy_on_root(source, file, "series/time", rows)


def _copy_frames(source: StoredRun, file: SharedFile, frames: slice) -> None:
    rows, columns = band(layout.frame_shape(source.case)[-2:], file.comm)
    for name in source.case.output.fields:
        blocks = _read(source, file, name, (frames, ..., rows, columns))
        file.write_frames(name, (frames.start, rows.start, columns.start), blocks)
    file.sync()
    _copy_on_root(source, file, "time", frames)


def _copy_on_root(source: StoredRun, file: SharedFile, name: str, entries: slice) -> None:
    values = _read(source, file, name, slice(0) if file.comm.rank else entries)
    file.write_rows(entries.start, {name: values})


def _read(source: StoredRun, file: SharedFile, name: str, index: object) -> Any:
    with together(file.comm), failing_as(OutputError, file.name, "read"):
        values = source.dataset(name)[index]
    return values
