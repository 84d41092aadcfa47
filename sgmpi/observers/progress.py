"""Showing how far a job is: a bar on a terminal, and an occasional plain line in a log."""

from __future__ import annotations

import logging
import math
import os
import re
import stat
import sys
import time
from itertools import takewhile
from typing import Any

from sgmpi.model.state import State

_log = logging.getLogger("sgmpi")
_LAUNCHER = re.compile(r"hydra|mpiexec|mpirun|orte(d|run)|prte")
_FIRST_LINE, _LONGEST_PAUSE = 5.0, 600.0
_WARM_UP, _LONG_JOB = 2.0, 30.0
_SHORTEST_SAMPLE = 1.0
"""In seconds: the least work from which the time left is estimated."""


class Progress:
    """Shows how far a job is, if `shown` is true and the log takes messages of level INFO.

    `advice` is given once, if the job turns out to be long.
    """

    def __init__(self, done: int, total: int, unit: str, shown: bool, advice: str = "") -> None:
        self._advice = advice
        self._first, self._total, self._unit = done, total, unit
        self._marks: list[tuple[float, int]] = []
        """Times at which some work was done, ever further apart, with how much by then."""
        self._began = time.monotonic()
        shown = shown and _log.isEnabledFor(logging.INFO)
        self._next_time = self._began + _FIRST_LINE if shown else math.inf
        self._bar: Any = None
        if shown and (columns := _terminal_width()):
            self._start_bar(done, columns)
            self._next_time = self._began

    def _start_bar(self, done: int, columns: int) -> None:
        from tqdm import tqdm

        self._bar = tqdm(
            total=self._total, initial=done, unit=self._unit, ncols=columns, leave=False
        )

    def is_due(self, state: State, seconds: float) -> bool:
        """Follow the steps of a run. Progress serves as an Alarm for that, but never rings."""
        self.update(state.step)
        return False

    def ring(self, state: State) -> None:
        return None

    def update(self, done: int) -> None:
        now = time.monotonic()
        self._mark(now, done)
        if now < self._next_time:
            return
        seconds = self._seconds_left(now, done)
        if self._advice and seconds is not None and now > self._began + _WARM_UP:
            if seconds > _LONG_JOB:
                self.say(self._advice)
            self._advice = ""
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
            self._next_time = now + 0.1
            return
        left = "" if seconds is None else f", {format_duration(seconds)} left"
        percent = 100 * done // self._total
        _log.info(f"{self._unit} {done} of {self._total} ({percent}%){left}")
        self._next_time = now + min(now - self._began, _LONGEST_PAUSE)

    def _mark(self, now: float, done: int) -> None:
        then, before = self._marks[-1] if self._marks else (self._began, self._first)
        if done > before and now - self._began >= 1.25 * (then - self._began):
            if self._bar is not None and not self._marks:
                self._bar.close()  # A new bar leaves the time so far out of its own estimate.
                self._start_bar(done, self._bar.ncols)
            self._marks.append((now, done))

    def _seconds_left(self, now: float, done: int) -> float | None:
        """Return the time left at the pace of the later half of the job so far, if it is known.

        The first steps never count, since they also load or compile the kernels.
        """
        early = [mark for mark in self._marks[1:] if mark[0] <= (self._began + now) / 2]
        then, before = [(now, done), *self._marks[:1], *early][-1]
        if done <= before or now - then < _SHORTEST_SAMPLE:
            return None
        return (now - then) / (done - before) * (self._total - done)

    def say(self, message: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        _log.info(message)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def format_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _terminal_width() -> int:
    """Return the width of the terminal in which stderr ends, or 0 if it ends elsewhere."""
    try:
        own = sys.stderr.fileno()
        if os.isatty(own) or stat.S_ISREG(os.fstat(own).st_mode) or not (pid := _launcher_pid()):
            return os.get_terminal_size(own).columns or 80
        # The ranks write into pipes, which the launcher copies to its own stderr.
        device = os.readlink(f"/proc/{pid}/fd/2")
        if not device.startswith(("/dev/pts/", "/dev/tty")):
            return 0
        with open(os.open(device, os.O_WRONLY | os.O_NOCTTY), "wb") as terminal:
            return os.get_terminal_size(terminal.fileno()).columns or 80
    except (OSError, ValueError, AttributeError):
        return 0


def _launcher_pid() -> int | None:
    """Return the outermost process of the MPI launcher that started this one, if one did."""
    import psutil

    try:
        launchers = takewhile(lambda p: _LAUNCHER.match(p.name()), psutil.Process().parents())
        return [None, *(process.pid for process in launchers)][-1]
    except psutil.Error:  # A parent has just ended, or is hidden from this user.
        return None
