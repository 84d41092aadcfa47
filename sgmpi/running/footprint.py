"""The memory that a case needs, and what a host has."""

from __future__ import annotations

import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

from sgmpi.case import Case
from sgmpi.inputs.block import uses
from sgmpi.schemes.implicit.matrix import StepMatrix

# Bytes, as `scripts/benchmark.py memory` measures them, with room for formulas' temporaries.
_PER_RANK = 250e6
_PER_NODE = {"cg-amg": 580, "matrix-free": 100}


def likely_method(case: Case) -> str:
    """The solver, judged before β and φ are known."""
    return StepMatrix.of(case).resolve(case.solver.method)


def memory_needed(case: Case, nodes: int) -> float:
    """By one rank that owns this many nodes."""
    equation = case.equation
    fields = [equation.beta, equation.phi, equation.forcing]
    fields += [f for f in (case.exact.u, case.exact.v) if f is not None] if case.exact else []
    arrays = sum(1 + ("t" in uses(field)) for field in fields if "y" in uses(field))
    return _PER_RANK + nodes * (_PER_NODE[likely_method(case)] + 8 * arrays)


def host_memory() -> int:
    """Physical memory, or less where a batch system or a container sets a limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(
                        int(Path(f"/sys/fs/cgroup/{controllers}{level}/{name}").read_text())
                    )
    return min(limits)


def peak_memory() -> int:
    """Of this process so far, in bytes."""
    with suppress(OSError, IndexError):
        # getrusage would report the peak of the process that started this one, if that was higher.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
