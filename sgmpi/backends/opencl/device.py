"""One OpenCL device: its memory, its programs, and the queue in which all its work runs in order.

A device may fail on one rank alone, while the others wait for that rank's messages. So a failure is
only noted. All further work is then skipped and reads give NaN, until the ranks `agree` on it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyopencl as cl
from numpy.typing import DTypeLike, NDArray

from sgmpi.errors import CaseError, DeviceError
from sgmpi.machine.parallel import Comm, raise_first

_GROUP_ON_A_GPU, _GROUP_ON_A_CPU = 256, 64
_ITEMS_IN_A_UNIT = 1024


@dataclass(eq=False)
class Stored:
    """A flat array on the device. Launches follow it when it trades its `buffer` for another."""

    buffer: Any
    dtype: np.dtype[Any]
    size: int

    def swap(self, other: Stored) -> None:
        self.buffer, other.buffer = other.buffer, self.buffer


class Device:
    def __init__(self, found: Any) -> None:
        self.name: str = found.name.strip()
        self.memory: int = found.global_mem_size
        self.largest_array: int = found.max_mem_alloc_size
        self.compute_units: int = found.max_compute_units
        is_gpu = found.type & cl.device_type.GPU
        self.group = min(_GROUP_ON_A_GPU if is_gpu else _GROUP_ON_A_CPU, found.max_work_group_size)
        """The work-items of a group: a power of two, from 32 up."""
        self.items_at_once: int = self.compute_units * (_ITEMS_IN_A_UNIT if is_gpu else self.group)
        """About how many work-items keep it busy."""
        self.context = cl.Context([found])
        self.queue = cl.CommandQueue(self.context)
        self._programs: dict[str, Any] = {}
        self.failure: str | None = None
        self.launches = self.bytes_allocated = self.bytes_copied = 0
        """Counts since it was opened. The copies are those to and from the host."""

    def attempt(self, action: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Make a call to OpenCL and return its result, or None if the device has failed."""
        if self.failure is None:
            try:
                return action(*arguments, **options)
            except cl.Error as error:
                self.failure = " ".join(str(error).split())[:400]
        return None

    def agree(self, comm: Comm, is_running: bool = True) -> None:
        """Raise on all ranks if the device of any has failed. Collective."""
        error: Any = None
        if self.failure and is_running:
            error = DeviceError(
                f"{self.name} failed ({self.failure}). What was saved stands, and "
                "--resume continues from the last checkpoint, also with --device cpu"
            )
        elif self.failure:
            error = CaseError(
                f"{self.name} cannot hold this case ({self.failure}). "
                "Use more GPUs, a coarser grid, or --device cpu"
            )
        if error or comm.size > 1:
            raise_first(comm, error)

    def program(self, source: str) -> Any:
        """Return the program of this text, built once in a process. Drivers also keep a cache."""
        if source not in self._programs:
            built = self.attempt(lambda: cl.Program(self.context, source).build(["-w"]))
            if built is None:
                return None
            self._programs[source] = built
        return self._programs[source]

    def zeros(self, size: int, dtype: DTypeLike = np.float64) -> Stored:
        stored = self._empty(size, dtype)
        self.clear(stored)  # A driver may allocate only now.
        return stored

    def stored(self, values: NDArray[Any]) -> Stored:
        """Return a copy of the array on the device."""
        stored = self._empty(values.size, values.dtype)
        self.write(stored, values)
        return stored

    def clear(self, stored: Stored) -> None:
        zero, count = np.zeros(1, stored.dtype), max(1, stored.size)
        self.attempt(
            cl.enqueue_fill_buffer, self.queue, stored.buffer, zero, 0, count * zero.nbytes
        )

    def write(self, stored: Stored, values: NDArray[Any]) -> None:
        """Copy values to the start of a stored array, once the work before has ended."""
        if values.size:
            self.bytes_copied += values.nbytes
            self.attempt(cl.enqueue_copy, self.queue, stored.buffer, np.ascontiguousarray(values))

    def read(self, stored: Stored, values: NDArray[Any]) -> None:
        """Fill a contiguous array from the start of a stored one."""
        self.start_reading(stored, values)()

    def start_reading(self, stored: Stored, values: NDArray[Any]) -> Callable[[], None]:
        """Queue a `read`, and return the function that waits for it alone."""
        self.bytes_copied += values.nbytes
        copy = None
        if values.size:
            copy = self.attempt(
                cl.enqueue_copy, self.queue, values, stored.buffer, is_blocking=False
            )

        def wait() -> None:
            if copy is not None:
                self.attempt(self.queue.flush)
                self.attempt(copy.wait)
            if self.failure and values.dtype.kind == "f":
                values[...] = np.nan

        return wait

    def finish(self) -> None:
        """Wait for all that is queued."""
        self.attempt(self.queue.finish)

    def _empty(self, size: int, dtype: DTypeLike) -> Stored:
        kind = np.dtype(dtype)
        length = max(1, size) * kind.itemsize
        self.bytes_allocated += length
        buffer = self.attempt(cl.Buffer, self.context, cl.mem_flags.READ_WRITE, length)
        return Stored(buffer, kind, size)
