"""Running the points of one chain, on one team of ranks."""

from __future__ import annotations

import time
from contextlib import closing

from sgmpi.case import Array, Case
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.blocks import Grid
from sgmpi.machine.parallel import Comm, together
from sgmpi.output.checkpoint import Checkpoint, checkpoint_seconds, write_checkpoint
from sgmpi.output.layout import Identity
from sgmpi.running.integrator import Integrator
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.ledger import Job
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.table import Row

_POLL_EVERY = 0.002


class Chain:
    """Every method is collective on `comm`. Its first rank reports entries and warnings."""

    def __init__(
        self, plan: Plan, journal: Journal | None, dispatch: Dispatch[Job], comm: Comm
    ) -> None:
        self._plan, self._journal, self._dispatch, self._comm = plan, journal, dispatch, comm
        self._carried: dict[str, Array] | None = None

    def run(self, job: Job) -> None:
        """Until the chain ends, or the sweep is stopped."""
        if job.carried:
            self._carried = self._read(job.carried)
        for point in job.points:
            case, paused = self._plan.case_of(point), job.paused if point == job.points[0] else None
            try:
                with Integrator(case, self._comm, self._carried) as integrator:
                    entry = self._run_point(integrator, point, paused, point == job.points[-1])
            except (CaseError, SolverError) as error:
                entry = Entry(point, _results(case, "failed", message=str(error)))
            self._report(entry)
            if entry.results is None:
                return

    def _run_point(
        self, integrator: Integrator, point: int, paused: Entry | None, is_last: bool
    ) -> Entry:
        case, mean_u = integrator.case, paused.mean_u if paused else None
        for warning in integrator.warnings:
            self._report(warning)
        if paused:
            with closing(self._open(paused)) as checkpoint:
                integrator.restore(checkpoint)
        first = self._plan.first_averaged_step(case)
        if mean_u is None:
            is_stopped = self._advance(integrator, first)
            mean_u = integrator.row()["mean_u"] if integrator.step == first else None
            if is_stopped or mean_u is None:
                return self._save(integrator, Entry(point, None, integrator.step, mean_u))
        self._advance(integrator, case.steps)
        if integrator.step < case.steps:
            return self._save(integrator, Entry(point, None, integrator.step, mean_u))

        row = integrator.row()
        mean_v = (row["mean_u"] - mean_u) / ((case.steps - first) * case.dt)
        results = _results(
            case, "complete", mean_v=mean_v, energy=row["energy"], mean_u=row["mean_u"]
        )
        if is_last:
            return Entry(point, results)
        self._carried = {name: integrator.field(name).copy() for name in "uv"}
        return self._save(integrator, Entry(point, results, integrator.step))

    def _advance(self, integrator: Integrator, step: int) -> bool:
        """Returns whether the team has voted to stop, which it may do short of `step`."""
        stepper, saving = integrator.stepper, checkpoint_seconds(integrator.case)
        vote, polled = self._dispatch.poll(3 * saving), time.monotonic()
        while stepper.step < step:
            if stepper.advance(vote):
                return True
            if (passed := time.monotonic() - polled) >= _POLL_EVERY:
                # Going on means two more steps before the next vote counts, and a checkpoint.
                vote, polled = self._dispatch.poll(2 * passed + 3 * saving), time.monotonic()
        return False

    def _report(self, news: Entry | str) -> None:
        if self._comm.rank == 0:
            self._dispatch.report(news)

    def _save(self, integrator: Integrator, entry: Entry) -> Entry:
        if self._journal:
            stepper = integrator.stepper
            write_checkpoint(
                self._journal.checkpoint(entry),
                self._comm,
                integrator.case,
                Identity(f"point {entry.point}", integrator.input_digests),
                stepper.step,
                (stepper.work, stepper.dissipated),
                integrator.fields(),
                integrator.corner,
            )
        return entry

    def _open(self, entry: Entry) -> Checkpoint:
        assert self._journal
        with together(self._comm):
            checkpoint = Checkpoint(self._journal.checkpoint(entry))
        return checkpoint

    def _read(self, entry: Entry) -> dict[str, Array]:
        with closing(Grid(self._plan.case_of(entry.point), self._comm)) as grid:
            block = (grid.y.owned, grid.x.owned)
        with closing(self._open(entry)) as checkpoint, together(self._comm):
            fields = {name: checkpoint.read(name, block) for name in "uv"}
        return fields


def _results(case: Case, status: str, **values: object) -> Row:
    seed = case.equation.seed if case.equation.temperature > 0 else None
    return {"status": status, **values, "noise_seed": seed}
