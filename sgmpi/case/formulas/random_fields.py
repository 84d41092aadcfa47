"""Random values that depend on a key and on a node's global indices, and on nothing else."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np


def key_of(*parts: object) -> int:
    """Of a field, or of a run's noise. A float holds its 48 bits, and so does a spreadsheet."""
    return int.from_bytes(hashlib.sha256(",".join(map(str, parts)).encode()).digest()[:6], "big")


def uniform(key: Any, i: Any, j: Any) -> Any:
    """Between 0 and 1, and never either."""
    return _fraction(_bits(key, i, j))


def normal(key: Any, i: Any, j: Any) -> Any:
    """Box-Muller."""
    bits = _bits(key, i, j)
    return np.sqrt(-2 * np.log(_fraction(bits))) * np.cos(2 * np.pi * _fraction(mixed(bits)))


def mixed(bits: Any) -> Any:
    """SplitMix64's finaliser: one to one, and each bit changes half of the others."""
    with np.errstate(over="ignore"):
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits


def _bits(*numbers: Any) -> Any:
    bits: Any = np.uint64(0)
    for number in numbers:
        whole = np.asarray(np.add(number, 0.0), np.float64).view(np.uint64)  # -0.0 becomes 0.0.
        with np.errstate(over="ignore"):
            bits = mixed((bits ^ whole) + np.uint64(0x9E3779B97F4A7C15))
    return bits


def _fraction(bits: Any) -> Any:
    return ((bits >> np.uint64(12)) + 0.5) / 2**52
