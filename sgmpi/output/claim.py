"""Taking an output path for one job: naming it, and locking it against a second job."""

from __future__ import annotations

import errno
import fcntl
import itertools
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, on_root
from sgmpi.output.files import checkpoint_path, failing_as

_log = logging.getLogger("sgmpi")

# Seconds. The ranks of a job whose launcher was killed take a moment to follow it.
_PATIENCE = 1.0


@dataclass(frozen=True)
class Target:
    """Where output goes. Unless the user named the path, an existing one is numbered on."""

    path: Path
    named: bool = True
    overwrite: bool = False
    resume: bool = False

    def __post_init__(self) -> None:
        if self.overwrite and self.resume:
            raise CaseError("--resume and --overwrite exclude each other")


class _Lock:
    """A kernel lock on a file beside the output, which ends with its process however that ends."""

    def __init__(self, output: Path) -> None:
        self._path = _lock_path(output)
        self._descriptor: int | None = None

    def take(self, patience: float) -> bool:
        deadline = time.monotonic() + patience
        while not self._try():
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.05)
        return True

    def _try(self) -> bool:
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    os.close(descriptor)
                    return False
                _log.warning("this file system has no locks: do not start a second job here")
            # The last holder may have removed the file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), os.stat(self._path)):
                    self._descriptor = descriptor
                    return True
            os.close(descriptor)

    def release(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                self._path.unlink()
            os.close(self._descriptor)


def is_claimed(output: Path) -> bool:
    """Whether a live job is writing `output`."""
    try:
        with _lock_path(Path(os.path.realpath(output))).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False


def _lock_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.lock")


@contextmanager
def claim(target: Target, comm: Comm) -> Iterator[Path]:
    """The path to write to, locked while the block runs. Entering is collective."""
    locks: list[_Lock] = []
    try:
        yield on_root(comm, lambda: _take(target, locks))
    finally:
        for lock in locks:
            lock.release()


def _take(target: Target, locks: list[_Lock]) -> Path:
    first = target.path
    with failing_as(CaseError, first):
        if not first.parent.is_dir():
            raise CaseError(f"cannot write {first}: there is no folder {first.parent}")
        if target.named and first.exists() and not first.is_file():
            raise CaseError(f"cannot write {first}: it is not a file. Give -o a file name")
        if target.named and first.stem.endswith(".checkpoint"):
            raise CaseError(f"{first} is the name of a checkpoint. Give -o the results file's name")
        if target.named and first.is_symlink():
            first = first.resolve()  # Renaming onto the link would move the data off its disk.
        for number in itertools.count(1):
            path = first if number == 1 else first.with_stem(f"{first.stem}-{number}")
            locks.append(_Lock(path))
            is_ours = locks[-1].take(_PATIENCE * target.named)
            if target.named:
                break
            if is_ours and not any(map(os.path.lexists, (path, checkpoint_path(path)))):
                break
            locks.pop().release()
    if not is_ours:
        raise CaseError(f"another job is writing {path}. Wait for it, or choose another -o")
    if path.exists() and not (target.overwrite or target.resume):
        raise CaseError(f"{path} exists. Add --overwrite or --resume, or choose another -o")
    return path
