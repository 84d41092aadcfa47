"""Holding back writes to the disk, so that many small ones share one sync."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

_SHORTEST_PAUSE = 0.25
"""In seconds. Nobody who watches a job misses anything in so short a time."""


class Throttle:
    """Lets the first `free` writes through at once, and then one now and again."""

    def __init__(self, free: int, share: float = 0.05) -> None:
        """`share` is that of the wall time which the writes may take."""
        self._share, self.free = share, free
        """How many are left. Ranks that write together agree on this, but not on the time."""
        self._next = 0.0

    def is_open(self) -> bool:
        return self.free > 0 or time.monotonic() >= self._next

    @contextmanager
    def writing(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.free = max(0, self.free - 1)
        self._next = began + max(_SHORTEST_PAUSE, (time.monotonic() - began) / self._share)
