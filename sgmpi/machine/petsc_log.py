"""The stages and events that PETSc's -log_view shows. Without that option they cost nothing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

_stages: dict[str, Any] = {}
events: dict[str, Any] = {}
"""The PETSc events by name. There are none unless the user has asked for the log."""


def register() -> None:
    """Call this as PETSc starts, since the log needs the same names on ranks that stay idle."""
    from petsc4py import PETSc

    if PETSc.Options().hasName("log_view"):
        _stages.update({name: PETSc.Log.Stage(name) for name in ("Set-up", "Stepping", "Output")})
        events.update({n: PETSc.Log.Event(f"SG{n}") for n in ("Residual", "Solve", "Exchange")})


def stage(name: str) -> AbstractContextManager[None]:
    """Count the time of a `with` block toward this stage."""
    return _pushed(_stages[name]) if _stages else nullcontext()


@contextmanager
def _pushed(entry: Any) -> Iterator[None]:
    entry.push()
    try:
        yield
    finally:
        entry.pop()
