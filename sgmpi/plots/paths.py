"""What kind of file `plot` was given, and whether it may write where it is told to."""

from __future__ import annotations

import itertools
import os
from pathlib import Path

import h5py

from sgmpi.errors import CaseError
from sgmpi.output.files import failing_as

FIGURES, MOVIES = (".png", ".pdf", ".svg"), (".gif", ".mp4")


def is_results(path: Path) -> bool:
    """A damaged or empty .h5 file counts, so that its message is about results."""
    with failing_as(CaseError, path, "read"):
        if not path.is_file():
            cure = f"Did you mean {path}.h5?" if Path(f"{path}.h5").is_file() else "Check the path"
            raise CaseError(f"there is no file {path}. {cure}")
        return path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)


def default_output(source: Path, overwrite: bool) -> Path:
    """NAME.png in the working directory, or the first of NAME-2.png, ... that is free."""
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (Path(f"{source.stem}{ending}.png") for ending in endings)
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
