"""The folder of `--keep-runs`, which holds the runs of one sweep alone."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, on_root
from sgmpi.output.files import failing_as, write_text
from sgmpi.output.hdf5 import require_parallel
from sgmpi.output.lock import Lock
from sgmpi.studies.sweep.kept_run import kept_path
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.resuming import changes_from, header_of
from sgmpi.studies.sweep.survey import Survey

_LABEL = "sgmpi-sweep.json"
"""The file that says which sweep the runs belong to. It has the header of a journal."""
_OF_A_RUN = re.compile(r"point-\d+(-repeat-\d+)?(\.xdmf|(\.checkpoint)?\.h5(\.unfinished)?)")
_PATIENCE = 1.0
"""Seconds. The ranks of a job whose launcher was killed take a moment to follow it."""


@contextmanager
def claim_folder(plan: Plan, survey: Survey, ended: Iterable[int], comm: Comm) -> Iterator[None]:
    """Make the plan's folder ready, if it has one, and lock it while the block runs. Collective.

    `ended` are the points that earlier jobs have completed.
    """
    if plan.keep_runs is None:
        yield
        return
    require_parallel()
    folder = plan.keep_runs.path
    lock = Lock(folder / _LABEL)

    @failing_as(CaseError, folder)
    def take() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        if not lock.take(_PATIENCE):
            raise CaseError(f"another job is writing to {folder}. Choose another --keep-runs")
        _make_ours(plan, survey)
        if missing := sum(not kept_path(plan, point).exists() for point in ended):
            logging.getLogger("sgmpi").warning(
                f"{folder} lacks the files of {missing} of the saved points, which do not run again"
            )

    try:
        on_root(comm, take)
        yield
    finally:
        lock.release()


def _make_ours(plan: Plan, survey: Survey) -> None:
    assert plan.keep_runs
    target, label = plan.keep_runs, plan.keep_runs.path / _LABEL
    found = sorted(path for path in target.path.iterdir() if _OF_A_RUN.fullmatch(path.name))
    if read := {*map(Path.resolve, found)} & {*map(Path.resolve, survey.inputs)}:
        raise CaseError(f"{min(read)} is an input of this case. Choose another --keep-runs")
    if target.overwrite:
        for path in found:
            path.unlink()
    elif found and not (target.resume and _is_label_of(label, plan, survey)):
        raise CaseError(
            f"{target.path} holds runs of {'another' if target.resume else 'an earlier'} sweep, "
            f"such as {found[0].name}. Choose another --keep-runs, or start anew with --overwrite"
        )
    write_text(label, json.dumps(header_of(plan, survey)))


def _is_label_of(label: Path, plan: Plan, survey: Survey) -> bool:
    try:
        return not any(changes_from(json.loads(label.read_bytes()), plan, survey))
    except (FileNotFoundError, AttributeError, LookupError, TypeError, ValueError):
        return False
