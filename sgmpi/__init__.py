"""An energy-conserving, distributed solver for the 2D sine-Gordon equation."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sgmpi.errors import CaseError, SolverError
from sgmpi.version import __version__

if TYPE_CHECKING:
    from sgmpi.api import Simulation, run
    from sgmpi.case import load_case
    from sgmpi.output.results import open_results

__all__ = [
    "CaseError",
    "Simulation",
    "SolverError",
    "__version__",
    "load_case",
    "open_results",
    "run",
]

# Imported on first use: the command line sets thread counts and signal handlers before NumPy loads.
_HOMES = {"Simulation": "api", "run": "api", "load_case": "case", "open_results": "output.results"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sgmpi' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
