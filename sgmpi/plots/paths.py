"""What kind of file `plot` was given, and the kinds that it writes."""

from __future__ import annotations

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
