"""The commands `run`, `sweep` and `threshold` as functions."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sgmpi.api.simulation import Simulation, watcher_for
from sgmpi.api.starting import CaseLike, Output, saving_on_signals, start, target_of
from sgmpi.api.watching import ObserverError, check_observer
from sgmpi.case import Case
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, together
from sgmpi.machine.stopping import CHECKPOINT_EVERY, Stop, parse_checkpoint_interval, parse_duration

if TYPE_CHECKING:
    from sgmpi.output.claim import Target
    from sgmpi.studies.sweep.plan import Plan
    from sgmpi.studies.sweep.vary import Varied

Vary = Mapping[str, Iterable[Any] | str] | None
Duration = str | float
Range = tuple[str, float, float] | str


def run(
    case: CaseLike,
    output: Output = None,
    *,
    comm: Comm | None = None,
    device: str = "cpu",
    overwrite: bool = False,
    resume: bool = False,
    walltime: Duration | None = None,
    checkpoint_every: Duration = CHECKPOINT_EVERY,
    every: float | None = None,
    observer: Callable[[Simulation], object] | None = None,
) -> dict[str, Any]:
    """Run a case, and return what `run --json` prints. Without `output`, write no file.

    Collective. The options are those of the command; a time may also be a number of seconds.
    `every` and `observer` are those of `Simulation.advance`.
    """
    stop = _stop_after(walltime)
    comm, checked = start(case, comm)
    from sgmpi.running.devices import open_device
    from sgmpi.running.job import run_case
    from sgmpi.studies.teams import run_on_usable_ranks

    with together(comm):
        check_observer(observer, every)
    target = target_of(output, overwrite, resume, walltime)
    interval = parse_checkpoint_interval(checkpoint_every)
    watch = None if observer is None else lambda run: watcher_for(run, observer, every)

    def job(team: Comm) -> dict[str, Any]:
        opened = open_device(device, checked, team)
        return run_case(checked, team, target, stop, interval, watch, opened)

    try:
        with saving_on_signals(stop):
            # An observer is called on every rank, so none may sleep.
            return job(comm) if watch else run_on_usable_ranks(checked, comm, job)
    except ObserverError as error:
        outward = error.outward
    raise outward


def sweep(
    case: CaseLike,
    vary: Vary = None,
    output: Output = None,
    *,
    carry: bool = False,
    and_back: bool = False,
    average_from: float | str | None = None,
    repeat: int | None = None,
    keep_time: bool = False,
    spectrum: str | None = None,
    keep_runs: Output = None,
    comm: Comm | None = None,
    overwrite: bool = False,
    resume: bool = False,
    walltime: Duration | None = None,
    batch: int | None = None,
    device: str = "cpu",
) -> list[dict[str, Any]]:
    """Run a case over values, and return the rows of `sweep --json` on every rank. Collective.

    `vary` maps each name to a list of values, or to text such as "0:1:0.1".
    """
    stop = _stop_after(walltime)
    comm, checked = start(case, comm)
    from sgmpi.studies.sweep.plan import Plan

    with together(comm):
        if repeat is not None and not (hasattr(repeat, "__index__") and repeat > 0):
            raise CaseError(f"repeat: {repeat!r} is not a whole number above 0")
        first = None if average_from is None else str(average_from)
        options = bool(carry), bool(and_back), first, repeat and int(repeat), bool(keep_time)
        if not isinstance(spectrum, str | None):
            raise CaseError(f'spectrum: {spectrum!r} is not the name of a series, like "mean_v"')
        if not isinstance(keep_runs, str | os.PathLike | None):
            raise CaseError(f"keep_runs: {keep_runs!r} is not the path of a folder")
        kept = None if keep_runs is None else target_of(keep_runs, overwrite, resume, None)
        plan = Plan(
            checked, listed_varies(vary, checked), *options, spectrum=spectrum, keep_runs=kept
        )
    plan = _placed(plan, batch, device, comm)
    return _rows(plan, comm, target_of(output, overwrite, resume, walltime), stop)


def threshold(
    case: CaseLike,
    find: Range,
    vary: Vary = None,
    output: Output = None,
    *,
    when: str | None = None,
    tolerance: float | None = None,
    static: bool = False,
    carry: bool = False,
    keep_time: bool = False,
    comm: Comm | None = None,
    overwrite: bool = False,
    resume: bool = False,
    walltime: Duration | None = None,
    batch: int | None = None,
    device: str = "cpu",
) -> list[dict[str, Any]]:
    """Find where a run starts to switch, and return the rows of `threshold --json`. Collective.

    `find` is a name and two values, of which one switches. `vary` is that of `sweep`.
    With `static`, it follows states at rest from the first value, and takes no time steps.
    """
    stop = _stop_after(walltime)
    comm, checked = start(case, comm, bool(static))
    from sgmpi.studies.sweep.plan import Plan
    from sgmpi.studies.sweep.search import Search

    with together(comm):
        search = Search(listed_range("find", find, checked), when, tolerance, bool(static))
        plan = Plan(
            checked,
            listed_varies(vary, checked),
            bool(carry),
            keep_time=bool(keep_time),
            search=search,
        )
    plan = _placed(plan, batch, device, comm)
    return _rows(plan, comm, target_of(output, overwrite, resume, walltime), stop)


def _stop_after(walltime: Duration | None) -> Stop:
    return Stop(None if walltime is None else parse_duration(walltime))


def listed_range(keyword: str, given: Range, case: Case) -> Varied:
    from sgmpi.studies.sweep.vary import parse_find

    if not (isinstance(given, str) or (isinstance(given, tuple | list) and len(given) == 3)):
        raise CaseError(
            f'{keyword}: {given!r} is not a name and two values, like ("gamma", 0, 1.5)'
        )
    text = given if isinstance(given, str) else "{}={}:{}".format(*given)
    return parse_find(text, case, f"--{keyword}")


def listed_varies(vary: Vary, case: Case) -> tuple[Varied, ...]:
    from sgmpi.studies.sweep.vary import listed_vary

    if not (vary is None or isinstance(vary, Mapping)):
        raise CaseError('vary must be a dict, such as {"gamma": [0.1, 0.2]}')
    return tuple(listed_vary(name, values, case) for name, values in (vary or {}).items())


def _placed(plan: Plan, batch: int | None, device: str, comm: Comm) -> Plan:
    from sgmpi.running.devices import open_device

    with together(comm):
        if batch is not None and not (hasattr(batch, "__index__") and batch > 0):
            raise CaseError(f"batch: {batch!r} is not a whole number above 0")
        plan.check_device(device)
    return replace(plan, batch=batch and int(batch), device=open_device(device, plan.case, comm))


def _rows(plan: Plan, comm: Comm, target: Target | None, stop: Stop) -> list[dict[str, Any]]:
    from sgmpi.studies.sweep.sweeping import run_sweep

    with saving_on_signals(stop):
        swept = run_sweep(plan, comm, target, stop)
    if swept.stopped_by and comm.rank == 0:
        logging.getLogger("sgmpi").warning(swept.describe_stop(plan.points))
    return list(swept.rows)
