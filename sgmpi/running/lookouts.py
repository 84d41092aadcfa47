"""Handing the Lookouts of several observers to a scheme, which takes one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import kernel
from sgmpi.jit.lookout import Lookout
from sgmpi.jit.tasks import Task, run
from sgmpi.observers.observer import Observer


class Lookouts:
    """Those of the observers that have a `lookout`. The steps end where any of them ends them."""

    def __init__(self, observers: Sequence[Observer], clock: Indices) -> None:
        self._each = tuple(filter(None, (getattr(o, "lookout", None) for o in observers)))
        self._joint: Lookout | None = self._each[0] if self._each else None
        if len(self._each) > 1:
            wanted = np.zeros(1, np.int64)
            self._joint = Lookout(Task(_look, _Joint(self._each, clock, wanted)), wanted)

    def as_one(self) -> Lookout | None:
        """Return the Lookout for the next batch. Observers may have changed what theirs want."""
        if self._joint and len(self._each) > 1:
            self._joint.wanted[0] = min(lookout.wanted.item() for lookout in self._each)
        return self._joint


class _Joint(NamedTuple):
    each: tuple[Lookout, ...]
    clock: Indices
    wanted: Indices


@kernel
def _look(a: _Joint) -> None:
    for k in range(len(a.each)):
        task, wanted = a.each[k]
        if wanted[0] == a.clock[0]:
            run(task)
        a.wanted[0] = min(a.wanted[0], wanted[0]) if k else wanted[0]
