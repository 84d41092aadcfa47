"""One point of `sweep`: a run, and what its columns take from its averaging window."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from sgmpi.case import Case
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.layout import Block
from sgmpi.model.state import Snapshot, State
from sgmpi.observers.conditions.watch import Conditions
from sgmpi.observers.observer import AtSteps, Observer
from sgmpi.running.integrator import Integrator
from sgmpi.studies.sweep.chain import Chain
from sgmpi.studies.sweep.journal import Entry
from sgmpi.studies.sweep.kept_run import KeptRun, kept_path
from sgmpi.studies.sweep.plan import Plan, starting_at
from sgmpi.studies.sweep.record import Record
from sgmpi.studies.sweep.windows import Windows, sampled_measures
from sgmpi.studies.table import Row


@dataclass
class AveragesSoFar:
    """What a paused point needs to go on, besides its checkpoint and its first mean_u. For JSON."""

    stop: int | None = None
    """The step at which `time.stop_when` held, if the point is being run again up to there."""
    heat: float = 0.0
    """The loads' heat at the start of the window."""
    layer_means: list[float] = field(default_factory=list)
    """The mean u in each layer of a stack at the start of the window."""
    sums: list[float] = field(default_factory=list)
    """The sum of each sampled measure over the steps of the window so far."""
    spreads: list[list[float]] = field(default_factory=list)
    """The other fields of their Windows. Release 1.1 took only means, and stored none."""
    record: dict[str, Any] = field(default_factory=dict)
    """The samples for --spectrum."""
    cautions: list[str] = field(default_factory=list)


