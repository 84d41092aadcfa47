"""Looking at a state between compiled steps, without a return to Python."""

from __future__ import annotations

from typing import Any, NamedTuple

from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task, run


class Lookout(NamedTuple):
    """The `task` runs when the clock reaches `wanted[0]`, and sets that to the next step it wants.

    If it leaves `wanted[0]` as it is, the steps end there. All ranks must do alike.
    """

    task: Task
    wanted: Any

    def has_ended(self, step: int) -> bool:
        """Return whether it has ended the steps, which have come to this one."""
        return self.wanted.item() <= step


def watched(steps: Task, clock: Any, until: Any, lookout: Lookout) -> Task:
    """Return a Task that takes `steps` up to until[0] as that does, unless the lookout ends it."""
    return Task(_watch, _Watch(steps, clock, until, lookout))


class _Watch(NamedTuple):
    steps: Task
    clock: Any
    until: Any
    lookout: Lookout


@kernel
def _watch(a: _Watch) -> None:
    last, wanted = a.until[0], a.lookout.wanted
    while a.clock[0] < min(last, wanted[0]):
        a.until[0] = min(last, wanted[0])
        run(a.steps)
        if a.clock[0] == wanted[0]:
            run(a.lookout.task)
