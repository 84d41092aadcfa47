"""Calling a program's observer, so that what it does on one rank cannot hang the others."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.errors import CaseError, SgmpiError, SolverError

if TYPE_CHECKING:
    from sgmpi.machine.parallel import Comm
    from sgmpi.model.state import State

_RETURNED = "returned"


class ObserverError(SgmpiError):
    """Unwinds all ranks alike. The program then gets `outward`."""

    def __init__(self, outward: BaseException) -> None:
        super().__init__(str(outward))
        self.outward = outward


def check_observer(observer: object, every: object) -> None:
    if observer is None and every is not None:
        raise CaseError("every is the time between two calls of the observer, and there is none")
    if observer is not None and not callable(observer):
        raise CaseError(
            f"observer: {observer!r} is not a function. Give one that takes a Simulation"
        )
    if every is not None and not (isinstance(every, Real) and 0 < float(every) < math.inf):
        raise CaseError(f"every: {every!r} must be a positive time")


class Watcher:
    """An Observer that calls `action`.

    While that runs, each collective method of the Simulation first calls `meet`, and so does each
    rank as it leaves. So a rank that has raised is heard by one that waits in such a method.
    """

    def __init__(
        self, comm: Comm, next_step: Callable[[int], float], action: Callable[[], object]
    ) -> None:
        self._comm, self.next_step, self._action = comm, next_step, action
        self.is_inside = False
        self.last_step = -1
        self._failure: BaseException | None = None

    def observe(self, state: State) -> bool:
        result, error = None, None
        self.is_inside, self.last_step = True, state.step
        try:
            result = self._action()
        except BaseException as caught:
            error = caught
        self.is_inside = False
        # Only a truth value stops: an observer may well end in a call that returns a count.
        return self.meet(_RETURNED, error, isinstance(result, bool | np.bool_) and bool(result))

    def meet(self, place: str, error: BaseException | None = None, stops: bool = False) -> bool:
        """Raises unless all ranks are well, and at the same place. Returns whether any stops."""
        if self._failure is None:
            own = (place, stops, None if error is None else _portable(error))
            places, votes, errors = zip(*self._comm.allgather(own), strict=True)
            if failed := [(rank, *found) for rank, found in enumerate(errors) if found]:
                self._failure = error or _copy(*failed[0])
            elif len(set(places)) > 1:
                other = next(rank for rank, found in enumerate(places) if found != places[0])
                self._failure = CaseError(
                    f"the observer {places[0]} on rank 0, but {places[other]} on rank {other}. "
                    "Call a Simulation's methods on every rank, in the same order"
                )
            else:
                return any(votes)
        raise ObserverError(self._failure)


def _portable(error: BaseException) -> tuple[type[Exception], str]:
    """A program's own class of exception may be unknown to the other ranks."""
    kinds = (
        kind for kind in type(error).__mro__ if kind.__module__ in ("builtins", "sgmpi.errors")
    )
    kind = next(kinds)
    is_plain = issubclass(kind, Exception) and not issubclass(kind, UnicodeError | ExceptionGroup)
    return kind if is_plain else SolverError, f"{type(error).__name__}: {error}"


def _copy(rank: int, kind: type[Exception], text: str) -> Exception:
    return kind(f"the observer failed on rank {rank} with {text}")