class Averages:
    """One point of a sweep. Every method is collective on the chain's ranks.

    mean_v and load_power are differences of sums that every step adds to, and the measures are
    taken at every step. So nothing is sampled, and nothing can alias.
    """

    def __init__(self, chain: Chain, plan: Plan, point: int, paused: Entry | None) -> None:
        self._chain, self._plan, self._point, self._case = chain, plan, point, plan.case_of(point)
        self._go_on_from(paused)

    def run(self) -> Entry:
        """Return the point's results, its failure, or how far it came before the study stopped."""
        case, entry = self._case, None
        try:
            while entry is None:
                entry = self._run_once(starting_at(case, self._chain.clock))
        except (CaseError, SolverError) as error:
            entry = Entry(self._point, {"status": "failed", "message": str(error)})
        if entry.results:
            entry.results["noise_seed"] = case.equation.seed if case.is_noisy else None
        return entry

    def _go_on_from(self, paused: Entry | None) -> None:
        self._paused, self._mean_u = paused, paused.mean_u if paused else None
        self._progress = AveragesSoFar(**paused.progress or {}) if paused else AveragesSoFar()

    def _run_once(self, case: Case) -> Entry | None:
        chain, plan, kept = self._chain, self._plan, None
        if plan.keep_runs and self._progress.stop is None:  # The second time, it is saved already.
            step = self._paused.step if self._paused else None
            kept = KeptRun(kept_path(plan, self._point), case, chain.comm, step)
        with kept or nullcontext():
            if kept and not kept.can_go_on:
                self._go_on_from(None)
            is_sampled = plan.spectrum or sampled_measures(case)
            with chain.integrator(case, self._start, bool(is_sampled)) as run:
                return self._average(run, kept)

    def _start(self, block: Block) -> Snapshot | None:
        state, paused, self._paused = self._chain.carried(block), self._paused, None
        return self._chain.read(paused, block) if paused else state

    def _average(self, run: Integrator, kept: KeptRun | None) -> Entry | None:
        """Run the point, and return its entry.

        Return None if `time.stop_when` held before the window began. The point is then run again,
        to average over the second half of its time.
        """
        case, plan, progress, series = self._case, self._plan, self._progress, run.series
        if progress.stop is None:
            first, last = plan.first_averaged_step(case), case.steps
        else:
            first, last = progress.stop // 2, progress.stop
        when = case.time.stop_when if progress.stop is None else None
        watch = Conditions([when], series, kept.first_test if kept else 0) if when else None
        saved = [progress.sums, *progress.spreads]
        self._windows = Windows(series, first, saved) if sampled_measures(case) else None
        self._record = (
            Record(plan.spectrum, series, first, progress.record) if plan.spectrum else None
        )
        recorder = kept.recorder(run, watch) if kept else None

        def begin(state: State) -> None:
            row = run.row()
            self._mean_u, progress.heat = row["mean_u"], row.get("load_heat", 0.0)
            progress.layer_means = row["layer_mean_u"].tolist() if case.stack else []

        observers: list[Observer | None] = [watch, AtSteps([first], begin), self._windows]
        observers += [self._record, recorder]
        if self._chain.advance(run, last, [*filter(None, observers)], [*filter(None, [recorder])]):
            return self._pause(run)
        if watch and run.step <= first:
            progress.stop = run.step
            return None
        has_stopped = progress.stop is not None or run.step < last or bool(watch and watch.held)
        results = self._results(run, first, has_stopped)
        if kept:
            kept.close()  # If that fails, the chain must not carry the point's state on.
        return self._chain.finish(Entry(self._point, results), run)

    def _pause(self, run: Integrator) -> Entry:
        progress = self._progress
        progress.cautions += run.cautions(has_rows=False)
        if self._windows:
            progress.sums, *progress.spreads = self._windows.saved()
        if self._record:
            progress.record = self._record.saved()
        stored = None if progress == AveragesSoFar() else asdict(progress)
        entry = Entry(self._point, None, run.step, self._mean_u, stored)
        self._chain.hold(entry, run, run.state.snapshot())
        return entry

    def _results(self, run: Integrator, first: int, has_stopped: bool) -> Row:
        case, progress, row, steps = self._case, self._progress, run.row(), run.step - first
        notes = list(dict.fromkeys([*progress.cautions, *run.cautions(has_rows=False)]))
        results = {name: row[name] for name in ("mean_v", "energy", "mean_u", *case.measures)}
        if case.stack:
            voltages = row["layer_mean_v"]
            if steps:
                voltages = (row["layer_mean_u"] - progress.layer_means) / (steps * case.dt)
            results |= {f"mean_v:{k}": voltage for k, voltage in enumerate(voltages.tolist())}
        if steps:
            results["mean_v"] = (row["mean_u"] - self._mean_u) / (steps * case.dt)
            results |= self._windows.columns() if self._windows else {}
            if case.loads:
                results["load_power"] = (row["load_heat"] - progress.heat) / (steps * case.dt)
            if self._record:
                line, doubts = self._record.columns()
                results, notes = results | line, notes + doubts
        else:
            results |= {name: 0.0 for name, m in case.measures.items() if m.over == "std"}
        stop_time = run.time if has_stopped else None
        span = Span(run.case.time_at(first), steps, stop_time, progress.stop is not None)
        return concluded(self._plan, results, notes, span)


class Span(NamedTuple):
    """The window over which a point has averaged."""

    start: float
    steps: int
    stop_time: float | None
    is_moved: bool
    """Whether `time.stop_when` held before the planned window began."""


def concluded(plan: Plan, results: Row, notes: list[str], span: Span) -> Row:
    """Complete the results of a point that has ended well, and return them."""
    results["status"] = "complete"
    if not span.steps:
        notes.append("time.stop_when holds from the start, so the point took no step")
    if span.stop_time is not None:
        results["stop_time"] = span.stop_time
    if "averaged_from" in plan.figures:
        results["averaged_from"] = span.start
        if span.steps and span.is_moved and plan.average_from is not None:
            notes.append(
                "time.stop_when held before --average-from, so the means cover the second half "
                f"of the point's time, from t = {span.start:.10g}"
            )
    if notes:
        results["message"] = "; ".join(notes)
    return results
