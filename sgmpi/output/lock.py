"""The lock that keeps a second job off an output. It is the kernel's, and ends with its process."""

from __future__ import annotations

import errno
import fcntl
import logging
import os
import struct
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_log = logging.getLogger("sgmpi")

_HELD: set[str] = set()
"""By this process. Where a lock belongs to the process, closing its file once more would end it."""


class Lock:
    """On a file beside the output, of two kinds.

    An `fcntl` lock reaches other hosts where `flock` does not, as on GPFS. Release 1.0 knows only
    `flock`.
    """

    def __init__(self, output: Path) -> None:
        self._path = _lock_path(output)
        self._descriptor: int | None = None

    def take(self, patience: float) -> bool:
        """Whether it came free within so many seconds."""
        deadline = time.monotonic() + patience
        while not self._try():
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.05)
        return True

    def release(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                if self._has_its_name(self._descriptor):  # Or else the name is another job's.
                    os.unlink(self._path)
            os.close(self._descriptor)
            self._descriptor = None
            _HELD.discard(self._path)

    def _try(self) -> bool:
        while self._path not in _HELD:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            answers = _lock_both_ways(descriptor)
            # The last holder may have removed the file between our opening and locking it.
            if False not in answers and self._has_its_name(descriptor):
                if True not in answers:
                    _log.warning("this file system has no locks: do not start a second job here")
                self._descriptor = descriptor
                _HELD.add(self._path)
                return True
            os.close(descriptor)
            if False in answers:
                break
        return False

    def _has_its_name(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), os.stat(self._path))
        except FileNotFoundError:
            return False


def is_locked(output: Path) -> bool:
    """Return whether a live job is writing `output`."""
    path = _lock_path(Path(os.path.realpath(output)))
    if path in _HELD:
        return True
    with suppress(OSError), open(path, "rb") as file:
        return any(
            _answer(kind, file.fileno(), fcntl.LOCK_SH) is False for kind in (_flock, _record_lock)
        )
    return False


def _lock_path(output: Path) -> str:
    return os.path.join(os.path.realpath(output.parent), f"{output.name}.lock")


def _lock_both_ways(descriptor: int) -> list[bool | None]:
    whole = _answer(_flock, descriptor, fcntl.LOCK_EX)
    if whole is False:
        return [whole]
    record = _answer(_record_lock, descriptor, fcntl.LOCK_EX)
    if whole and record is False:
        # Some systems make one kind out of the other, so that we may stand in our own way.
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        record = _answer(_record_lock, descriptor, fcntl.LOCK_EX)
    return [whole, record]


def _answer(kind: Callable[[int, int], None], descriptor: int, mode: int) -> bool | None:
    """Whether the lock was free, and so is taken. None if the file system has no such locks."""
    try:
        kind(descriptor, mode)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _flock(descriptor: int, mode: int) -> None:
    fcntl.flock(descriptor, mode | fcntl.LOCK_NB)


def _record_lock(descriptor: int, mode: int) -> None:
    """One that belongs to the open file where there are such, and otherwise to the process."""
    if sys.platform == "linux" and hasattr(fcntl, "F_OFD_SETLK"):
        # A struct flock that is all zeros after its type stands for the whole file.
        kind = fcntl.F_WRLCK if mode == fcntl.LOCK_EX else fcntl.F_RDLCK
        try:
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("h62x", kind))
            return
        except OSError as error:
            if error.errno != errno.EINVAL:  # Linux before 3.15
                raise
    fcntl.lockf(descriptor, mode | fcntl.LOCK_NB)
