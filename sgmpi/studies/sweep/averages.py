"""One point of `sweep`: a run, and the means over its averaging window."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field

from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.layout import Block
from sgmpi.model.state import Snapshot, State
from sgmpi.observers.conditions.watch import Conditions
from sgmpi.observers.observer import AtSteps, Observer
from sgmpi.running.integrator import Integrator
from sgmpi.studies.sweep.chain import Chain
from sgmpi.studies.sweep.journal import Entry
from sgmpi.studies.sweep.plan import Plan, starting_at
from sgmpi.studies.table import Row


@dataclass
class AveragesSoFar:
    """What a paused point needs to go on, besides its checkpoint and its first mean_u. For JSON."""

    stop: int | None = None
    """The step at which `time.stop_when` held, if the point is being run again up to there."""
    heat: float = 0.0
    """The loads' heat at the start of the window."""
    sums: list[float] = field(default_factory=list)
    """The sum of each measure over the steps of the window so far."""
    cautions: list[str] = field(default_factory=list)


class Averages:
    """One point of a sweep. Every method is collective on the chain's ranks.

    mean_v and load_power are differences of sums that every step adds to, and the measures are
    taken at every step. So nothing is sampled, and nothing can alias.
    """

    def __init__(self, chain: Chain, plan: Plan, point: int, paused: Entry | None) -> None:
        self._chain, self._plan, self._point, self._case = chain, plan, point, plan.case_of(point)
        self._paused, self._mean_u = paused, paused.mean_u if paused else None
        self._progress = AveragesSoFar(**paused.progress or {}) if paused else AveragesSoFar()

    def run(self) -> Entry:
        """Return the point's results, its failure, or how far it came before the study stopped."""
        case, entry = self._case, None
        try:
            while entry is None:
                timed = starting_at(case, self._chain.clock)
                with self._chain.integrator(timed, self._start) as run:
                    entry = self._average(run)
        except (CaseError, SolverError) as error:
            entry = Entry(self._point, {"status": "failed", "message": str(error)})
        if entry.results:
            entry.results["noise_seed"] = case.equation.seed if case.is_noisy else None
        return entry

    def _start(self, block: Block) -> Snapshot | None:
        state, paused, self._paused = self._chain.carried(block), self._paused, None
        return self._chain.read(paused, block) if paused else state

    def _average(self, run: Integrator) -> Entry | None:
        """Run the point, and return its entry.

        Return None if `time.stop_when` held before the window began. The point is then run again,
        to average over the second half of its time.
        """
        case, chain, progress = self._case, self._chain, self._progress
        if progress.stop is None:
            first, last = self._plan.first_averaged_step(case), case.steps
        else:
            first, last = progress.stop // 2, progress.stop
        when = case.time.stop_when if progress.stop is None else None
        watched = [Conditions([when], run.series)] if when else []

        def begin(state: State) -> None:
            row = run.row()
            self._mean_u, progress.heat = row["mean_u"], row.get("load_heat", 0.0)
            progress.sums = [row[name] / 2 for name in case.measures]

        def add() -> None:
            progress.sums = [*map(float.__add__, progress.sums, run.series.measure())]

        observers: list[Observer] = [*watched, AtSteps([first], begin)]
        if case.measures and run.step < first and chain.advance(run, first, observers):
            return self._pause(run)
        if not (watched and watched[0].held) and chain.advance(
            run, last, observers, add if case.measures else None
        ):
            return self._pause(run)
        if watched and run.step <= first:
            progress.stop = run.step
            return None
        has_stopped = progress.stop is not None or any(watch.held for watch in watched)
        results = self._results(run, first, has_stopped)
        return chain.finish(Entry(self._point, results), run)

    def _pause(self, run: Integrator) -> Entry:
        self._progress.cautions += run.cautions(has_rows=False)
        progress = None if self._progress == AveragesSoFar() else asdict(self._progress)
        entry = Entry(self._point, None, run.step, self._mean_u, progress)
        self._chain.hold(entry, run, run.state.snapshot())
        return entry

    def _results(self, run: Integrator, first: int, has_stopped: bool) -> Row:
        case, progress, row, steps = self._case, self._progress, run.row(), run.step - first
        notes = list(dict.fromkeys([*progress.cautions, *run.cautions(has_rows=False)]))
        results = {name: row[name] for name in ("mean_v", "energy", "mean_u", *case.measures)}
        if steps:
            results["mean_v"] = (row["mean_u"] - self._mean_u) / (steps * case.dt)
            for name, total in zip(case.measures, progress.sums, strict=True):
                results[name] = (total - row[name] / 2) / steps
            if case.loads:
                results["load_power"] = (row["load_heat"] - progress.heat) / (steps * case.dt)
        else:
            notes.append("time.stop_when holds from the start, so the point took no step")
        results |= {"stop_time": run.time} if has_stopped else {}
        if "averaged_from" in self._plan.figures:
            results["averaged_from"] = run.case.time_at(first)
            if steps and progress.stop is not None and self._plan.average_from is not None:
                notes.append(
                    "time.stop_when held before --average-from, so the means cover the second half "
                    f"of the point's time, from t = {results['averaged_from']:.10g}"
                )
        return {"status": "complete", **results} | ({"message": "; ".join(notes)} if notes else {})
