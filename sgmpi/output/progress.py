"""Showing how far a job is: a bar on a terminal, and an occasional plain line in a log."""

from __future__ import annotations

import logging
import math
import os
import re
import sys
import time
from pathlib import Path

_log = logging.getLogger("sgmpi")
_LAUNCHER = re.compile(r"hydra|mpiexec|mpirun|orte|prte")
_FIRST_LINE, _LONGEST_PAUSE = 5.0, 600.0


class Progress:
    """Silent unless `shown`, and unless the log takes messages of level INFO."""

    def __init__(self, done: int, total: int, unit: str, shown: bool) -> None:
        self._first, self._total, self._unit = done, total, unit
        self._began = time.monotonic()
        shown = shown and _log.isEnabledFor(logging.INFO)
        self._next_time = self._began + _FIRST_LINE if shown else math.inf
        self._bar = None
        if shown and (columns := _terminal_width()):
            from tqdm import tqdm

            self._bar = tqdm(total=total, initial=done, unit=unit, ncols=columns, leave=False)
            self._next_time = self._began

    def update(self, done: int) -> None:
        now = time.monotonic()
        if now < self._next_time:
            return
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
            self._next_time = now + 0.1
            return
        left = format_duration(self.seconds_left(done))
        percent = 100 * done // self._total
        _log.info(f"{self._unit} {done} of {self._total} ({percent}%), {left} left")
        self._next_time = now + min(now - self._began, _LONGEST_PAUSE)

    def seconds_left(self, done: int) -> float:
        rate = (time.monotonic() - self._began) / max(1, done - self._first)
        return rate * (self._total - done)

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
    """Of the terminal that stderr ends in, or 0. A launcher stands between it and the ranks."""
    try:
        process = Path("/proc/self")
        while sys.platform == "linux":
            parent = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
            if not (parent.exists() and _LAUNCHER.search((parent / "comm").read_text())):
                break
            process = parent
        if process.name == "self":
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
        return 80 if os.readlink(process / "fd/2").startswith(("/dev/pts", "/dev/tty")) else 0
    except (OSError, ValueError):
        return 0
