"""The command `static` on the ranks that share its grid: one state, its modes, and their file."""

from __future__ import annotations

import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.machine.memory import return_freed_memory
from sgmpi.machine.parallel import Comm
from sgmpi.machine.stopping import Stop
from sgmpi.model.stability import STABLE
from sgmpi.output.claim import Target
from sgmpi.running.storage import Storage
from sgmpi.statics.figures import Still
from sgmpi.statics.hessian import Hessian
from sgmpi.statics.landscape import Landscape
from sgmpi.statics.modes import Modes, lowest_modes
from sgmpi.statics.solver import Solver
from sgmpi.statics.start import Start, start_of

_log = logging.getLogger("sgmpi")


def find_state(
    case: Case, comm: Comm, stable: bool, count: int, path: Path | None
) -> dict[str, Any]:
    """Return the summary that `static --json` prints. The caller holds `path`. Collective."""
    with ExitStack() as stack:
        storage = None
        if path:
            one_frame = replace(case, steps=0, time=replace(case.time, stop_when=None))
            storage = Storage(one_frame, path, Target(path), comm, modes=count)
        start = start_of(case, comm)
        landscape = stack.enter_context(start.point.landscape)
        if count > landscape.count:
            raise CaseError(
                f"--modes {count}: the case has only {landscape.count} free "
                f"node{'s' * (landscape.count > 1)}, and so no more modes. Ask for fewer"
            )
        _announce(case, comm, start.warnings)
        with Solver(landscape) as solver:
            point = solver.find(start.point, stable)
        return_freed_memory()  # The modes need the most, and have no use for Newton's multigrid.
        with Hessian(landscape) as hessian:
            modes = lowest_modes(hessian, point, count)
        still = Still(landscape, point.u)
        if storage:
            _save(storage, start, still, modes)
    return {
        "status": "complete",
        "output": str(path) if path else None,
        "ranks": comm.size,
        "residual": point.residual,
        "iterations": solver.iterations,
        **still.figures(),
        "measures": still.measures,
        "omega_squared": modes.omega_squared,
        "stable": modes.omega_squared[0] > STABLE,
        "warnings": start.warnings,
    }


def _announce(case: Case, comm: Comm, warnings: list[str]) -> None:
    if comm.rank == 0:
        _log.info(f"{case.name}: {case.title}" if case.title else case.name)
        ranks = f"{comm.size} rank{'s' * (comm.size > 1)}"
        _log.info(f"{case.nodes} node{'s' * (case.nodes > 1)} at rest on {ranks}")
        for warning in warnings:
            _log.warning(warning)


def _save(storage: Storage, start: Start, still: Still, modes: Modes) -> None:
    """The frame goes last, since the file is complete once it has that."""
    landscape, snapshot = start.point.landscape, still.state.snapshot()
    storage.begin(start.input_digests, landscape.grid.corner, Stop())
    try:
        storage.writer.add_modes(modes.omega_squared, (_shown(landscape, x) for x in modes.shapes))
        storage.writer.add_row(0, still.row)
        storage.checkpoint(snapshot)
        storage.writer.add_frame(0, snapshot.fields)
    except SgmpiError:
        storage.close(flush=False)
        raise
    storage.close()


def _shown(landscape: Landscape, shape: Any) -> Any:
    nodes, outside = landscape.nodes(shape), landscape.model.outside
    return nodes if outside is None else np.where(outside, np.nan, nodes)
