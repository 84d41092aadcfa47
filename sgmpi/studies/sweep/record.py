"""The samples that one run keeps for `sweep --spectrum`, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import kernel
from sgmpi.jit.lookout import Lookout
from sgmpi.jit.tasks import Task, run
from sgmpi.machine.parallel import on_root
from sgmpi.model.state import State
from sgmpi.observers.conditions.samples import NEVER, Samples, Taken
from sgmpi.observers.series import Series
from sgmpi.studies.sweep.journal import packed, unpacked
from sgmpi.studies.sweep.line import MOST_SAMPLES, line_columns, series_to_sample
from sgmpi.studies.table import Row

_FEWEST_IN_A_PERIOD = 4


class Record:
    """An Observer that samples one series at every step from `first` on, so that none can alias.

    When its memory is full, it drops every other sample, and goes on at half the rate. If the line
    so far is too fast for that, the record ends there instead. Every method is collective.
    """

    def __init__(self, what: str, series: Series, first: int, saved: Mapping[str, Any]) -> None:
        """`saved` is what the method of that name gave when the run was paused, or is empty."""
        self._series, self._case, self._first = series, series.model.case, first
        self._what = series_to_sample(what, self._case)
        self._samples = Samples([self._what], series)
        self._values = np.empty(MOST_SAMPLES)
        self._count, self._stride, self._wanted = np.array([[0], [1], [NEVER]], np.int64)
        if series.state.step > first:
            self._go_on(unpacked(saved["values"]), saved["stride"])
        noting = _Noting(self._samples.taken, self._values, self._count, self._stride, self._wanted)
        self.lookout = Lookout(Task(_note, noting), self._wanted)

    def next_step(self, step: int) -> float:
        if self.lookout.has_ended(self._series.state.step):
            return step
        return self._first if step <= self._first else math.inf

    def observe(self, state: State) -> None:
        """It is called at the first step, when the memory is full, or if a value is not finite."""
        value, stride = self._samples.take(), self._stride.item()
        if state.step == self._first:
            return self._go_on(value, 1)
        if _may_thin(self._line()[0], stride * self._case.dt):
            return self._go_on(self._values[::2].copy(), 2 * stride)
        return self._go_on(self._values, stride)

    def saved(self) -> dict[str, Any]:
        return {"stride": self._stride.item(), "values": packed(self._values[: self._count.item()])}

    def columns(self) -> tuple[Row, list[str]]:
        """Return the columns of the line and the messages, for a window that ends here."""
        columns, notes = self._line()
        last = self._first + (MOST_SAMPLES - 1) * self._stride.item()
        if self._count.item() == MOST_SAMPLES and last < self._series.state.step:
            notes = [_cut_short(self._what, self._case.time_at(last))]
        return columns, notes

    def _go_on(self, values: Array, stride: int) -> None:
        self._values[: values.size], self._count[0], self._stride[0] = values, values.size, stride
        is_full = values.size == MOST_SAMPLES
        self._wanted[0] = NEVER if is_full else self._first + values.size * stride

    def _line(self) -> tuple[Row, list[str]]:
        model, values = self._series.model, self._values[: self._count.item()]
        field = math.sqrt(self._series.row()["energy_scale"] / model.area)
        interval = self._stride.item() * self._case.dt
        return on_root(model.grid.comm, lambda: line_columns(values, interval, self._what, field))


class Trail:
    """The same samples as a Record has, for a run of a batch, which hands them over in pieces."""

    def __init__(self, what: str, dt: float, values: Array, stride: int) -> None:
        self._what, self._dt, self._stride = what, dt, stride
        self._pieces, self._count = [values], values.size

    def add(self, passed: int, samples: Array, field: float) -> None:
        """Take the samples of the steps that follow the first `passed` ones of the window."""
        room = MOST_SAMPLES - self._count
        wanted = samples[self._count * self._stride - passed - 1 :: self._stride][:room].copy()
        if not wanted.size:
            return
        self._pieces.append(wanted)
        self._count += wanted.size
        if wanted.size == room and _may_thin(self._line(field)[0], self._stride * self._dt):
            self._pieces = [np.concatenate(self._pieces)[::2].copy()]
            self._count, self._stride = self._pieces[0].size, 2 * self._stride
            self.add(passed, samples, field)

    def saved(self) -> list[Any]:
        """Return its arguments, for JSON."""
        return [self._what, self._dt, packed(np.concatenate(self._pieces)), self._stride]

    def columns(
        self, time_at: Callable[[int], float], first: int, step: int, field: float
    ) -> tuple[Row, list[str]]:
        """Return the columns of the line and the messages, for the window between these steps."""
        (columns, notes), last = self._line(field), first + (MOST_SAMPLES - 1) * self._stride
        is_cut = self._count == MOST_SAMPLES and last < step
        return columns, [_cut_short(self._what, time_at(last))] if is_cut else notes

    def _line(self, field: float) -> tuple[Row, list[str]]:
        values = np.concatenate(self._pieces)
        return line_columns(values, self._stride * self._dt, self._what, field)


def _may_thin(line: Row, interval: float) -> bool:
    """Return whether samples at twice this interval still resolve the line."""
    return (line["line_omega"] or 0.0) * 2 * interval * _FEWEST_IN_A_PERIOD <= 2 * math.pi


def _cut_short(what: str, time: float) -> str:
    return (
        f"the line of {what} is that of the window up to t = {time:.10g}, since a point keeps at "
        f"most {MOST_SAMPLES:,} samples. `spectrum` takes a whole run, as --keep-runs saves it"
    )


class _Noting(NamedTuple):
    taken: Taken
    values: Array
    filled: Indices
    stride: Indices
    wanted: Indices


@kernel
def _note(a: _Noting) -> None:
    run(a.taken.task)
    value = a.taken.values[a.taken.places[0]]
    if a.taken.is_sound[0] and math.isfinite(value):
        a.values[a.filled[0]] = value
        a.filled[0] += 1
        if a.filled[0] < a.values.size:
            a.wanted[0] += a.stride[0]
