"""One point of `threshold`: its trials as single runs, which end as soon as they switch."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial

import numpy as np

from sgmpi.case import constant
from sgmpi.case.formulas.formula import Formula
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.layout import Block
from sgmpi.model.state import Snapshot
from sgmpi.observers.conditions.watch import Conditions
from sgmpi.observers.observer import Observer
from sgmpi.running.integrator import Integrator
from sgmpi.studies.sweep.chain import Chain
from sgmpi.studies.sweep.inquiry import Asked, Inquiry, Trial, TrialsSoFar
from sgmpi.studies.sweep.journal import Entry
from sgmpi.studies.sweep.plan import Plan, starting_at
from sgmpi.studies.sweep.slips import ReleasedSlips, Slips

_HELD = "held_"
"""A checkpoint stores the final fields of the last trial that held under this prefix."""


class Trials:
    """The search for one threshold. Every method is collective on the chain's ranks."""

    def __init__(self, chain: Chain, plan: Plan, point: int, paused: Entry | None) -> None:
        assert plan.search
        self._chain, self._plan, self._point, self._search = chain, plan, point, plan.search
        self._progress = TrialsSoFar(**paused.progress or {}) if paused else TrialsSoFar()
        self._paused, self._inquiry = paused, Inquiry(plan, point, self._progress)
        self._held: Snapshot | None = None

    def run(self) -> Entry:
        """Return the point's results, or how far it came before the study stopped."""
        while isinstance(asked := self._inquiry.next(), Asked):
            try:
                if paused := self._run_trial(asked):
                    return paused
            except (CaseError, SolverError) as error:
                self._inquiry.fail(str(error))
        return Entry(self._point, asked)

    def _run_trial(self, asked: Asked) -> Entry | None:
        """Run one trial. Return a paused entry if the study stops first."""
        chain, progress = self._chain, self._progress
        planned = self._plan.case_of(self._point, asked.value, asked.trial)
        timed = starting_at(planned, asked.clock)
        with chain.integrator(timed, partial(self._start, asked.is_carried)) as run:
            when, slips = self._switch(run, self._search.condition(planned)[0])
            formulas = [formula for formula in (when, planned.time.stop_when) if formula]
            conditions = Conditions(formulas, run.series) if formulas else None
            observers: list[Observer] = [o for o in (slips, conditions) if o]
            if chain.is_overdue():
                self._hold(run)
                chain.commit()
            is_paused = chain.advance(run, planned.steps, observers)
            progress.cautions += run.cautions(has_rows=False)
            if is_paused:
                return self._hold(run)
            switched = bool(
                (slips and slips.has_switched) or (conditions and when in conditions.held)
            )
            is_slipping = bool(slips and not switched and slips.is_slipping())
            current = constant(planned.equation.forcing)
            trial = Trial(asked.value, switched, run.step, is_slipping, current, progress.cautions)
            progress.watch, progress.cautions = {}, []
            damping = _mean_damping(run) / (planned.steps * planned.dt)
            if self._inquiry.take(trial, damping, run.time):
                self._held = run.state.snapshot().copy().as_start()
        return None

    def _switch(self, run: Integrator, when: Formula | None) -> tuple[Formula | None, Slips | None]:
        """Return the condition for a switch, and the observer that goes with the default one."""
        if when:
            return when, None
        slips = (ReleasedSlips if self._plan.is_released else Slips)(run, self._progress.watch)
        return slips.condition(), slips

    def _start(self, is_carried: bool, block: Block) -> Snapshot | None:
        if self._paused is None:
            return self._held if is_carried else None
        saved, self._paused = self._chain.read(self._paused, block), None
        held = {n.removeprefix(_HELD): f for n, f in saved.fields.items() if n.startswith(_HELD)}
        self._held = Snapshot(held) if held else None
        return saved

    def _hold(self, run: Integrator) -> Entry:
        state, progress = run.state.snapshot(), self._progress
        held = {_HELD + name: f for name, f in self._held.fields.items()} if self._held else {}
        # It names the checkpoint, and so must differ from that of every earlier moment.
        moment = sum(outcome.steps + 1 for outcome in progress.outcomes) + run.step
        entry = Entry(self._point, None, moment, progress=asdict(progress))
        self._chain.hold(entry, run, replace(state, history={**state.history, **held}))
        return entry


def _mean_damping(run: Integrator) -> float:
    model = run.model
    if (beta := constant(run.case.equation.beta)) is not None:
        return beta
    values = np.broadcast_to(model.layout.nodes_of(model.beta), model.grid.shape)
    return model.grid.integral(values) / model.area  # The coefficient has the shares in it.
