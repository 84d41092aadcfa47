"""An energy-conserving, distributed solver for the 2D sine-Gordon equation."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sgmpi.errors import CaseError, SolverError
from sgmpi.version import __version__

if TYPE_CHECKING:
    from sgmpi.api.at_rest import branch, static
    from sgmpi.api.functions import run, sweep, threshold
    from sgmpi.api.simulation import Simulation
    from sgmpi.case import load_case
    from sgmpi.output.results import open_results
    from sgmpi.plots.drawing import draw as plot

__all__ = [
    "CaseError",
    "Simulation",
    "SolverError",
    "__version__",
    "branch",
    "load_case",
    "open_results",
    "plot",
    "run",
    "static",
    "sweep",
    "threshold",
]

# Imported on first use: the command line sets thread counts and signal handlers before NumPy loads.
_HOMES = {
    "Simulation": "api.simulation.Simulation",
    "load_case": "case.load_case",
    "open_results": "output.results.open_results",
    "plot": "plots.drawing.draw",
    **{name: f"api.functions.{name}" for name in ("run", "sweep", "threshold")},
    **{name: f"api.at_rest.{name}" for name in ("static", "branch")},
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sgmpi' has no attribute {name!r}")
    module, _, member = _HOMES[name].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), member)


def __dir__() -> list[str]:
    return __all__
