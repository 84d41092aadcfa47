"""Taking an output path for one job: naming it, and locking it against a second job."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, on_root
from sgmpi.output.files import checkpoint_path, failing_as
from sgmpi.output.lock import Lock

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


@contextmanager
def claim(target: Target, comm: Comm) -> Iterator[Path]:
    """The path to write to, locked while the block runs. Entering is collective."""
    locks: list[Lock] = []
    try:
        yield on_root(comm, lambda: _take(target, locks))
    finally:
        for lock in locks:
            lock.release()


def _companions(output: Path) -> tuple[Path, Path]:
    """What a run and a study save beside their output."""
    return checkpoint_path(output), journal_path(output)


def journal_path(table: Path) -> Path:
    return table.with_name(f"{table.name}.state") / "journal.jsonl"


def _take(target: Target, locks: list[Lock]) -> Path:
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
            locks.append(Lock(path))
            is_ours = locks[-1].take(_PATIENCE * target.named)
            if target.named:
                break
            if is_ours and not any(map(os.path.lexists, (path, *_companions(path)))):
                break
            locks.pop().release()
    if not is_ours:
        raise CaseError(f"another job is writing {path}. Wait for it, or choose another -o")
    if not (target.overwrite or target.resume):
        if path.exists():
            raise CaseError(f"{path} exists. Add --overwrite or --resume, or choose another -o")
        if saved := next(filter(os.path.isfile, _companions(path)), None):
            raise CaseError(
                f"{saved} exists, and holds the state of an earlier run. Move it to where that "
                "run's results went, add --overwrite, or choose another -o"
            )
    return path
