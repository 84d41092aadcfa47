"""The steps at which a run saves a frame or a row of the series."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sgmpi.case import Case
from sgmpi.errors import CaseError

Steps = NDArray[np.int64]

_MOST = 20_000_000


@dataclass(frozen=True)
class Schedule:
    """Ascending step numbers, from 0 to the last. Every frame has a row."""

    frames: Steps
    rows: Steps

    @classmethod
    def of(cls, case: Case) -> Schedule:
        output = case.output
        if output.every is None:
            frames = _nearest(np.array(output.times) - case.time.start, case)
        else:
            frames = _regular(output.every, "output.every", case)
        rows = _regular(output.series_every, "output.series_every", case)
        return cls(frames, _merged(rows, frames))

    @property
    def last(self) -> int:
        return self.rows.item(-1)

    def is_valid(self, case: Case) -> bool:
        """Whether this can be the schedule of a run of that case."""
        return len(_merged(self.frames, self.rows)) == len(self.rows) and all(
            len(entries) > 0
            and entries[0] == 0
            and entries[-1] == (min(self.last, case.steps) if case.time.stop_when else case.steps)
            and (np.diff(entries) > 0).all()
            for entries in (self.frames, self.rows)
        )

    def has_frame(self, step: int) -> bool:
        return bool(self.frames[self.frames.searchsorted(step)] == step)

    def next_row(self, step: int) -> float:
        """The first step from `step` on that has a row, or infinity."""
        place = self.rows.searchsorted(step)
        return self.rows.item(place) if place < len(self.rows) else math.inf

    def until(self, step: int) -> Schedule:
        """That of a run which ends at this step, with a row and a frame."""
        return Schedule(*(np.append(s[s < step], step) for s in (self.frames, self.rows)))

    def after(self, saved: Schedule) -> Schedule:
        """What is already saved, followed by the rest of this schedule."""
        frames = _continued(saved.frames, self.frames)
        return Schedule(frames, _continued(saved.rows, self.rows))


def next_multiple(step: int, interval: float, case: Case) -> int:
    """The first step from `step` on that is the nearest to a multiple of the interval."""
    steps = max(interval / case.dt, 1.0) * (1 + 1e-14)
    return max(step, math.floor(math.ceil((step - 0.5) / steps) * steps + 0.5))


def _merged(first: Steps, second: Steps) -> Steps:
    """np.union1d, which in recent NumPy takes many seconds for millions of steps."""
    steps = np.sort(np.concatenate([first, second]), kind="stable")
    return steps[np.diff(steps, prepend=-1) > 0]


def _continued(saved: Steps, planned: Steps) -> Steps:
    return np.concatenate([saved, planned[planned > saved.max(initial=-1)]])


def _regular(interval: float, key: str, case: Case) -> Steps:
    interval = max(interval, case.dt)
    count = case.steps * case.dt / interval
    if count > _MOST:
        raise CaseError(
            f"{key} asks for {count:.3g} entries, and the limit is {_MOST:,}. Make it longer"
        )
    return _nearest(np.arange(int(count) + 2, dtype=np.float64) * interval, case)


def _nearest(times: NDArray[np.float64], case: Case) -> Steps:
    """`times` count from the start."""
    # A time halfway between two steps goes to the later one, whichever way it was rounded.
    steps = np.floor(times / case.dt * (1 + 1e-14) + 0.5)
    return _merged(steps[steps <= case.steps].astype(np.int64), np.array([0, case.steps]))
