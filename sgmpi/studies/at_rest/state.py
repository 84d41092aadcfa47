"""Finding one state at rest, on as many of the job's ranks as suit its grid."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

from sgmpi.case import Case
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, together
from sgmpi.output.claim import Target, claim
from sgmpi.running.integrator import check_held_arrays
from sgmpi.statics.job import find_state
from sgmpi.statics.modes import MOST_MODES, load_slepc
from sgmpi.statics.start import check_size
from sgmpi.studies.teams import GRAIN, Teams, useful_ranks


def state_at_rest(
    case: Case, comm: Comm, target: Target | None, stable: bool, modes: int, grain: int = GRAIN
) -> dict[str, Any]:
    """Return the summary that `static --json` prints, the same on every rank. Collective."""
    with together(comm):
        load_slepc()
    if modes > MOST_MODES:
        raise CaseError(f"--modes {modes}: the limit is {MOST_MODES}. Ask for fewer")
    size = useful_ranks(case, comm.size, grain)
    check_size(case, comm, size, modes)
    check_held_arrays(case, comm)
    with claim(target, comm) if target else nullcontext() as path, Teams(comm) as teams:
        return teams.run(size, lambda team: find_state(case, team, stable, modes, path))
