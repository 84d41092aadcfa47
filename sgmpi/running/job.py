"""A simulation taken to its end, or to a stop. Start PETSc before importing this."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from sgmpi.case import Case
from sgmpi.errors import OutputError, SgmpiError
from sgmpi.machine.parallel import Comm, StuckError
from sgmpi.machine.stopping import STOP, Pace, Stop
from sgmpi.observers.progress import Progress
from sgmpi.output.budget import Budget
from sgmpi.output.checkpoint import checkpoint_seconds
from sgmpi.output.claim import Target, claim
from sgmpi.output.schedule import Schedule
from sgmpi.running.footprint import likely_method, peak_memory
from sgmpi.running.integrator import Integrator
from sgmpi.running.storage import Storage

_log = logging.getLogger("sgmpi")

_ADVICE = "--solver auto would run this case several times faster"


def run_case(
    case: Case, comm: Comm, target: Target | None, stop: Stop, checkpoint_every: float
) -> dict[str, Any]:
    """Returns the summary that `run --json` prints, the same on every rank. Collective."""
    with ExitStack() as stack:
        storage = None
        if target:
            storage = Storage(case, stack.enter_context(claim(target, comm)), target, comm)
            stack.callback(storage.release)
            case = storage.case
        run = _Run(case, comm, storage, stop)
        if storage and storage.is_complete:
            storage.check_inputs()
            storage.index(if_missing=True)
            run.row = storage.last_row()
            run.say(f"{storage.path} is already complete")
        else:
            run.execute(stack.enter_context(Integrator(case, comm)), checkpoint_every)
        return run.summary()


class _Run:
    def __init__(self, case: Case, comm: Comm, storage: Storage | None, stop: Stop) -> None:
        self._case, self._comm, self._storage, self._stop = case, comm, storage, stop
        self._schedule = storage.schedule if storage else Schedule.of(case)
        self._budget = storage.budget if storage else Budget()
        self._method = likely_method(case)
        self._step = case.steps
        self._steps_taken = 0
        self._counts = dict.fromkeys(("outer", "inner", "ghost_exchanges", "reductions"), 0)
        self._stepping = self._output = 0.0
        self.row: dict[str, Any] = {}

    def say(self, message: str, level: int = logging.INFO) -> None:
        if self._comm.rank == 0:
            _log.log(level, message)

    def execute(self, integrator: Integrator, checkpoint_every: float) -> None:
        storage = self._storage
        self._method = integrator.stepper.method
        if storage:
            storage.restore(integrator)
        integrator.row()  # It may yet show that the case is bad, and nothing is written so far.
        if storage:
            storage.open(integrator)
        self._announce(integrator)
        try:
            with self._closing_storage():
                self._take_steps(integrator, checkpoint_every)
        except OutputError as error:
            raise type(error)(f"{error}. Once that is mended, --resume continues") from None

    def summary(self) -> dict[str, Any]:
        case, comm, row = self._case, self._comm, self.row
        steps = max(1, self._steps_taken)
        per_step = {name: count / steps for name, count in self._counts.items()}
        setup = time.monotonic() - self._stop.began - self._stepping - self._output
        seconds = comm.bcast({"setup": setup, "stepping": self._stepping, "output": self._output})
        norms = {"u_l2": "error_u", "v_l2": "error_v", "u_max": "error_u_max"}
        error = {key: float(row[name]) for key, name in norms.items() if name in row}
        return {
            "status": "complete" if self._step == case.steps else "stopped",
            "output": str(self._storage.path) if self._storage else None,
            "ranks": comm.size,
            "nodes": [case.x.nodes, case.y.nodes],
            "solver": self._method,
            "steps": self._step,
            "time": self._step * case.dt,
            "energy": self._budget.summary(row["energy"]),
            **({"error": error} if error else {}),
            "iterations": {name: per_step[name] for name in ("outer", "inner")},
            "communication": {name: per_step[name] for name in ("ghost_exchanges", "reductions")},
            "seconds": seconds,
            "ns_per_node_step": 1e9 * seconds["stepping"] / (steps * case.x.nodes * case.y.nodes),
            "peak_memory_mb": comm.allreduce(peak_memory()) / 1e6,
        }

    @contextmanager
    def _closing_storage(self) -> Iterator[None]:
        """Closing is collective, so it follows only the errors that all ranks have met."""
        try:
            yield
        except SgmpiError as error:
            if self._storage and not isinstance(error, StuckError):
                self._storage.close(flush=not isinstance(error, OutputError))
            raise
        began = time.monotonic()
        if self._storage:
            self._storage.close()
        self._output += time.monotonic() - began

    def _announce(self, integrator: Integrator) -> None:
        case, ranks = self._case, self._comm.size
        nodes = f"{case.x.nodes} x {case.y.nodes}" if case.dimensions == 2 else case.x.nodes
        self.say(f"{case.name}: {case.title}" if case.title else case.name)
        self.say(
            f"{nodes} nodes on {ranks} rank{'s' * (ranks > 1)}, {case.steps} steps of "
            f"dt = {case.dt:.6g} to t = {case.end:.10g}, solver {self._method}"
        )
        for warning in integrator.warnings:
            self.say(warning, logging.WARNING)
        if integrator.step:
            self.say(f"resuming at t = {integrator.time:.10g}")

    def _take_steps(self, integrator: Integrator, checkpoint_every: float) -> None:
        """Take them all, or those before a stop, and note what they cost."""
        stepper, costs, is_root = integrator.stepper, integrator.grid.costs, self._comm.rank == 0
        first, exchanges, reductions = stepper.step, costs.exchanges, costs.reductions
        every = checkpoint_every if self._storage and is_root else math.inf
        pace = Pace(self._stop, every, checkpoint_seconds(self._case))
        is_slow = self._method == "cg-amg" and stepper.system.favours_matrix_free
        progress = Progress(first, self._case.steps, "step", is_root, _ADVICE * is_slow)
        with closing(progress):
            self._step_until_stopped(integrator, pace, progress)
        if stepper.step < self._case.steps:
            self._note_stop(integrator)
        self._step, self._steps_taken = stepper.step, stepper.step - first
        self._stepping = pace.stepping
        self._counts.update(outer=stepper.outer, inner=stepper.inner)
        self._counts["ghost_exchanges"] = costs.exchanges - exchanges
        self._counts["reductions"] = costs.reductions - reductions

    def _step_until_stopped(self, integrator: Integrator, pace: Pace, progress: Progress) -> None:
        stepper, last = integrator.stepper, self._case.steps
        next_row = self._record(integrator)
        while stepper.step < last:
            votes = pace.step(stepper.advance)
            if stepper.step == next_row:
                next_row = self._record(integrator)
            if votes and stepper.step < last:
                pace.saved(self._checkpoint(integrator))
                if votes >= STOP:
                    return
            progress.update(stepper.step)

    def _record(self, integrator: Integrator) -> int:
        """Save the row and the frame of this step, if it has them. Returns the next row's step."""
        began, step, storage = time.monotonic(), integrator.step, self._storage
        self.row = integrator.row()
        if self._schedule.has_row(step):
            self._budget.add(self.row)
            if storage:
                storage.writer.add_row(step, self.row)
        # The last checkpoint goes before the last frame, so that a complete run always has it.
        if storage and step == self._case.steps:
            storage.checkpoint(integrator)
        if storage and self._schedule.has_frame(step):
            storage.writer.add_frame(step, integrator.fields())
        self._output += time.monotonic() - began
        return self._schedule.row_after(step)

    def _checkpoint(self, integrator: Integrator) -> float:
        """Returns the seconds that it took."""
        began = time.monotonic()
        if self._storage:
            self._storage.checkpoint(integrator)
        self._output += time.monotonic() - began
        return time.monotonic() - began

    def _note_stop(self, integrator: Integrator) -> None:
        self.row = integrator.row()
        signals = [name for name in self._comm.allgather(self._stop.reason()) if name]
        cause = signals[0] if signals else "the walltime"
        if self._storage is None:
            raise SgmpiError(f"stopped by {cause} at t = {integrator.time:.10g}, with no output")
        self.say(f"stopped by {cause} at t = {integrator.time:.10g}; --resume continues from there")
