"""Compiling loops with numba, once per installation rather than once per rank."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

from sgmpi.machine.parallel import Comm, idle_barrier

# Fused multiply-add only. Reordering would undo the range reduction of the sine, and the
# differences that keep the stencil accurate at large phases.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# The kernels allocate nothing, so a view of a row needs no atomic reference count.
_OPTIONS["_nrt"] = False

# numba's cache does not notice a change in another file: keep loops that call each other together.
inline = numba.njit(forceinline=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """A loop that Python calls. It is cached on disk wherever numba can write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def load(comm: Comm, function: Any, *arguments: Any) -> None:
    """Compile `function` for such arguments on rank 0; the others then read it from the cache.

    Collective.
    """
    signature = tuple(numba.typeof(argument) for argument in arguments)
    if comm.rank == 0:
        function.compile(signature)
    idle_barrier(comm)
    function.compile(signature)
