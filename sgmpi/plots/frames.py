"""Choosing the frames to draw."""

from __future__ import annotations

import logging

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.plots.options import Times

MOST_PANELS = 24


def spread(count: int, most: int) -> list[int]:
    """Up to `most` evenly spread indices below `count`, the first and the last included."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def frames_at(saved: Array, times: Times, dt: float) -> list[int]:
    """A frame lands on the nearest step, so half a step off is the time that the user means."""
    frames, slack = [], dt / 2 * (1 + 1e-9)
    for time in times:
        if isinstance(time, tuple):
            found = np.flatnonzero((saved >= time[0] - slack) & (saved <= time[1] + slack))
            if found.size == 0:
                raise _no_frame(f"between t = {time[0]:.10g} and {time[1]:.10g}", saved)
            frames += found.tolist()
            continue
        if not saved[0] - slack <= time <= saved[-1] + slack:
            raise _no_frame(f"at t = {time:.10g}", saved)
        frames.append(int(np.abs(saved - time).argmin()))
        if abs(saved[frames[-1]] - time) > slack:
            message = "there is no frame at t = %.10g; the nearest is at t = %.10g"
            logging.getLogger("sgmpi").warning(message, time, saved[frames[-1]])
    return list(dict.fromkeys(frames))


def _no_frame(when: str, saved: Array) -> CaseError:
    times = [f"{time:.10g}" for time in (saved if saved.size <= 6 else saved[[0, 1, 2, -1]])]
    if saved.size > 6:
        times.insert(3, "...")
    return CaseError(f"there is no frame {when}. Choose --times among {', '.join(times)}")
