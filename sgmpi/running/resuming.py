"""Checks for --resume: a stored run may go on only with the case that it began with."""

from __future__ import annotations

import logging
from pathlib import Path

from sgmpi.case import Case, differences, has_callables, load_case
from sgmpi.case.released import as_released
from sgmpi.errors import CaseError

_log = logging.getLogger("sgmpi")


def case_to_resume(stored: Case, new: Case, path: Path, warn: bool) -> Case:
    """Return the new case with the stored run's intervals. Refuse another problem."""
    new = as_released(new, stored)
    changes = differences(stored, new)
    if new.steps < stored.steps:
        changes.append(f"time.end: {stored.end:.10g} -> {new.end:.10g} (it can only grow)")
    refuse_changes([*changes, *_changed_rule(stored, new)], path)
    output = stored.output
    kept: dict[str, object] = {"series_every": output.series_every}
    kept |= {"every": output.every} if output.times is None else {"times": list(output.times)}
    asked = new.source.get("output", {}).keys() & {"every", "times", "series_every"}
    if warn and any(getattr(new.output, key) != getattr(output, key) for key in asked):
        _log.warning(f"{path} keeps the output intervals that it was started with")
    rule = {"time.check_every": stored.time.check_every} if stored.time.stop_when else {}
    return load_case(new, {f"output.{key}": value for key, value in kept.items()} | rule)


def _changed_rule(stored: Case, new: Case) -> list[str]:
    """Name a change to the steps at which `time.stop_when` is tested, if the user has made one.

    The default yields to the stored rule, which for release 1.1 is always that of the rows.
    """
    before, after = stored.time.check_every, new.time.check_every
    is_chosen = "check_every" in new.source["time"] or (before or 0) > stored.dt
    if stored.time.stop_when is None or before == after or not is_chosen:
        return []
    texts = ("every row" if every is None else f"{every:.10g}" for every in (before, after))
    return ["time.check_every: {} -> {}".format(*texts)]


def require_resumable(case: Case) -> None:
    if has_callables(case):
        raise CaseError("a case with callables cannot be resumed: write them as formulas")


def refuse_changes(changes: list[str], path: Path) -> None:
    if changes:
        raise CaseError(
            f"cannot resume {path}, since the case has changed ({'; '.join(changes)}). "
            "Undo that, or choose another -o; initial.from starts a new case from an old run"
        )
