"""Saving frames and rows into a results file. Each counts only once its time is written."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.errors import OutputError, SgmpiError
from sgmpi.machine.throttle import Throttle
from sgmpi.output.layout import frame_shape, row_bytes, saved_nodes
from sgmpi.output.schedule import Schedule
from sgmpi.output.shared import SharedFile
from sgmpi.output.watch import OVERWRITTEN, LostError, Watch

_ROWS_HELD = 2000
_ROW_BYTES_HELD = 1 << 23
"""Fewer rows are held if each has many probes."""
_BYTES_HELD = 1 << 21
"""Of frames, on each rank."""
_AT_ONCE = 25
"""So many frames are never held back: all of a run with the default output."""


class ResultsWriter:
    """Fills the file's slots in order. Every method but `is_due` is collective.

    Rows and small frames are held back, and committed in batches: the data, a sync, and then their
    times. What is already saved is never written again, so a run that resumes from an earlier
    checkpoint cannot harm it.
    """

    def __init__(
        self, file: SharedFile, case: Case, run_id: str, saved: Schedule, corner: tuple[int, int]
    ) -> None:
        self._file, self._watch = file, Watch(file, run_id)
        self._fate: str | None = None
        self._case = case
        self._frames, self._rows = len(saved.frames), len(saved.rows)
        self._last_frame, self._last_row = (s.max(initial=-1) for s in (saved.frames, saved.rows))
        self._held_rows: list[Mapping[str, Any]] = []
        self._held_steps: list[int] = []
        self._held: dict[str, list[Array]] = {name: [] for name in case.output.fields}
        frame_bytes = 8 * max(1, len(self._held)) * math.prod(frame_shape(case))
        self._room = min(_ROWS_HELD, _BYTES_HELD * file.comm.size // frame_bytes)
        self._row_room = min(_ROWS_HELD, _ROW_BYTES_HELD // row_bytes(case))
        self._throttle = Throttle(_AT_ONCE)
        self._start, self._kept = zip(*map(_saved_part, saved_nodes(case), corner), strict=True)

    @property
    def is_lost(self) -> bool:
        return self._fate is not None

    def add_row(self, step: int, row: Mapping[str, Any]) -> None:
        if step > self._last_row:
            self._held_rows.append(row)
            if len(self._held_rows) >= self._row_room:
                self.commit()

    def add_frame(self, step: int, fields: Mapping[str, Array]) -> None:
        """Its row must have been added."""
        if step <= self._last_frame:
            return
        self._held_steps.append(step)
        is_held = not self._throttle.free and len(self._held_steps) < self._room
        for name, frames in self._held.items():
            block = fields[name][(..., *self._kept)]
            frames.append(block.copy() if is_held else block)
        if not is_held:
            self.commit()

    def add_modes(self, omega_squared: Sequence[float], shapes: Iterable[Array]) -> None:
        """Write those of a state at rest. They count once its frame does."""
        for number, shape in enumerate(shapes):
            block = shape[(None, ..., *self._kept)]
            self._file.write_frames("modes/u", (number, *self._start), block)
        self._file.write_rows(0, {"modes/omega_squared": np.array(omega_squared)})

    def is_due(self) -> bool:
        """Whether this rank finds that frames have waited long enough, or that the file is gone."""
        is_waiting = bool(self._held_steps) and self._throttle.is_open()
        return is_waiting or self._watch.is_alarmed(self._rows)

    def commit(self) -> None:
        """Make all that is held back count. Raises LostError if the file is not at its path."""
        self._fate = self._watch.fate(self._rows)
        if self._fate is None:
            return self._write_held()
        if self._fate != OVERWRITTEN:
            with suppress(OutputError):  # One that was only moved can be put back and resumed.
                self._write_held()
                self._file.sync()
        raise LostError(f"{self._file.name} was {self._fate} during the run")

    def _write_held(self) -> None:
        rows, steps, held = self._held_rows, self._held_steps, self._held
        self._held_rows, self._held_steps, self._held = [], [], {name: [] for name in held}
        names = rows[0] if rows else ()
        with self._throttle.writing():
            for name, frames in held.items() if steps else ():
                blocks = np.stack(frames) if len(frames) > 1 else frames[0][None]
                self._file.write_frames(name, (self._frames, *self._start), blocks)
            columns = {f"series/{name}": np.array([row[name] for row in rows]) for name in names}
            times = {name: columns.pop(name) for name in columns.keys() & {"series/time"}}
            self._file.write_rows(self._rows, columns)
            self._file.sync()
            self._file.write_rows(self._rows, times)
            if steps:
                self._file.write_rows(self._frames, {"time": self._case.time_at(np.array(steps))})
        self._rows += len(rows)
        self._frames += len(steps)

    def flush(self) -> None:
        """Put everything so far on the disk."""
        self.commit()
        self._file.sync()

    def close(self, flush: bool = True) -> None:
        try:
            if flush:
                self.flush()
        except SgmpiError:  # Any other may be this rank's alone, and closing would then hang.
            self._file.close()
            raise
        self._file.close()


def _saved_part(nodes: range, first: int) -> tuple[int, slice]:
    """Return where in a frame the block from node `first` starts, and its nodes that go in."""
    before = len(range(nodes.start, min(first, nodes.stop), nodes.step))
    rest = nodes[before:]
    return before, slice(rest.start - first, rest[-1] + 1 - first, rest.step) if rest else slice(0)
