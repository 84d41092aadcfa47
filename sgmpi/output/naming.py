"""Where a command without MPI, such as `plot` or `export`, writes, and whether it may."""

from __future__ import annotations

import itertools
import os
from pathlib import Path

from sgmpi.errors import CaseError
from sgmpi.output.files import failing_as


def default_output(stem: str, suffix: str, overwrite: bool) -> Path:
    """That name in the working directory, or the first of STEM-2, ... that is free."""
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (Path(f"{stem}{ending}{suffix}") for ending in endings)
    return next(path for path in paths if overwrite or not os.path.exists(path))


def check_output(path: Path, source: Path | None, overwrite: bool) -> None:
    with failing_as(CaseError, path):
        if not path.parent.is_dir():
            raise CaseError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path.parent, os.W_OK):
            raise CaseError(f"cannot write {path}: its folder is read-only. Choose another -o")
        if not path.exists():
            return
        if not path.is_file() or (source and path.samefile(source)):
            raise CaseError(f"cannot write {path}: it is a folder, or the input. Choose another -o")
    if not overwrite:
        raise CaseError(f"{path} exists. Add --overwrite, or choose another -o")
