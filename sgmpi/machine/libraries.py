"""The libraries in use: their versions, and how they were built."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from sgmpi.version import __version__


def versions() -> dict[str, str]:
    """PETSc must have been started."""
    import h5py
    from mpi4py import MPI
    from petsc4py import PETSc

    vendor, numbers = MPI.get_vendor()
    return {
        "sgmpi": __version__,
        "mpi": f"{vendor} {'.'.join(map(str, numbers))}",
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "hypre": _hypre_version() if has_hypre() else "none",
        "hdf5": h5py.version.hdf5_version + ("" if h5py.get_config().mpi else " (serial)"),
    }


def has_hypre() -> bool:
    """PETSc must have been started."""
    from petsc4py import PETSc

    return PETSc.Sys.hasExternalPackage("hypre")


def hypre_needs_a_gpu() -> bool:
    """Whether it was built for one, under a PETSc that cannot hand it the host's memory.

    PETSc must have been started.
    """
    from petsc4py import PETSc

    is_for_gpus = "#define PETSC_HAVE_HYPRE_DEVICE" in _petsc_header("petscconf.h")
    return is_for_gpus and PETSc.Sys.getVersion() < (3, 24)


def index_limit() -> int:
    """PETSc's largest index, found without starting it. 64 bits are assumed if that fails."""
    configuration = _petsc_header("petscconf.h")
    return 2 ** (31 if configuration and "USE_64BIT_INDICES" not in configuration else 63) - 1


def _hypre_version() -> str:
    pattern = r"PETSC_PKG_HYPRE_VERSION_(?:MAJOR|MINOR|SUBMINOR) +(\d+)"
    return ".".join(re.findall(pattern, _petsc_header("petscpkg_version.h"))) or "present"


@cache
def _petsc_header(name: str) -> str:
    try:
        import petsc4py

        config = petsc4py.get_config()
        return Path(config["PETSC_DIR"], config["PETSC_ARCH"], "include", name).read_text()
    except (ImportError, OSError):
        return ""
