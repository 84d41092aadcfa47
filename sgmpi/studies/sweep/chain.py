"""Running the points of one chain, on one team of ranks."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sgmpi.case import Case
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.layout import Block
from sgmpi.machine.parallel import Comm, together
from sgmpi.machine.throttle import Throttle
from sgmpi.model.state import Snapshot, State
from sgmpi.observers.observer import AtSteps
from sgmpi.output.checkpoint import Checkpoint, checkpoint_seconds, write_checkpoint
from sgmpi.output.layout import Identity
from sgmpi.running.integrator import Integrator
from sgmpi.studies.sweep.dispatch import Dispatch
from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.ledger import Job
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.table import Row

_POLL_EVERY = 0.002
"""In seconds. Other teams may be waiting for rank 0 to deal them a chain."""
_AT_ONCE = 3
"""So many points of a chain are saved as they end, however short they are."""


class _Saved(NamedTuple):
    """All that the checkpoint of a point needs, which outlives the point's Integrator."""

    entry: Entry
    case: Case
    identity: Identity
    state: Snapshot
    corner: tuple[int, int]


class Chain:
    """Every method is collective on `comm`. Its first rank reports entries and warnings.

    A checkpoint costs more than a short point. So entries are held back, and reported in batches
    with a checkpoint for the last good one alone. The chain is the Alarm that sends them on.
    """

    def __init__(
        self, plan: Plan, journal: Journal | None, dispatch: Dispatch[Job], comm: Comm
    ) -> None:
        self._plan, self._journal, self._dispatch, self._comm = plan, journal, dispatch, comm
        self._carried: Snapshot | None = None
        self._held: list[Entry] = []
        self._unsaved: list[_Saved] = []
        self._throttle = Throttle(_AT_ONCE)

    def run(self, job: Job) -> None:
        """Until the chain ends, or the sweep is stopped."""
        for point in job.points:
            case = self._plan.case_of(point)
            try:
                with Integrator(case, self._comm, partial(self._start, job)) as run:
                    entry = self._run_point(run, job, point)
            except (CaseError, SolverError) as error:
                entry = Entry(point, _results(case, "failed", message=str(error)))
            self._held.append(entry)
            job = replace(job, paused=None)
            if entry.results is None or point == job.points[-1]:
                break
            if self._comm.bcast(self._throttle.is_open()):
                self._commit()
        if entry.results:
            self._unsaved.clear()  # Nothing goes on from a chain that has ended.
        self._commit()

    def is_due(self, state: State, seconds: float) -> bool:
        return bool(self._held) and self._throttle.is_open()

    def ring(self, state: State) -> None:
        self._commit()

    def _start(self, job: Job, block: Block) -> Snapshot | None:
        if job.carried and self._carried is None:
            self._carried = self._read(job.carried, block).as_start()
        return self._read(job.paused, block) if job.paused else self._carried

    def _run_point(self, integrator: Integrator, job: Job, point: int) -> Entry:
        case, mean_u = integrator.case, job.paused.mean_u if job.paused else None
        for warning in integrator.warnings:
            self._report(warning)

        def start_average(state: State) -> None:
            nonlocal mean_u
            mean_u = integrator.row()["mean_u"]

        first = self._plan.first_averaged_step(case)
        alarms = (self, _Polling(self._dispatch, checkpoint_seconds(case)))
        if integrator.advance_to(
            case.steps, [AtSteps([first], start_average)], alarms, _POLL_EVERY
        ):
            paused = Entry(point, None, integrator.step, mean_u)
            self._unsaved.append(_saved(paused, integrator))
            return paused

        row = integrator.row()
        mean_v = (row["mean_u"] - mean_u) / ((case.steps - first) * case.dt)
        results = _results(
            case, "complete", mean_v=mean_v, energy=row["energy"], mean_u=row["mean_u"]
        )
        if point != job.points[-1]:
            self._unsaved = [_saved(Entry(point, results, integrator.step), integrator)]
            self._carried = self._unsaved[0].state.as_start()
        return Entry(point, results)

    def _commit(self) -> None:
        entries = {entry.point: entry for entry in self._held}
        with self._throttle.writing():
            for saved in self._unsaved if self._journal else ():
                assert self._journal
                write_checkpoint(self._journal.checkpoint(saved.entry), self._comm, *saved[1:])
                entries[saved.entry.point] = saved.entry
            self._report(list(entries.values()))
        self._held, self._unsaved = [], []

    def _report(self, news: list[Entry] | str) -> None:
        if self._comm.rank == 0:
            self._dispatch.report(news)

    def _read(self, entry: Entry, block: Block) -> Snapshot:
        assert self._journal
        with together(self._comm):
            checkpoint = Checkpoint(self._journal.checkpoint(entry))
        with closing(checkpoint):
            return checkpoint.state(block, self._comm)


class _Polling:
    """An Alarm that serves the dispatch, and ends the loop when the sweep is to stop."""

    def __init__(self, dispatch: Dispatch[Job], saving: float) -> None:
        self._dispatch, self._saving = dispatch, saving

    def is_due(self, state: State, seconds: float) -> bool:
        # Going on means a batch that may be slower, and two checkpoints.
        return self._dispatch.poll(2 * seconds + 3 * self._saving)

    def ring(self, state: State) -> bool:
        return True


def _saved(entry: Entry, integrator: Integrator) -> _Saved:
    identity = Identity(f"point {entry.point}", integrator.input_digests)
    state = integrator.state.snapshot().copy()
    return _Saved(entry, integrator.case, identity, state, integrator.grid.corner)


def _results(case: Case, status: str, **values: object) -> Row:
    seed = case.equation.seed if case.is_noisy else None
    return {"status": status, **values, "noise_seed": seed}
