"""Noticing that the results file which a job is writing is no longer the one at its path."""

from __future__ import annotations

import errno
import math
import os
import time

from sgmpi.errors import OutputError
from sgmpi.output.shared import SharedFile

OVERWRITTEN = "overwritten"
_SEARCHED = 1 << 16
"""Bytes at the file's start. The run's id is among them, unless the command line is huge."""
_PAUSE = 2.0
"""In seconds, between looks that no write asks for. Each is a request to a file server."""


class LostError(OutputError):
    """The results file was taken from under its job. The state is as good as ever."""


class Watch:
    """Rank 0 looks for all."""

    def __init__(self, file: SharedFile, run_id: str) -> None:
        self._file, self._id = file, run_id.encode()
        self._next = math.inf
        if file.comm.rank == 0:
            self._place = os.pread(file.descriptor, _SEARCHED, 0).find(self._id)
            self._next = time.monotonic() + _PAUSE

    def fate(self, rows: int) -> str | None:
        """What has become of a file in which so many rows were saved, if anything. Collective."""
        comm = self._file.comm
        return comm.bcast(None if comm.rank else self._look(rows))

    def is_alarmed(self, rows: int) -> bool:
        """Whether this rank has found it gone."""
        return time.monotonic() >= self._next and self._look(rows) is not None

    def _look(self, rows: int) -> str | None:
        self._next = time.monotonic() + _PAUSE
        try:
            if not os.path.samestat(os.stat(self._file.name), os.fstat(self._file.descriptor)):
                return "replaced"
            return None if self._holds_ours(rows) else OVERWRITTEN
        except OSError as error:
            # Any other failure says nothing about the file, and a write will report it if it lasts.
            is_gone = error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE)
            return "deleted or moved" if is_gone else None

    def _holds_ours(self, rows: int) -> bool:
        """Not so after `cp` onto it, of another file or of an older copy."""
        file, place = self._file, self._place
        if place >= 0 and os.pread(file.descriptor, len(self._id), place) != self._id:
            return False
        return not (rows and math.isnan(file.datasets["series/time"][rows - 1]))
