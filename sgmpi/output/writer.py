"""Saving frames and rows into a results file. Each counts only once its time is written."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.errors import OutputError
from sgmpi.machine.parallel import Comm, band, together
from sgmpi.output.files import aside, failing_as
from sgmpi.output.schedule import Schedule
from sgmpi.output.shared import SharedFile

_ROWS_HELD = 2000


class ResultsWriter:
    """Fills the file's slots in order. Every method is collective.

    What is already saved is never written again, so a run that resumes from an earlier checkpoint
    cannot harm it.
    """

    def __init__(
        self, path: Path, comm: Comm, case: Case, saved: Schedule, corner: tuple[int, int]
    ) -> None:
        self._file = SharedFile(path, comm)
        self._case = case
        self._frames, self._rows = len(saved.frames), len(saved.rows)
        self._last_frame, self._last_row = (s.max(initial=-1) for s in (saved.frames, saved.rows))
        self._held: list[Mapping[str, Any]] = []
        stride = case.output.stride
        self._start = tuple(-(-first // stride) for first in corner)
        self._kept = tuple(slice(-first % stride, None, stride) for first in corner)

    def add_row(self, step: int, row: Mapping[str, Any]) -> None:
        """The row is held back until the next frame or flush, which spares the disk a sync."""
        if step > self._last_row:
            self._held.append(row)
            if len(self._held) >= _ROWS_HELD:
                self.flush()

    def add_frame(self, step: int, fields: Mapping[str, Array]) -> None:
        if step <= self._last_frame:
            return
        for name in self._case.output.fields:
            block = fields[name][self._kept]
            self._file.write_block(name, (self._frames, *self._start), block)
        self._commit_rows()
        self._file.write_rows(self._frames, {"time": np.array([step * self._case.dt])})
        self._frames += 1

    def flush(self) -> None:
        """Put everything so far on the disk."""
        self._commit_rows()
        self._file.sync()

    def close(self, flush: bool = True) -> None:
        with self._file:
            if flush:
                self.flush()

    def _commit_rows(self) -> None:
        """Also syncs the data of a frame that was just written."""
        rows, self._held = self._held, []
        names = rows[0] if rows else ()
        columns = {f"series/{name}": np.array([row[name] for row in rows]) for name in names}
        times = {name: columns.pop(name) for name in columns.keys() & {"series/time"}}
        self._file.write_rows(self._rows, columns)
        self._file.sync()
        self._file.write_rows(self._rows, times)
        self._rows += len(rows)


def copy_saved(source: Mapping[str, Any], saved: Schedule, path: Path, comm: Comm) -> None:
    """Copy the saved entries of the named datasets into the larger `aside(path)`. Collective."""

    def read(dataset: Any, index: object) -> Any:
        with together(comm), failing_as(OutputError, path, "read"):
            values = dataset[index]
        return values

    with SharedFile(aside(path), comm, path) as file:
        for name, dataset in source.items():
            count = len(saved.rows if name.startswith("series/") else saved.frames)
            if dataset.ndim < 3:
                file.write_rows(0, {name: read(dataset, slice(count))})
                continue
            rows, columns = band(dataset.shape[1:], comm)
            for frame in range(count):
                block = read(dataset, (frame, rows, columns))
                file.write_block(name, (frame, rows.start, columns.start), block)
        file.sync()
