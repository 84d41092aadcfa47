"""A run's results file and checkpoint as a pair: starting, continuing and extending them."""

from __future__ import annotations

import logging
import math
import shlex
import sys
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from sgmpi.case import Case
from sgmpi.errors import CaseError, OutputError, SgmpiError
from sgmpi.grid.layout import Block
from sgmpi.inputs.block import array_digests, input_paths
from sgmpi.inputs.earlier import checkpoint_of
from sgmpi.machine.libraries import versions
from sgmpi.machine.parallel import Comm, on_root, together
from sgmpi.machine.stopping import Stop
from sgmpi.model.state import Snapshot
from sgmpi.output import layout
from sgmpi.output.budget import Budget
from sgmpi.output.checkpoint import Checkpoint, write_checkpoint
from sgmpi.output.claim import Target
from sgmpi.output.copying import copy_saved, take_up, unfinished_path
from sgmpi.output.files import (
    aside,
    check_disk,
    check_not_an_input,
    checkpoint_path,
    discard,
    encodable,
    failing_as,
    publish,
)
from sgmpi.output.hdf5 import require_parallel
from sgmpi.output.paraview import index_path, write_index
from sgmpi.output.results import StoredRun
from sgmpi.output.schedule import Schedule
from sgmpi.output.shared import SharedFile
from sgmpi.output.writer import ResultsWriter
from sgmpi.running.footprint import checkpoint_size
from sgmpi.running.integrator import Integrator
from sgmpi.running.resuming import case_to_resume, refuse_changes, require_resumable

_log = logging.getLogger("sgmpi")


