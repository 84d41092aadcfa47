"""Which instructions the kernels are compiled to. Ranks that differ in them round differently."""

from __future__ import annotations

import hashlib
from functools import cache
from typing import Any

import numba
from llvmlite import binding


@cache
def instruction_set() -> float:
    """A number that is the same wherever a kernel gives the same bits."""
    config: Any = numba.config
    features = config.CPU_FEATURES
    if features is None:
        features = numba.core.codegen.get_host_cpu_features()
    target = numba.__version__, config.CPU_NAME or binding.get_host_cpu_name(), features
    return float(int.from_bytes(hashlib.sha256(repr(target).encode()).digest()[:6], "big"))
