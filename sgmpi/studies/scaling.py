"""Strong and weak scaling inside one MPI job: each rank count runs on the job's first ranks."""

from __future__ import annotations

import logging
import os
import socket
from collections import Counter
from collections.abc import Sequence
from functools import partial
from time import perf_counter

import numpy as np

from sgmpi.case import Case
from sgmpi.errors import CaseError
from sgmpi.grid.partition import partition_of
from sgmpi.machine.parallel import Comm
from sgmpi.running.devices import Device
from sgmpi.running.integrator import Integrator
from sgmpi.studies.refinement import refined
from sgmpi.studies.table import Row
from sgmpi.studies.teams import Teams, can_split

COLUMNS = (
    *("ranks", "grid_points", "seconds_per_step", "iterations"),
    *("speedup", "efficiency", "efficiency_per_iteration", "mode", "solver"),
    *("seconds_min", "seconds_max"),
    *("kernel_seconds", "exchange_seconds", "reduction_seconds", "ksp_seconds"),
    *("inner_iterations", "exchanges", "reductions"),
    *("nx", "ny", "dt", "steps", "repeats", "hosts", "ranks_per_core", "scheme"),
    "preconditioner",
)
WARM_UP = 3
"""Steps before the timing: they touch the memory, and give the first guess its history."""

_log = logging.getLogger("sgmpi")
_PARTS = ("exchange_seconds", "reduction_seconds", "ksp_seconds")


def plan_counts(
    case: Case, mode: str, ranks: Sequence[int] | None, available: int
) -> dict[int, Case]:
    """The case for each rank count, ascending. By default: powers of two, and the whole job."""
    if case.is_point:
        raise CaseError(
            "a point junction has one node, so there is no grid to share among ranks. Give the "
            "case a [domain]; for many runs of a point, sweep and threshold use all ranks"
        )
    counts = sorted(set(ranks or [*(2**k for k in range(available.bit_length())), available]))
    if counts[-1] > available:
        raise CaseError(
            f"--ranks asks for {counts[-1]} ranks, but the job has {available}. "
            f"Start it with mpiexec -n {counts[-1]}"
        )
    plan = {}
    for count in counts:
        factor = (count / counts[0]) ** (1 / case.dimensions)
        sized = refined(case, factor, factor) if mode == "weak" and factor > 1 else case
        if ranks or can_split(sized, count):
            partition_of(sized, count)
            plan[count] = sized
    return plan


def scale(
    plan: dict[int, Case],
    mode: str,
    steps: int,
    repeats: int,
    comm: Comm,
    device: Device | None = None,
) -> list[Row]:
    """One row for each rank count, the same on every rank. Collective."""
    places = comm.allgather((socket.gethostname(), _cores()))
    crowded = [count for count in plan if _ranks_per_core(places, count) > 1]
    if crowded and comm.rank == 0:
        _log.warning(
            f"from {crowded[0]} ranks on, ranks outnumber cores, so their times say nothing "
            "about scaling"
        )
    rows: dict[int, Row] = {}
    with Teams(comm) as teams:
        # The count that needs most of a host's memory goes first, so that a refusal comes at once.
        for count in sorted(plan, reverse=mode == "weak"):
            case = plan[count]
            row = teams.run(count, partial(_measure, case, steps, repeats, device))
            row |= {"ranks": count, "grid_points": case.nodes, "mode": mode}
            row |= {"nx": case.x.nodes, "ny": case.y.nodes, "dt": case.dt}
            row |= {"steps": steps, "repeats": repeats, "scheme": str(case.scheme)}
            row["hosts"] = len({host for host, _ in places[:count]})
            rows[count] = row | {"ranks_per_core": _ranks_per_core(places, count)}
            if comm.rank == 0:
                _log.info(f"ranks: {count}, {row['seconds_per_step']:.3g} s a step")
    compared = (rows[count] | against(rows[min(plan)], rows[count]) for count in plan)
    layers = {"layers": case.layers} if case.stack else {}
    return [{name: row[name] for name in COLUMNS} | layers for row in compared]


def against(first: Row, row: Row) -> Row:
    """The speed-up is that of nodes a second, which in weak scaling is the scaled speed-up."""
    speedup = first["seconds_per_step"] / row["seconds_per_step"]
    speedup *= row["grid_points"] / first["grid_points"]
    efficiency = speedup * first["ranks"] / row["ranks"]
    counts = row["iterations"], first["iterations"]
    return {
        "speedup": speedup,
        "efficiency": efficiency,
        "efficiency_per_iteration": efficiency * counts[0] / counts[1] if all(counts) else None,
    }


def _measure(case: Case, steps: int, repeats: int, device: Device | None, comm: Comm) -> Row:
    """Every repeat takes the same steps. The parts of the time are those of the median one."""
    with Integrator(case, comm, device=device) as integrator:
        integrator.advance_to(WARM_UP)
        start, samples = integrator.state.snapshot().copy(), []
        for _ in range(repeats):
            integrator.scheme.start(start)
            samples.append(_time_steps(integrator, steps))
        samples.sort(key=lambda sample: sample["seconds_per_step"])
        return samples[(repeats - 1) // 2] | {
            "seconds_min": samples[0]["seconds_per_step"],
            "seconds_max": samples[-1]["seconds_per_step"],
            "solver": integrator.scheme.solver,
            "preconditioner": integrator.scheme.preconditioner,
        }


def _time_steps(integrator: Integrator, steps: int) -> Row:
    """Per step, and as the mean over the ranks, which their messages keep together."""
    comm = integrator.comm

    def totals() -> dict[str, float]:
        costs = integrator.grid.costs
        counts = {"iterations": costs.outer, "inner_iterations": costs.inner}
        return costs._asdict() | counts | {"seconds_per_step": perf_counter()}

    comm.Barrier()
    before = totals()
    integrator.advance_to(integrator.step + steps)
    spent = np.array([total - before[name] for name, total in totals().items()])
    sample = dict(zip(before, (comm.allreduce(spent) / (comm.size * steps)).tolist(), strict=True))
    rest = sample["seconds_per_step"] - sum(sample[part] for part in _PARTS)
    return sample | {"kernel_seconds": rest}


def _cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _ranks_per_core(places: list[tuple[str, set[int]]], count: int) -> float:
    """On the fullest host, of the cores on which the first `count` ranks may run."""
    cores: dict[str, set[int]] = {}
    for host, allowed in places[:count]:
        cores.setdefault(host, set()).update(allowed)
    ranks = Counter(host for host, _ in places[:count])
    return max(ranks[host] / len(cores[host]) for host in ranks)
