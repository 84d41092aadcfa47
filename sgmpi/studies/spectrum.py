"""The power spectrum of one series of a run, with the peak and the width of its strongest line."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, signal

from sgmpi.case import Array
from sgmpi.case.series import find_series
from sgmpi.errors import CaseError
from sgmpi.output.results import StoredRun
from sgmpi.studies.lines import strongest_line

FEWEST_ROWS = 16


@dataclass(frozen=True)
class Spectrum:
    omega: Array
    power: Array
    """One-sided. Its integral over omega, by the trapezoidal rule, is the variance."""
    variance: float
    start: float
    peak: float | None
    linewidth: float | None
    warnings: list[str]

    @property
    def resolution(self) -> float:
        return float(self.omega[1])


def spectrum_of(run: StoredRun, what: str, start: float | None) -> Spectrum:
    """From the time `start`, by default half way, to the last row."""
    name, probe = find_series(what, run.case)
    if name in ("probe_u", "probe_v") and probe is None:
        if len(run.case.output.probes) > 1:
            raise CaseError(f"{name} has several probes. Name one, as in {name}:0")
        probe = 0
    rows = _Rows(run, start)
    values, interval = rows.even(name, probe), rows.interval
    variance = float(values.var())
    if np.ptp(values) <= 1e-13 * np.abs(values).max():
        omega = 2 * math.pi * np.fft.rfftfreq(values.size, interval)
        note = f"{what} is constant from t = {rows.times[0]:.10g} on, so it has no spectrum"
        return Spectrum(omega, 0 * omega, 0.0, rows.times[0], None, None, [note])
    omega, power, peak, width = strongest_line(values - values.mean(), interval)
    power *= variance / (omega[1] * (power.sum() - (power[0] + power[-1]) / 2))
    warnings = _aliasing(rows, what, name, probe, power)
    return Spectrum(omega, power, variance, rows.times[0], peak, width, warnings)


class _Rows:
    """The series at the multiples of `output.series_every`.

    Frames add rows between those, and an interval that is no whole number of steps shifts them.
    """

    def __init__(self, run: StoredRun, start: float | None) -> None:
        self.run, self.interval, origin = run, run.case.output.series_every, run.case.time.start
        stored = run.series["time"]
        end = float(stored[-1]) if stored.size else origin
        start = (origin + end) / 2 if start is None else max(start, origin)
        first, last = ((time - origin) / self.interval for time in (min(start, end), end))
        self.times = origin + self.interval * np.arange(math.ceil(first - 1e-9), last + 1e-9)
        count = self.times.size * (start <= end) * bool(stored.size)
        if count < FEWEST_ROWS:
            raise CaseError(
                f"the series is too short for a spectrum: it has {count} evenly spaced rows from "
                f"t = {start:.10g} to its end at t = {end:.10g}, and needs {FEWEST_ROWS}. Lower "
                "--from, or run with a later time.end or a shorter output.series_every"
            )
        self._kept = slice(max(0, int(stored.searchsorted(self.times[0])) - 2), stored.size)
        self._stored = stored[self._kept]
        self._even: dict[tuple[str, int | None], Array] = {}

    def even(self, name: str, probe: int | None) -> Array:
        """A cubic spline, which leaves the rows as they are wherever they fall on these times."""
        if (name, probe) not in self._even:
            spline = interpolate.CubicSpline(self._stored, self._read(name, probe))
            self._even[name, probe] = spline(self.times)
        return self._even[name, probe]

    def surprise(self, name: str, probe: int | None) -> float:
        """How far the frames' extra rows lie from a curve through the others, over the spread."""
        offsets = (self._stored - self.times[0]) / self.interval
        is_extra = np.abs(offsets - offsets.round()) > 0.6 * self.run.case.dt / self.interval
        is_extra &= (self._stored > self.times[0]) & (self._stored < self.times[-1])
        if is_extra.sum() < 3:
            return 0.0
        even = self.even(name, probe)
        curve = interpolate.CubicSpline(self.times, even)
        return _rms(curve(self._stored[is_extra]) - self._read(name, probe)[is_extra]) / even.std()

    def _read(self, name: str, probe: int | None) -> Array:
        return self.run.column(name, probe)[self._kept]


def _aliasing(rows: _Rows, what: str, name: str, probe: int | None, power: Array) -> list[str]:
    """A signal that is too fast can pass for any slow one, so this takes what evidence there is."""
    case, interval = rows.run.case, rows.interval
    if interval < 1.5 * case.dt:
        return []
    # u sums every step, whereas v is only sampled: they disagree if v changes between two rows.
    pair = "mean" if probe is None else "probe"
    u, v = (rows.even(f"{pair}_{field}", probe) for field in "uv")
    is_moving = v.std() > 1e-9 * (1 + np.abs(u).max())
    mismatch = _rms(np.diff(u) / interval - (v[1:] + v[:-1]) / 2) / v.std() if is_moving else 0.0
    voltage = abs(u[-1] - u[0]) / (rows.times[-1] - rows.times[0])
    at_the_top = power[-power.size // 5 :].sum() / power.sum()
    if (
        max(
            mismatch / 0.4,
            voltage * interval / math.pi,
            at_the_top / 0.1,
            rows.surprise(name, probe) / 0.5,
        )
        < 1
    ):
        return []
    # Aliasing leaves the spreads as they are, and so their ratio is the true frequency.
    swing = v.std() / (signal.detrend(u).std() + 1e-300) * is_moving
    cure = min(interval / 4, 1 / max(voltage, swing, 1.0))
    return [
        f"the rows are {interval:.3g} apart, which is too far for {what}: what lies above omega = "
        f"{math.pi / interval:.3g} is aliased, and shows at a false frequency. Run again with "
        f"output.series_every = {max(1, int(cure / case.dt + 1e-9)) * case.dt:.6g}"
    ]


def _rms(values: Array) -> float:
    return math.sqrt(float(np.mean(values**2)))
