"""Whether a saved sweep is this one, and how much of it can be used."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from sgmpi.case import case_from_toml, case_to_toml, differences
from sgmpi.case.released import as_released, has_changed
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, on_root, together
from sgmpi.output.checkpoint import Checkpoint
from sgmpi.studies.sweep.averages import AveragesSoFar
from sgmpi.studies.sweep.inquiry import TrialsSoFar
from sgmpi.studies.sweep.journal import Entry, Journal
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.survey import Survey

_log = logging.getLogger("sgmpi")
_RULE = "time.check_every"
"""The option that says when conditions were tested. The journals of release 1.1 lack it."""


def header_of(plan: Plan, survey: Survey) -> dict[str, Any]:
    """All that decides the table."""
    search, output = plan.search, plan.case.output
    further: dict[str, Any] = {"--repeat": plan.repeat, "--keep-time": plan.keep_time}
    further["--spectrum"] = plan.spectrum
    if search:
        further |= {"--find": [search.varied.key, *search.varied.values], "--when": search.when}
        further |= {"--tolerance": search.width, "--static": search.is_static}
    check_every = plan.case.time.check_every
    records_rule = bool(search or "stop_time" in plan.figures) and not plan.is_released
    if records_rule:
        further[_RULE] = check_every or "every row"
    if (
        "stop_time" in plan.figures
        or (search and search.when)
        or (records_rule and not check_every)
    ):
        further["[output]"] = [plan.case.look_interval, output.every, list(output.times or ())]
    return {
        "case": case_to_toml(plan.case),
        "options": {
            "--vary": [[varied.key, list(varied.values)] for varied in plan.varied],
            "--carry": plan.carry,
            "--and-back": plan.and_back,
            "--average-from": plan.average_from,
            **{option: value for option, value in further.items() if value},
        },
        "input_digests": survey.digests,
    }


def as_stored(plan: Plan, table: Path, comm: Comm) -> Plan:
    """Return the plan as the release that saved this sweep understood it. Collective."""

    def stored_header() -> dict[str, Any]:
        journal = Journal(table.resolve())
        return journal.header() if journal.path.is_file() else {}

    header, case = on_root(comm, stored_header), plan.case
    if has_changed(case) and isinstance(text := header.get("case"), str):
        case = as_released(case, case_from_toml(text, case.name))
    options = header["options"] if isinstance(header.get("options"), dict) else {}
    has_condition = "--find" in options or "[output]" in options
    if has_condition and _RULE not in options and "check_every" not in case.source["time"]:
        case = replace(case, time=replace(case.time, check_every=None))
        return replace(plan, case=case, is_released=True)
    return replace(plan, case=case)


def saved_entries(journal: Journal, table: Path, plan: Plan, survey: Survey) -> Iterator[Entry]:
    """Yield those of an earlier job on the same sweep; none if there was no such job."""
    if not journal.path.exists():
        if table.exists():
            raise CaseError(
                f"cannot resume {table}, since {journal.path} is missing. "
                "Put that back, or start anew with --overwrite"
            )
        return
    header = journal.header()
    try:
        changes = list(changes_from(header, plan, survey))
    except (AttributeError, LookupError, TypeError):
        raise journal.damage() from None
    if changes:
        raise CaseError(
            f"cannot resume {table}, since the sweep has changed ({'; '.join(changes)}). "
            "Undo that, or choose another -o"
        )
    for entry in journal.entries():
        if not _is_sound(entry, plan):
            raise journal.damage()
        yield entry


def is_usable(path: Path, comm: Comm) -> bool:
    """Whether a checkpoint is there and matches its checksums. Collective."""
    try:
        with together(comm):
            checkpoint = Checkpoint(path)
        with closing(checkpoint):
            checkpoint.verify(comm)
    except CaseError:
        if comm.rank == 0:
            _log.warning(f"{path} is missing or damaged, so the points that led to it run again")
        return False
    return True


def changes_from(stored: dict[str, Any], plan: Plan, survey: Survey) -> Iterator[str]:
    """Name each way in which this sweep differs from the one with that header."""
    old, new = case_from_toml(stored["case"], plan.case.name), plan.case
    if lines := differences(old, new):
        yield from lines
    elif old.steps != new.steps:
        yield f"time.end: {old.end:.10g} -> {new.end:.10g}"
    else:
        # A parameter may matter only at some points, through a varied formula or time.end.
        before, after = (case.source.get("parameters", {}) for case in (old, new))
        free = survey.parameters - {v.key.removeprefix("parameters.") for v in plan.varied}
        yield from (f"parameters.{n}" for n in sorted(free) if before.get(n) != after.get(n))
    options = header_of(plan, survey)["options"]
    for option in stored["options"] | options:
        if stored["options"].get(option) != options.get(option):
            yield f"another {option}"
    was = stored["input_digests"]
    yield from (
        f"{key}: other values" for key, now in survey.digests.items() if now != was.get(key)
    )


def _is_sound(entry: Entry, plan: Plan) -> bool:
    if isinstance(entry.results, dict):
        is_whole = entry.results.get("status") in ("complete", "failed") and all(
            isinstance(value, str if name in ("status", "message") else int | float)
            for name, value in entry.results.items()
            if value is not None
        )
    else:
        is_whole = entry.results is None and (entry.step is not None or bool(entry.state))
        try:
            (TrialsSoFar if plan.search else AveragesSoFar)(**entry.progress or {})
        except TypeError:
            return False
    return is_whole and type(entry.point) is int and 0 <= entry.point < plan.points
