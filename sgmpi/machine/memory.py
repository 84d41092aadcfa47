"""The memory that a host has, and that this process has used."""

from __future__ import annotations

import ctypes
import os
import resource
import socket
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sgmpi.machine.parallel import Comm

PETSC_OUT_OF_MEMORY = 55
"""PETSc's error code."""


class Host(NamedTuple):
    name: str
    ranks: int
    memory: int


def first_host(comm: Comm) -> Host:
    """That of rank 0, which stands for all. Collective."""
    hosts = comm.allgather((socket.gethostname(), host_memory() if comm.rank == 0 else 0))
    name, memory = hosts[0]
    return Host(name, sum(other == name for other, _ in hosts), memory)


@cache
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


def return_freed_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB in its heap, for as long as anything lies above them.

    Fields that are first written afterwards would add to those.
    """
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def peak_memory() -> int:
    """Of this process so far, in bytes."""
    with suppress(OSError, IndexError):
        # getrusage would report the peak of the process that started this one, if that was higher.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
