"""Running a scheme's compiled steps, for one page of its timetable at a time."""

from __future__ import annotations

from sgmpi.grid.layout import Indices
from sgmpi.jit.lookout import Lookout, watched
from sgmpi.jit.tasks import Task
from sgmpi.model.timetable import Timetable


class Stepping:
    """`steps` is the Task that advances the clock to until[0]."""

    def __init__(self, steps: Task, clock: Indices, until: Indices, timetable: Timetable) -> None:
        self._steps = self._watched = steps
        self._clock, self._until, self._timetable = clock, until, timetable
        self._lookout: Lookout | None = None

    def advance(self, steps: int, lookout: Lookout | None) -> None:
        """Do what `Scheme.advance` describes. Collective."""
        clock, last = self._clock, self._clock.item() + steps
        if lookout and lookout is not self._lookout:
            self._watched = watched(self._steps, clock, self._until, lookout)
            self._lookout = lookout
        task = self._watched if lookout else self._steps
        while (step := clock.item()) < last and not (lookout and lookout.has_ended(step)):
            self._until[0] = self._timetable.prepare(step, last)
            task()
