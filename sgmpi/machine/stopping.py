"""Why and when a job stops early: signals, and the wall clock. Imports nothing heavy."""

from __future__ import annotations

import math
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from sgmpi.errors import CaseError
from sgmpi.machine.parallel import is_mpi_up

CHECKPOINT_EVERY = "15min"
# A step can become ten times dearer, as when a field at rest is first driven. A signal must still
# be answered within a second.
BATCH_SECONDS = 0.05

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_UNITS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class Stop:
    """One rank's reasons to stop. A handler only notes its signal; the ranks then vote."""

    def __init__(self, walltime: float | None = None, began: float | None = None) -> None:
        self.began = time.monotonic() if began is None else began
        self.signal: signal.Signals | None = None
        walltime = walltime or math.inf
        # Time for the launcher, for Python's start and for closing.
        slack = min(1.0 + 0.01 * walltime, 30.0, walltime / 2)
        self.deadline = self.began + walltime - slack

    def is_due(self, needed: float = 0.0) -> bool:
        """Whether to stop now, if going on would take `needed` seconds until all is saved."""
        return self.signal is not None or time.monotonic() + needed >= self.deadline

    def reason(self) -> str | None:
        return self.signal.name if self.signal else None

    def listen(self) -> None:
        """Call again after MPI has started, which may take SIGUSR1 for itself.

        Until then SIGTERM and Ctrl-C end the process: no handler can run while MPI's start hangs.
        """
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                is_noted = is_mpi_up() or number == signal.SIGUSR1
                signal.signal(number, self._note if is_noted else signal.SIG_DFL)

    def retire(self) -> None:
        """Python drops its handlers as it exits, and a late SIGUSR1 would replace the exit code."""
        if signal.getsignal(signal.SIGUSR1) == self._note:
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """`listen` for the length of a block. MPI must be up."""
        before = {number: signal.getsignal(number) for number in _SIGNALS}
        self.listen()
        try:
            yield
        finally:
            for number, handler in before.items():
                if signal.getsignal(number) == self._note:
                    signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.signal = signal.Signals(number)


def parse_checkpoint_interval(value: str | float) -> float:
    """Return the seconds between checkpoints, which are infinite for `never`."""
    if str(value).strip().lower() == "never":
        return math.inf
    try:
        return parse_duration(value)
    except CaseError as error:
        raise CaseError(f"{error}; or write never") from None


def parse_duration(value: str | float) -> float:
    """Seconds, from a number of them, `90s`, `15min`, `4h`, `3:50:00` or `1-12:00:00`."""
    text = str(value).strip().lower()
    seconds = 0.0
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text):
        parts = zip(match.groups("0"), (86400, 3600, 60, 1), strict=True)
        seconds = sum(float(part) * unit for part, unit in parts)
    elif match := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *([a-z]*)", text):
        # As text, a bare number is ambiguous: Slurm reads it as minutes, and PBS as seconds.
        if match[2] or not isinstance(value, str):
            seconds = float(match[1]) * _UNITS.get(match[2], 0)
    if not seconds > 0:
        raise CaseError(
            f"{value!r} is not a length of time. Write it like 90s, 15min, 4h, 3:50:00 or "
            "1-12:00:00, and above 0"
        )
    return seconds