class Storage:
    """Looks at what is there, and changes nothing until `open`. Every method is collective.

    The caller holds the lock on `path`.
    """

    writer: ResultsWriter

    def __init__(
        self,
        case: Case,
        path: Path,
        target: Target,
        comm: Comm,
        has_checkpoints: bool = True,
        modes: int = 0,
    ) -> None:
        """Unless it `has_checkpoints`, the run saves one only if it is stopped early.

        The file of a state at rest has room for so many `modes`.
        """
        self._modes = modes
        self.path, self._comm, self.has_checkpoints = path, comm, has_checkpoints
        self._checkpoint = checkpoint_path(path)
        self._stored: StoredRun | None = None
        self._is_writing = False
        self.case = case
        self.budget = Budget()
        with together(comm):
            require_parallel()
            if target.resume:
                require_resumable(case)
        try:
            self._look(target)
        except SgmpiError:
            self.release()
            raise

    def _look(self, target: Target) -> None:
        comm, path = self._comm, self.path
        if on_root(comm, failing_as(CaseError, path)(lambda: self._is_continued(target))):
            with together(comm):
                self._stored = StoredRun(path)
                if self._stored.modes is not None:
                    raise CaseError(
                        f"{path} holds a state at rest, and no run to resume. Start one from it "
                        "with initial.from, and another -o"
                    )
                self.case = case_to_resume(self._stored.case, self.case, path, comm.rank == 0)
        self.schedule = Schedule.ahead(self.case)
        self._saved = Schedule(self.schedule.frames[:0], self.schedule.rows[:0])
        self._needs_file = True
        self.input_digests = self._stored.identity.input_digests if self._stored else None
        if self._stored:
            self._saved = self._stored.saved
            # A run that `time.stop_when` has ended stays so, however late its end.
            is_longer = self.case.steps > self._stored.case.steps == self._stored.planned.last
            self._needs_file = is_longer and self._stored.stop_time() is None
            self.schedule = self._further() if self._needs_file else self._stored.planned
            self._needs_file |= not self._stored.complete and self._stored.is_repacked()
            if len(self._saved.rows):
                self.budget.add(self._stored.series)
        self.is_complete = bool(self._stored and self._stored.complete and not self._needs_file)
        self.last_saved_row = int(self._saved.rows.max(initial=0))
        on_root(comm, self._make_room)

    def ending(self) -> tuple[int, dict[str, float], float | None]:
        """The last step, the last row and the stop time of a run that `is_complete`."""
        assert self._stored
        return self.schedule.last, self._stored.last_row(), self._stored.stop_time()

    def check_inputs(self, digests: dict[str, str] | None = None) -> None:
        """That the arrays are those of the stored run. They are read unless `digests` has them."""
        if self._stored is None:
            return
        if digests is None:
            digests = array_digests(self.case, self._comm)
        was = self._stored.identity.input_digests
        refuse_changes(
            [f"{k}: other values" for k in digests if digests[k] != was.get(k)], self.path
        )

    def restore(self, block: Block) -> Snapshot | None:
        """The state in the stored run's checkpoint, if there is one."""
        if self._stored is None or not on_root(self._comm, self._checkpoint.exists):
            return None
        with together(self._comm):
            checkpoint = checkpoint_of(self._stored, self.path)
        with closing(checkpoint):
            self.check_not_ahead(checkpoint.header.step)
            return checkpoint.state(block, self._comm)

    def open(self, integrator: Integrator, stop: Stop) -> bool:
        """False if the job had to stop while it copied the stored run into a longer file."""
        return self.begin(integrator.input_digests, integrator.grid.corner, stop)

    def begin(self, input_digests: dict[str, str], corner: tuple[int, int], stop: Stop) -> bool:
        """Work like `open`, for the rank whose block starts at this corner."""
        stored = self._stored
        self._identity = (
            stored.identity
            if stored
            else layout.Identity(self._comm.bcast(uuid.uuid4().hex), input_digests)
        )
        self._corner, self._stop = corner, stop
        return self._start_writing()

    def shorten(self, state: Snapshot) -> bool:
        """Replace the file by one that ends at this state's step. False if stopped.

        So a complete run has no entry that does not count.
        """
        return self._replace(lambda: self.schedule.until(state.step), state)

    def lengthen(self, state: Snapshot) -> bool:
        """Replace the file, whose schedule is used up, by a longer one. False if stopped."""
        return self._replace(self._further, state)

    def _further(self) -> Schedule:
        return Schedule.ahead(self.case, int(self._saved.rows.max(initial=0))).after(self._saved)

    def _replace(self, schedule: Callable[[], Schedule], state: Snapshot) -> bool:
        writer, self._is_writing = self.writer, False
        writer.close()
        with together(self._comm):
            self._stored = StoredRun(self.path)
        self._saved = self._stored.saved
        self.schedule, self._needs_file = schedule(), True
        if not (self._start_writing() or self.has_checkpoints):
            self.checkpoint(state)
        return self._is_writing

    def _start_writing(self) -> bool:
        if self._needs_file:
            try:
                file = self._make_file()
            except SgmpiError:
                if self._comm.rank == 0:
                    discard(self.path)
                raise
        else:
            on_root(self._comm, self._remove_index)
            self.release()
            file = SharedFile(self.path, self._comm)
        self.release()
        if file:
            run_id = self._identity.run_id
            self.writer = ResultsWriter(file, self.case, run_id, self._saved, self._corner)
            self._is_writing = True
        return self._is_writing

    def checkpoint(self, state: Snapshot) -> None:
        """Rows and frames go first: a run never resumes past one that is missing."""
        if self._is_writing:
            self.writer.flush()
        self._write_checkpoint(self._checkpoint, state)

    def rescue(self, state: Snapshot) -> Path:
        """Save a checkpoint though the results file is lost, and return where it went."""

        def place() -> Path:
            run_id = self._identity.run_id
            with suppress(CaseError), closing(Checkpoint(self._checkpoint)) as found:
                if found.header.run_id != run_id:  # It came with the file that replaced ours.
                    return checkpoint_path(self.path.with_stem(f"{self.path.stem}-{run_id[:8]}"))
            return self._checkpoint

        path = on_root(self._comm, place)
        self._write_checkpoint(path, state)
        return path

    def _write_checkpoint(self, path: Path, state: Snapshot) -> None:
        write_checkpoint(path, self._comm, self.case, self._identity, state, self._corner)

    def close(self, flush: bool = True) -> None:
        """After `open`. Without `flush`, as after a failed write, what is held back is dropped."""
        is_writing, self._is_writing = self._is_writing, False
        if is_writing:
            self.writer.close(flush)
        if not self.writer.is_lost:
            self.index()

    def index(self, if_missing: bool = False) -> None:
        """Write the index with which ParaView opens the results. They are good without it."""

        def write() -> None:
            try:
                if not (if_missing and index_path(self.path).exists()):
                    write_index(self.path)
            except SgmpiError as error:
                _log.warning(f"no index for ParaView: {error}")

        if self.case.output.fields:
            on_root(self._comm, write)

    def release(self) -> None:
        """Close the stored run's file. Not collective."""
        if self._stored:
            self._stored.close()

    def _remove_index(self) -> None:
        """Before the file changes, so that a kill leaves no index of what it once held."""
        with failing_as(OutputError, index_path(self.path), "remove"):
            index_path(self.path).unlink(missing_ok=True)

    def _is_continued(self, target: Target) -> bool:
        if self._checkpoint.is_dir():
            raise CaseError(f"cannot write {self._checkpoint}: it is a folder. Choose another -o")
        check_not_an_input(self.path, [self.path, self._checkpoint], input_paths(self.case))
        if target.resume and self._checkpoint.exists() and not self.path.exists():
            raise CaseError(
                f"{self._checkpoint} is there, but its results file {self.path} is not. "
                "Put that back, start a new run from the checkpoint with initial.from, or delete it"
            )
        return target.resume and self.path.exists()

    def _make_room(self) -> None:
        """Clear away what killed jobs have left, and check that the rest fits."""
        for path in (self.path, self._checkpoint):
            discard(path)
        if self.is_complete:
            return
        with failing_as(CaseError, self.path):
            # A new checkpoint stands beside the old one until it is whole.
            needed = (
                checkpoint_size(self.case) * (2 - self._checkpoint.exists()) * self.has_checkpoints
            )
            if self._needs_file:
                begun = unfinished_path(self.path)
                needed += layout.results_size(self.case, self.schedule)
                needed += 8 * self._modes * math.prod(layout.frame_shape(self.case))
                needed -= 512 * begun.stat().st_blocks if begun.exists() else 0
            check_disk(self.path, needed)

    def check_not_ahead(self, step: int) -> None:
        """That the file has every row and frame before this step."""
        plan, saved = self.schedule, self._saved
        missing = [*plan.frames[len(saved.frames) :][:1], *plan.rows[len(saved.rows) :][:1]]
        if step > min(missing, default=plan.last):
            raise CaseError(
                f"{self._checkpoint} is ahead of {self.path}, which must be an older copy. "
                "Put the newer one back, or delete the checkpoint to step again from t = 0"
            )

    def _make_file(self) -> SharedFile | None:
        """Aside, so that the file it replaces stays as it is until the new one is whole.

        The ranks keep it open as it takes its name, under which other hosts may still see the old
        file. None if the job had to stop first.
        """
        comm, path, stored = self._comm, self.path, self._stored

        @failing_as(OutputError, path)
        def replace() -> None:
            self._remove_index()
            if stored is None:
                self._checkpoint.unlink(missing_ok=True)
            publish(path)

        # A place that takes no first file is bad input. One that takes no copy has filled up.
        kind = OutputError if stored else CaseError
        draft, done = on_root(comm, failing_as(kind, path)(self._begin_file))
        with ExitStack() as stack:
            file = stack.enter_context(SharedFile(draft, comm, path))
            if stored is None or copy_saved(stored, file, done, self._stop):
                on_root(comm, replace)
                stack.pop_all()
                return file
        on_root(comm, failing_as(OutputError, path)(lambda: publish(path, unfinished_path(path))))
        return None

    def _begin_file(self) -> tuple[Path, tuple[int, int]]:
        """Where the new file is, and how many rows and frames it has already."""
        done = take_up(self.path, self._stored, self.case, self.schedule) if self._stored else None
        if done is None:
            unfinished_path(self.path).unlink(missing_ok=True)
            command = encodable(shlex.join(sys.orig_argv))
            about = {f"{name}_version": version for name, version in versions().items()}
            attributes = {**about, "ranks": self._comm.size, "command": command}
            layout.create(
                aside(self.path), self.case, self.schedule, self._identity, attributes, self._modes
            )
        return aside(self.path), done or (0, 0)
