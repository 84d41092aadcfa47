"""The options that sgmpi gives PETSc where the user has given none, and PETSc's refusals."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from sgmpi.errors import CaseError
from sgmpi.machine.libraries import has_hypre, hypre_needs_a_gpu
from sgmpi.machine.memory import PETSC_OUT_OF_MEMORY

KSP = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_max_it": 500}

_BOOMERAMG = "pc_hypre_boomeramg_"
_LEGS = ("relax_type_down", "relax_type_up", "relax_type_coarse")


def amg_options(condition: float) -> dict[str, object]:
    """Return the options of algebraic multigrid, for a matrix with this condition number."""
    if not has_hypre() or hypre_needs_a_gpu():
        return {"pc_type": "gamg", "pc_gamg_reuse_interpolation": "false"}
    boomeramg: dict[str, object] = {
        "coarsen_type": "HMIS",
        "agg_nl": 1,
        "agg_num_paths": 2,
        "interp_type": "direct",
        "P_max": 4,
        "keeptranspose": "true",
        "no_CF": "true",
        # Gauss-Seidel, the usual smoother, weakens at every border between ranks.
        "relax_type_down": "Chebyshev",
        "relax_type_up": "Chebyshev",
    }
    if condition < 4:
        # The smoother alone damps all but the longest waves, and one small level does for those.
        boomeramg |= {"max_levels": 2, "agg_num_paths": 1, "relax_type_coarse": "Chebyshev"}
    if PETSc.Options().hasName(f"{_BOOMERAMG}relax_type_all"):  # A leg's own option would win.
        boomeramg = {key: value for key, value in boomeramg.items() if key not in _LEGS}
    return {"pc_type": "hypre"} | {_BOOMERAMG + key: value for key, value in boomeramg.items()}


def configure(solver: Any, defaults: dict[str, Any]) -> None:
    """Set up a KSP or a PC from the user's options, and from these where the user has none."""
    with lending(defaults):
        solver.setFromOptions()
        solver.setUp()


@contextmanager
def lending(defaults: dict[str, Any]) -> Iterator[None]:
    """Give PETSc these options for the length of a block, except those that the user has given."""
    database = PETSc.Options()
    lent = [key for key in defaults if not database.hasName(key)]
    for key in lent:
        database.setValue(key, defaults[key])
    try:
        with petsc_errors(CaseError):
            yield
    finally:
        for key in lent:
            database.delValue(key)


@contextmanager
def petsc_errors(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        if error.__cause__:  # It was raised in a function that PETSc called, as by Ctrl-C.
            raise error.__cause__ from None
        if error.ierr == PETSC_OUT_OF_MEMORY:
            raise MemoryError from None
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
        cause = " ".join(line for line in lines[1:] if "() at " not in line) or lines[0]
        raise kind(f"PETSc refuses the solver's options: {cause}") from None
