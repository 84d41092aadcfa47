"""Finding the OpenCL devices of a host, and giving each rank one."""

from __future__ import annotations

import os
from functools import cache
from typing import Any

import pyopencl as cl

from sgmpi.backends.opencl.device import Device
from sgmpi.errors import CaseError

_NO_GPU = (
    "Ask the batch system for one, or use --device cpu. If nvidia-smi shows a GPU, its driver is "
    "not registered: write the line libnvidia-opencl.so.1 into a file nvidia.icd in a new folder, "
    "and set OCL_ICD_VENDORS to that folder"
)


def descriptions() -> list[str]:
    """Return a line for each device of this host."""
    return [_description(found) for found in _all_devices()]


def open_gpu(place: int) -> Device:
    """Return the GPU of the rank that has this place on its host. Ranks share if they must."""
    gpus = [found for found in _all_devices() if found.type & cl.device_type.GPU]
    if not gpus:
        listed = "; ".join(descriptions()) or "no device at all"
        raise CaseError(f"--device gpu found no GPU: OpenCL lists {listed}. {_NO_GPU}")
    # A host may have a small built-in GPU beside those that are meant for computing.
    best = max(gpus, key=lambda gpu: (bool(gpu.double_fp_config), gpu.max_compute_units))
    alike = [gpu for gpu in gpus if gpu.platform == best.platform and gpu.double_fp_config]
    return _opened(alike[place % len(alike)] if alike else best)


def open_any() -> Device:
    """Return the device that PYOPENCL_CTX chooses, or else the first."""
    try:
        return _opened(cl.create_some_context(interactive=False).devices[0])
    except (cl.Error, RuntimeError, IndexError) as error:
        choice = os.environ.get("PYOPENCL_CTX")
        raise CaseError(
            f"--device opencl found no device{f' for PYOPENCL_CTX={choice}' * bool(choice)} "
            f"({error}). OpenCL lists {'; '.join(descriptions()) or 'none'}. "
            'pip install "pyopencl[pocl]" makes the CPU one'
        ) from None


@cache
def _opened(found: Any) -> Device:
    """A process opens each device once, so that all its runs share the programs."""
    if not found.double_fp_config:
        raise CaseError(
            f"{found.name.strip()} has no double precision, which sgmpi needs. "
            "Use another GPU, or --device cpu"
        )
    try:
        return Device(found)
    except cl.Error as error:
        raise CaseError(
            f"{found.name.strip()} cannot be opened ({error}). If another process holds it, give "
            "each rank a GPU of its own; or use --device cpu"
        ) from None


def _all_devices() -> list[Any]:
    try:
        return [found for platform in cl.get_platforms() for found in platform.get_devices()]
    except cl.Error:  # That is how OpenCL says that no driver is registered.
        return []


def _description(found: Any) -> str:
    kind = "GPU" if found.type & cl.device_type.GPU else "no GPU"
    lack = "" if found.double_fp_config else ", no double precision"
    return f"{found.name.strip()} ({kind}, {found.global_mem_size / 1e9:.3g} GB{lack})"
