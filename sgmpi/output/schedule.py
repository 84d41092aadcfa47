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
_FIRST_ROWS, _FIRST_FRAMES = 2000, 32
"""A run that may end early first plans for at most so many. The default output has fewer."""
_GROWTH = 3


@dataclass(frozen=True)
class Schedule:
    """Ascending step numbers, from 0 to the last. Every frame has a row."""

    frames: Steps
    rows: Steps

    @classmethod
    def of(cls, case: Case, horizon: int | None = None) -> Schedule:
        """With a `horizon`, leave out what lies between that step and the last."""
        output, horizon = case.output, min(horizon or case.steps, case.steps)
        if output.every is None:
            frames = _listed(case, horizon)
        else:
            frames = _regular(output.every, "output.every", case, horizon)
        rows = _regular(output.series_every, "output.series_every", case, horizon)
        return cls(frames, _merged(rows, frames))

    @classmethod
    def ahead(cls, case: Case, step: int = 0) -> Schedule:
        """Return what a run that has come to this step plans for.

        `time.stop_when` may end it long before its end. So such a run plans only some way ahead,
        and again when it `is_used_up`: its memory and its file follow the steps that it takes.
        """
        if case.time.stop_when is None:
            return cls.of(case)
        output = case.output
        first = min(_FIRST_ROWS * output.series_every, _FIRST_FRAMES * (output.every or math.inf))
        return cls.of(case, max(math.ceil(first / case.dt), _GROWTH * step))

    def is_used_up(self, step: int, case: Case) -> bool:
        """Return whether this is the last row before a gap that `ahead` has left."""
        if not (step < self.last == case.steps and self.rows.item(-2) == step):
            return False
        row = next_multiple(step + 1, case.output.series_every, case)
        return min(row, next_frame(step + 1, case)) < case.steps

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
    """Return the first step from `step` on that is the nearest to a multiple of the interval."""
    return multiple_from(step, spacing_of(interval, case))


def spacing_of(interval: float, case: Case) -> float:
    """Return the interval in steps, and a little more, so that a tie goes to the later step."""
    return max(interval / case.dt, 1.0) * (1 + 1e-14)


def multiple_from(step: int, spacing: float) -> int:
    return max(step, math.floor(math.ceil((step - 0.5) / spacing) * spacing + 0.5))


def next_frame(step: int, case: Case) -> int:
    """Return the first step from `step` on at which a run of the case has a frame."""
    if case.output.every is not None:
        return min(next_multiple(step, case.output.every, case), case.steps)
    frames = _listed(case, case.steps)
    return frames.item(frames.searchsorted(step))


def _merged(first: Steps, second: Steps) -> Steps:
    """np.union1d, which in recent NumPy takes many seconds for millions of steps."""
    steps = np.sort(np.concatenate([first, second]), kind="stable")
    return steps[np.diff(steps, prepend=-1) > 0]


def _continued(saved: Steps, planned: Steps) -> Steps:
    return np.concatenate([saved, planned[planned > saved.max(initial=-1)]])


def _regular(interval: float, key: str, case: Case, horizon: int) -> Steps:
    interval = max(interval, case.dt)
    count = horizon * case.dt / interval
    if count > _MOST:
        raise CaseError(
            f"{key} asks for {count:.3g} entries, and the limit is {_MOST:,}. Make it longer"
        )
    return _nearest(np.arange(int(count) + 2, dtype=np.float64) * interval, case, horizon)


def _listed(case: Case, horizon: int) -> Steps:
    return _nearest(np.array(case.output.times) - case.time.start, case, horizon)


def _nearest(times: NDArray[np.float64], case: Case, horizon: int) -> Steps:
    """`times` count from the start."""
    # A time halfway between two steps goes to the later one, whichever way it was rounded.
    steps = np.floor(times / case.dt * (1 + 1e-14) + 0.5)
    return _merged(steps[steps <= horizon].astype(np.int64), np.array([0, case.steps]))
