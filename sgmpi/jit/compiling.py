"""Compiling a kernel for the types of its arguments, once per installation.

numba's own cache looks only at the file that holds the compiled function. So each variant gets a
name, and with it cache files, from a hash of all that it is built from.
"""

from __future__ import annotations

import fcntl
import gc
import hashlib
import inspect
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding

from sgmpi.machine.parallel import launcher_rank

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # Fused multiply-add only. Reordering would undo the range reduction of the sine, and the
    # differences that keep the stencil accurate at large phases.
    "fastmath": {"contract"},
    # The kernels allocate nothing, so an array needs no reference count.
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

inline: Any = numba.njit(forceinline=True, **_OPTIONS)
"""Marks a function that compiled code calls. Python may call only its `py_func`.

Import what it uses by name, not by module, or the cache will not notice a change there.
"""

outline: Any = numba.njit(**_OPTIONS)
"""Marks a function that is too large to be copied into its callers."""

pasted: Any = numba.njit(inline="always", **_OPTIONS)
"""Marks a function that is pasted into its caller before any types are known. That compiles sooner
than `inline` if the function is tiny, or has a single caller."""

kernel = pasted
"""Marks a function of one tuple, from which a Task is made."""

body: Any = None  # Each copy of `_entry` has its kernel under this name.


def _entry(arguments: Any) -> None:
    body(arguments[0])


def by_type(chooser: Callable[..., Any]) -> Any:
    """Mark a function that has variants. It gets the types of its arguments, and returns code."""
    options: Any = {"forceinline": True, **_OPTIONS}
    numba.extending.overload(chooser, jit_options=options, strict=False)(chooser)
    return chooser


def machine_code(function: Any, argument: Any) -> tuple[int, object]:
    """Return a kernel's address for this numba type, and the object that keeps it in memory."""
    name = f"{function.__name__}_{_fingerprint(function, argument)}"
    entry = FunctionType(_entry.__code__, {"__name__": __name__, "body": function}, name)
    entry.__qualname__ = name
    signature = (numba.types.CPointer(argument),)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(entry)
        folder = Path(compiled.stats.cache_path)
        if name not in _cached_at_first(folder):
            _announce_once()
        with _one_at_a_time(folder / f"{name}.lock"), _without_collecting():
            compiled.compile(signature)
    except numba.core.errors.NumbaError:
        raise
    except Exception as error:  # A full disk, or whatever reading a damaged entry gives.
        compiled = numba.njit(**_OPTIONS)(entry)
        compiled.compile(signature)
        _warn_once(getattr(error, "strerror", None) or type(error).__name__)
    result = compiled.overloads[signature]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name), compiled


@cache
def _cached_at_first(folder: Path) -> str:
    """Return the names of numba's index files. Rank 0 so learns of what another rank compiles."""
    return " ".join(name for name in os.listdir(folder) if name.endswith(".nbi"))


@cache
def _announce_once() -> None:
    if launcher_rank() == 0:
        logging.getLogger("sgmpi").info(
            "compiling kernels for this kind of case, which takes some seconds. They are kept"
        )


_warned: set[str] = set()


def _warn_once(cause: str) -> None:
    if not _warned and launcher_rank() == 0:
        logging.getLogger("sgmpi").warning(
            f"the cache of compiled code cannot be used ({cause}), so every start compiles "
            "again. Set NUMBA_CACHE_DIR to a new folder that has room"
        )
    _warned.add(cause)


@contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """Let the first process compile a kernel, while the others sleep and then read its result."""
    with ExitStack() as stack:
        with suppress(OSError):  # Without locks each compiles for itself, which does no harm.
            lock = stack.enter_context(path.open("a+b"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                fcntl.flock(lock, fcntl.LOCK_SH)
        yield


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause Python's garbage collector, which would add a tenth to the time of compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _fingerprint(function: Any, argument: Any) -> str:
    files = set(Path(__file__).parent.glob("*.py"))
    constants: list[str] = []
    _trace(function.py_func, set(), files, constants)
    parts = [*sorted(map(_digest, files)), *constants, str(argument), _toolchain()]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:20]


def _trace(function: Any, seen: set[object], files: set[Path], constants: list[str]) -> None:
    """Collects the source files and the constants that a function reaches through its globals."""
    seen.add(function)
    files.add(Path(function.__code__.co_filename))
    codes = [function.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        for name in code.co_names:
            value = function.__globals__.get(name)
            value = getattr(value, "py_func", value)
            if isinstance(value, int | float | tuple):
                constants.append(f"{name} = {value!r}")
            elif inspect.isfunction(value) and value not in seen and _is_ours(value):
                _trace(value, seen, files, constants)


def _is_ours(function: FunctionType) -> bool:
    return function.__module__.startswith("sgmpi.")


@cache
def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@cache
def _toolchain() -> str:
    """Hosts with other processors may share the cache."""
    config = numba.config
    processor = numba.core.codegen.get_host_cpu_features(), binding.get_host_cpu_name()
    chosen = config.CPU_NAME, config.CPU_FEATURES, config.BOUNDSCHECK  # type: ignore[attr-defined]
    return repr((numba.__version__, processor, chosen))
