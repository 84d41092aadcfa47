"""Saving one run of a sweep as a results file, for `--keep-runs`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from sgmpi.case import Case, load_case
from sgmpi.case.formulas.program import is_random
from sgmpi.errors import CaseError, OutputError, SgmpiError
from sgmpi.machine.parallel import Comm
from sgmpi.machine.stopping import Stop
from sgmpi.observers.conditions.watch import Conditions
from sgmpi.output.claim import Target, claim
from sgmpi.running.integrator import Integrator
from sgmpi.running.recorder import Recorder
from sgmpi.running.storage import Storage
from sgmpi.studies.sweep.plan import Plan


def kept_path(plan: Plan, point: int) -> Path:
    assert plan.keep_runs
    number, repeat = plan.numbers(point)
    return plan.keep_runs.path / f"point-{number}{f'-repeat-{repeat}' * bool(plan.repeat)}.h5"


class KeptRun(ExitStack):
    """Holds the file of a run while it steps. Entering, leaving and every method are collective.

    The sweep's own checkpoint is what a paused run goes on from. The file only has to reach as far,
    so leave this before that checkpoint is saved. After a kill the file may be further on, and what
    it has then stays as it is.
    """

    def __init__(self, path: Path, case: Case, comm: Comm, paused_at: int | None) -> None:
        """`case` is that of the run, and `paused_at` the step that it is to go on from, if any."""
        super().__init__()
        self._path, self._case, self._comm, self._paused_at = path, case, comm, paused_at
        self.can_go_on = False
        """Whether the file reaches the paused step. If not, the run must start anew."""

    def __enter__(self) -> KeptRun:
        with _as_output_error(self._path), ExitStack() as stack:
            path = stack.enter_context(claim(Target(self._path, overwrite=True), self._comm))
            case = _as_stored(self._case)
            if self._paused_at is not None:
                with suppress(CaseError):  # The file is damaged, or an older copy.
                    self._storage = Storage(case, path, Target(path, resume=True), self._comm)
                    stack.callback(self._storage.release)
                    self._storage.check_not_ahead(self._paused_at)
                    self.can_go_on = True
            if not self.can_go_on:
                self._storage = Storage(case, path, Target(path, overwrite=True), self._comm)
            self.push(stack.pop_all())
        return self

    @property
    def first_test(self) -> int:
        """The step before which an earlier job has found that `time.stop_when` does not hold."""
        return self._storage.last_saved_row

    def recorder(self, run: Integrator, conditions: Conditions | None) -> Recorder | None:
        """Open the file, and return what fills it. Return None if it is complete already."""
        storage = self._storage
        if storage.is_complete:
            storage.index(if_missing=True)
            return None
        with _as_output_error(self._path):
            storage.open(run, Stop())
        self.push(self._close)
        return Recorder(storage.case, storage, run.series, conditions)

    def _close(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Closing is collective, so it follows only the errors that all ranks have met."""
        if error is None or isinstance(error, SgmpiError):
            self._storage.close(flush=not isinstance(error, OutputError))


def _as_stored(case: Case) -> Case:
    """Return the case with the clock and the seed that the sweep gave it also in its tables."""
    overrides: dict[str, Any] = {}
    if shift := case.time.start - load_case(case).time.start:
        overrides = {"time.start": case.time.start, "time.end": case.end}
        if case.output.times is not None:
            overrides["output.times"] = [max(t + shift, case.time.start) for t in case.output.times]
    measures = (measure.formula for measure in case.measures.values())
    values = (*case.boundary_data, *measures, *(value for _, _, value in case.settings()))
    # A case has one seed. If there are random fields, it stays theirs.
    if case.is_noisy and not any(map(is_random, values)):
        overrides["equation.seed"] = case.equation.seed
    return load_case(case, overrides)


@contextmanager
def _as_output_error(path: Path) -> Iterator[None]:
    """A file that cannot be made ends the sweep. A CaseError would fail its point for good."""
    try:
        yield
    except CaseError as error:
        raise OutputError(f"--keep-runs cannot save {path.name}: {error}") from None
