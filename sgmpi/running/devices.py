"""What `--device` stands for. Only `open_device` imports pyopencl."""

from __future__ import annotations

import importlib
import math
import socket
from types import ModuleType
from typing import TYPE_CHECKING, Any

from sgmpi.case import Case
from sgmpi.errors import CaseError
from sgmpi.grid.partition import largest_block
from sgmpi.machine.parallel import Comm, together
from sgmpi.output.files import format_bytes
from sgmpi.schemes.device.needs import bytes_needed, check_case
from sgmpi.schemes.needs import insists_on_ksp

if TYPE_CHECKING:
    from sgmpi.backends.opencl.device import Device
else:
    Device = Any


def open_device(name: str, case: Case, comm: Comm) -> Device | None:
    """Return this rank's device for a job on this case, or None for the CPU. Collective."""
    if name == "cpu":
        return None
    if name not in ("gpu", "opencl"):
        raise CaseError(f"device: {name!r} is not one of cpu, gpu and opencl")
    from petsc4py import PETSc

    hosts = comm.allgather(socket.gethostname())
    with together(comm):
        check_for_device(case, list(PETSc.Options().getAll()))
        choosing, place = _choosing(), hosts[: comm.rank].count(hosts[comm.rank])
        device = choosing.open_gpu(place) if name == "gpu" else choosing.open_any()
    return device


def check_for_device(case: Case, petsc_options: list[str]) -> None:
    """Refuse what only the CPU takes."""
    check_case(case)
    if insists_on_ksp(case, petsc_options):
        raise CaseError(
            "a GPU always solves with matrix-free. For --solver cg-amg, or for options of PETSc's "
            "KSP, use --device cpu"
        )


def device_memory(case: Case, ranks: int) -> tuple[int, int]:
    """Return the bytes on each of so many ranks' devices, and those of the largest array."""
    return bytes_needed(case, *largest_block(case.x.nodes, case.y.nodes, ranks, case.scheme.reach))


def check_memory(case: Case, device: Device, comm: Comm) -> None:
    """Refuse a case that does not fit on the devices of these ranks. Collective."""
    needed, array = device_memory(case, comm.size)
    with together(comm):
        if needed > device.memory or array > device.largest_array:
            has = format_bytes(device.memory)
            has += f", in arrays of up to {format_bytes(device.largest_array)}" * (
                needed <= device.memory
            )
            raise CaseError(
                f"a grid of {case.x.nodes} x {case.y.nodes} nodes needs about "
                f"{format_bytes(needed)} on {device.name}, which has {has}. "
                "Use more ranks with a GPU each, a coarser grid, or --device cpu"
            )


def fewest_ranks(case: Case, device: Device, comm: Comm) -> int:
    """Return how many of these ranks must share the grid for it to fit. Collective."""
    needed, array = device_memory(case, 1)
    shares = comm.allreduce(max(needed / device.memory, array / device.largest_array), op=max)
    if shares <= 1:
        return 1
    check_memory(case, device, comm)
    return min(comm.size, math.ceil(1.05 * shares))  # Each block adds its ghosts.


def _choosing() -> ModuleType:
    try:
        return importlib.import_module("sgmpi.backends.opencl.choosing")
    except ImportError as error:
        raise CaseError(
            f"--device needs pyopencl, which cannot be loaded ({error}). Start once with "
            'run_mpi.sh, which installs it, or pip install "sgmpi[gpu]"; or use --device cpu'
        ) from None
