"""One job on a run: taking it to its end, or to a stop. Start PETSc before importing this."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict
from typing import Any

from sgmpi.case import Case
from sgmpi.case.messages import show
from sgmpi.errors import OutputError, SgmpiError
from sgmpi.grid.costs import Costs
from sgmpi.machine.memory import peak_memory
from sgmpi.machine.parallel import Comm
from sgmpi.machine.stopping import Stop
from sgmpi.observers.observer import Observer
from sgmpi.observers.progress import Progress
from sgmpi.output.budget import Budget
from sgmpi.output.claim import Target, claim
from sgmpi.output.watch import LostError
from sgmpi.running.alarms import Checkpointing, Stopping
from sgmpi.running.devices import Device
from sgmpi.running.footprint import checkpoint_seconds
from sgmpi.running.integrator import Integrator
from sgmpi.running.recorder import Recorder
from sgmpi.running.storage import Storage
from sgmpi.schemes.needs import needs_of

_log = logging.getLogger("sgmpi")

_ADVICE = "--solver auto would run this case several times faster"


def run_case(
    case: Case,
    comm: Comm,
    target: Target | None,
    stop: Stop,
    checkpoint_every: float,
    watch: Callable[[Integrator], Observer] | None = None,
    device: Device | None = None,
) -> dict[str, Any]:
    """Returns the summary that `run --json` prints, the same on every rank. Collective.

    `watch` makes a program's own observer, which may stop the job as a signal does.
    """
    with ExitStack() as stack:
        storage = None
        if target:
            path = stack.enter_context(claim(target, comm))
            storage = Storage(case, path, target, comm, math.isfinite(checkpoint_every))
            stack.callback(storage.release)
            case = storage.case
        job = _Job(case, comm, storage, stop, device)
        if storage and storage.is_complete:
            storage.check_inputs()
            storage.index(if_missing=True)
            job.recall(storage)
            job.say(f"{storage.path} is already complete")
        else:
            start, stored = (storage.restore, storage.input_digests) if storage else (None, None)
            integrator = Integrator(case, comm, start, stored, case.output.series_every, device)
            stack.enter_context(integrator)
            job.execute(integrator, checkpoint_every, [watch(integrator)] if watch else [])
        return job.summary()


class _Job:
    """Until `execute` has run, it describes a job that found nothing to do."""

    def __init__(
        self, case: Case, comm: Comm, storage: Storage | None, stop: Stop, device: Device | None
    ) -> None:
        self._case, self._comm, self._storage, self._stop = case, comm, storage, stop
        self._solver: str | None = needs_of(case, comm.size, on_device=bool(device)).solver
        self._device = comm.bcast(device.name) if device else "cpu"
        self._first = self._step = case.steps
        self._costs = Costs()
        self._seconds = dict.fromkeys(("stepping", "series", "output"), 0.0)
        self.budget = Budget()
        self.row: dict[str, Any] = {}
        self._is_complete = True
        self._stop_time: float | None = None
        self._warnings: list[str] = []

    def recall(self, storage: Storage) -> None:
        """Describe a run that is complete already."""
        self._step, self.row, self._stop_time = storage.ending()
        self.budget = storage.budget

    def say(self, message: str, level: int = logging.INFO) -> None:
        if self._comm.rank == 0:
            _log.log(level, message)

    def execute(
        self, integrator: Integrator, checkpoint_every: float, others: list[Observer]
    ) -> None:
        storage = self._storage
        self._solver, self._first = integrator.scheme.solver, integrator.step
        if storage:
            storage.check_inputs(integrator.input_digests)
        integrator.row()  # It may yet show that the case is bad, and nothing is written so far.
        if storage and not storage.open(integrator, self._stop):
            return self._stop_in_copying(integrator, storage)
        self._announce(integrator)
        recorder = Recorder(self._case, storage, integrator.series)
        before = integrator.grid.costs
        try:
            with self._closing_storage(recorder):
                is_signalled = self._take_steps(integrator, recorder, checkpoint_every, others)
                self._costs = integrator.grid.costs.since(before)
                self.row = integrator.row()
        except LostError as error:
            raise self._rescued(error, integrator) from None
        except OutputError as error:
            raise type(error)(f"{error}. Once that is mended, --resume continues") from None
        self._step, self.budget = integrator.step, recorder.budget
        self._seconds = {"stepping": integrator.loop.seconds, **recorder.seconds}
        self._warn(integrator.cautions(has_rows=bool(storage)))
        self._is_complete, self._stop_time = recorder.is_ended, recorder.stop_time
        if self._is_complete:
            self._note_condition()
        elif is_signalled:
            self._note_stop(integrator.time)
        else:
            self.say(f"stopped by the observer at t = {integrator.time:.10g}")

    def summary(self) -> dict[str, Any]:
        case, comm, row, costs = self._case, self._comm, self.row, self._costs
        steps = max(1, self._step - self._first)
        setup = time.monotonic() - self._stop.began - sum(self._seconds.values())
        seconds = comm.bcast({"setup": setup, **self._seconds})
        norms = {"u_l2": "error_u", "v_l2": "error_v", "u_max": "error_u_max"}
        error = {key: float(row[name]) for key, name in norms.items() if name in row}
        measures = {name: float(row[name]) for name in case.measures}
        return {
            "status": "complete" if self._is_complete else "stopped",
            "output": str(self._storage.path) if self._storage else None,
            "ranks": comm.size,
            "device": self._device,
            "nodes": [case.x.nodes, case.y.nodes],
            **({"layers": case.layers} if case.stack else {}),
            "scheme": asdict(case.scheme),
            "solver": self._solver,
            "steps": self._step,
            "time": case.time_at(self._step),
            "stop_time": self._stop_time,
            **({"measures": measures} if measures else {}),
            "energy": self.budget.summary(row["energy"]),
            **({"error": error} if error else {}),
            "iterations": {"outer": costs.outer / steps, "inner": costs.inner / steps},
            "communication": {
                "ghost_exchanges": costs.exchanges / steps,
                "reductions": costs.reductions / steps,
            },
            "seconds": seconds,
            "ns_per_node_step": 1e9 * seconds["stepping"] / (steps * case.nodes),
            "peak_memory_mb": comm.allreduce(peak_memory()) / 1e6,
            "warnings": self._warnings,
        }

    def _take_steps(
        self, integrator: Integrator, recorder: Recorder, every: float, others: list[Observer]
    ) -> bool:
        """Returns whether a signal or the walltime ended them."""
        case, stop, is_root = self._case, self._stop, self._comm.rank == 0
        every, guess = (every, checkpoint_seconds(case)) if self._storage else (math.inf, 0.0)
        checkpointing = Checkpointing(recorder.checkpoint, every, stop, guess)
        advice = _ADVICE * integrator.scheme.is_slow
        with closing(Progress(integrator.step, case.steps, "step", is_root, advice)) as progress:
            stopping = Stopping(stop, checkpointing)
            alarms = (recorder, checkpointing, stopping, progress)
            # A row and a frame show what the other observers have done to the state at their step.
            ending = integrator.advance_to(case.steps, [*others, *recorder.observers], alarms)
        if not (recorder.is_ended or recorder.is_cut_short):
            checkpointing.ring(integrator.state)
        return stopping in ending or recorder.is_cut_short

    def _stop_in_copying(self, integrator: Integrator, storage: Storage) -> None:
        self._step, self.row, self.budget = integrator.step, integrator.row(), storage.budget
        self.budget.add(self.row)
        self._is_complete = False
        self.say(f"{storage.path} is not yet copied into a longer file, and stands as it was")
        self._note_stop(integrator.time)

    def _rescued(self, error: LostError, integrator: Integrator) -> OutputError:
        """Save the state, and return the error that says so."""
        assert self._storage
        try:
            path = self._storage.rescue(integrator.state.snapshot())
        except OutputError as failure:
            return type(failure)(f"{error}, and the state could not be saved: {failure}")
        return OutputError(
            f"{error}. The state at t = {integrator.time:.10g} is in {path}: put the file back "
            "and --resume, or start a new run from that checkpoint with initial.from"
        )

    @contextmanager
    def _closing_storage(self, recorder: Recorder) -> Iterator[None]:
        """Closing is collective, so it follows only the errors that all ranks have met."""
        try:
            yield
        except SgmpiError as error:
            if self._storage:
                with suppress(LostError):  # A step that failed leaves no state to rescue.
                    self._storage.close(flush=not isinstance(error, OutputError))
            raise
        if self._storage:
            with recorder.timed():
                self._storage.close()

    def _announce(self, integrator: Integrator) -> None:
        case, ranks = self._case, self._comm.size
        nodes = f"{case.x.nodes} x {case.y.nodes}" if case.dimensions == 2 else case.x.nodes
        size = "a point junction" if case.is_point else f"{nodes} nodes"
        size += f" in {case.layers} layer{'s' * (case.layers > 1)}" * bool(case.stack)
        self.say(f"{case.name}: {case.title}" if case.title else case.name)
        self.say(
            f"{size} on {ranks} rank{'s' * (ranks > 1)}, {case.steps} steps of "
            f"dt = {case.dt:.6g} to t = {case.end:.10g}, scheme {case.scheme}"
            + f", solver {self._solver}"
            * bool(self._solver)
        )
        self._warn([*integrator.warnings, *integrator.cautions(has_rows=bool(self._storage))])
        if integrator.step:
            self.say(f"resuming at t = {integrator.time:.10g}")
        elif self._storage and self._storage.last_saved_row:
            self.say("there is no checkpoint, so the run steps again from its start")

    def _note_condition(self) -> None:
        if (condition := self._case.time.stop_when) is None:
            return
        text = f"time.stop_when = {show(condition.given)}"
        if self._stop_time is None:
            self.say(f"{text} never held, so the run went on to time.end")
        elif self._step:
            self.say(f"{text} holds at t = {self._stop_time:.10g}, which ends the run")
        else:
            self._warn([f"{text} holds from the start, so the run took no step"])

    def _warn(self, warnings: list[str]) -> None:
        self._warnings += warnings
        for warning in warnings:
            self.say(warning, logging.WARNING)

    def _note_stop(self, now: float) -> None:
        signals = [name for name in self._comm.allgather(self._stop.reason()) if name]
        cause = signals[0] if signals else "the walltime"
        if self._storage is None:
            raise SgmpiError(f"stopped by {cause} at t = {now:.10g}, with no output")
        self.say(f"stopped by {cause} at t = {now:.10g}; --resume continues from there")
