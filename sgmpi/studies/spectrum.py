"""The power spectrum of one series of a run, with the peak and the width of its strongest line."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, signal

from sgmpi.case import Array
from sgmpi.case.series import single_series, split_series
from sgmpi.errors import CaseError
from sgmpi.output.results import StoredRun
from sgmpi.studies.lines import Line, strongest_line

FEWEST_ROWS = 16
_ENOUGH_PERIODS = 10
_VAGUE = 0.15
"""An error of the width, as a share of it, that draws a warning."""
FAINT, ROUND_OFF = 1e-6, 1e-13
"""Shares of a series' size: below the first it has hardly any signal, and below the second none."""
Index = tuple[int, ...]
"""The probe and the layer of a series that has them."""


@dataclass(frozen=True)
class Spectrum:
    omega: Array
    power: Array
    """One-sided. Its integral over omega, by the trapezoidal rule, is the variance."""
    variance: float
    start: float
    peak: float | None
    linewidth: float | None
    linewidth_error: float | None
    trend: float
    """The slope of the straight line that was subtracted from a series that runs, or else 0."""
    warnings: list[str]

    @property
    def resolution(self) -> float:
        return float(self.omega[1])


def spectrum_of(
    run: StoredRun, what: str, start: float | None, layer: int | None = None
) -> Spectrum:
    """Return the spectrum from the time `start`, by default half way, to the last row."""
    name, index = split_series(single_series(what, run.case, layer))
    rows = _Rows(run, start)
    values, interval = rows.even(name, index), rows.interval
    size, start, trend = np.abs(values).max(), rows.times[0], 0.0
    if np.ptp(values) > FAINT * size:
        values, trend = without_trend(values, interval)
    if np.ptp(values) <= ROUND_OFF * size:
        omega = 2 * math.pi * np.fft.rfftfreq(values.size, interval)
        change = "changes at a constant rate" if trend else "is constant"
        note = f"{what} {change} from t = {start:.10g} on, so it has no spectrum"
        return Spectrum(omega, 0 * omega, 0.0, start, None, None, None, trend, [note])
    line, variance = strongest_line(values, interval), float(values.var())
    power = line.power / (line.omega[1] * (line.power.sum() - line.power[[0, -1]].sum() / 2))
    # Round-off looks like aliasing, and aliasing like noise: only the first cause is named.
    warnings = (
        _faintness(rows, what, name, index, math.sqrt(variance))
        or _aliasing(rows, what, name, index, power)
        or doubts(line, what, values.size * interval, is_running=trend != 0)
    )
    figures = line.peak, line.width, line.width_error
    return Spectrum(line.omega, variance * power, variance, start, *figures, trend, warnings)


def without_trend(values: Array, interval: float) -> tuple[Array, float]:
    """Subtract the straight line that holds most of the variance, if any, and return its slope.

    A running phase has one, and so have the work and the heat.
    """
    times = interval * (np.arange(values.size) - (values.size - 1) / 2)
    values = values - values.mean()
    slope = float(values @ times / (times @ times))
    rest = values - slope * times
    is_running = rest.var() < 0.25 * values.var()
    return (rest, slope) if is_running else (values, 0.0)


def _faintness(rows: _Rows, what: str, name: str, index: Index, spread: float) -> list[str]:
    """Warn of a signal that is as small as the errors of round-off and of the solver."""
    case, whole = rows.run.case, rows.run.column(name, *index)
    area = case.layers * math.prod(axis.h * axis.cells for axis in case.axes)
    # A mean that vanishes by symmetry has no size of its own, and a phase none but its changes.
    field = math.sqrt(np.abs(rows.run.column("energy_scale")).max() / area)
    is_phase, is_speed = name == f"{_pair(name, index)}_u", name == f"{_pair(name, index)}_v"
    own = np.abs(whole).max() if is_speed else np.abs(np.diff(whole)).max() / rows.interval
    size = max(own, field) if is_phase or is_speed else max(own, abs(whole[0]))
    if spread > max(FAINT * size, 10 * ROUND_OFF * np.abs(whole).max(), ROUND_OFF * field):
        return []
    has_died = np.ptp(whole) * FAINT > spread and abs(whole[-1] - whole[-2]) < 100 * spread
    cure = "Take another series with --of, such as a probe"
    if has_died and rows.times[0] > case.time.start:
        cure = f"Its motion has died away: lower --from, as far as {case.time.start:.10g}"
    return [
        f"{what} holds hardly any signal from t = {rows.times[0]:.10g} on: it varies by only "
        f"{spread:.2g}, so its spectrum may be that of round-off and the solver's errors. {cure}"
    ]


def doubts(line: Line, what: str, length: float, is_running: bool) -> list[str]:
    """Warn of a peak or a width that a record of this length does not support."""
    periods = line.peak * length / (2 * math.pi)
    longer = "Lower --from, or run with a later time.end"
    if periods < _ENOUGH_PERIODS and not line.has_died_away:
        return [
            f"the record is too short for the peak: in its length of {length:.6g}, {what} only "
            f"drifts, or swings fewer than {_ENOUGH_PERIODS} times. {longer}"
        ]
    if not line.is_clear:
        return [
            f"no line stands out of the noise in {what}, so the peak is only the highest point of "
            f"the spectrum. A weak line needs a longer record. {longer}"
        ]
    share = line.width_error / line.width if line.width and line.width_error else 0.0
    if share > _VAGUE and not line.has_died_away:
        needed = float(f"{length * (share / 0.1) ** 2:.2g}")
        return [
            f"the record is short for this line, so the linewidth is uncertain by {share:.0%}, and "
            f"tends to be too large. 10% needs a record of about {needed:g}, "
            f"and this one has {length:.6g}. {longer}"
        ]
    if line.is_beside_a_drift and not is_running:
        return [
            f"{what} has as much power in slow changes as in its strongest line, so the line was "
            "sought in its rate of change. If those changes are a transient, raise --from; if they "
            "are a slow swing, run with a later time.end"
        ]
    return []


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
        self._even: dict[tuple[str, Index], Array] = {}

    def even(self, name: str, index: Index) -> Array:
        """A cubic spline, which leaves the rows as they are wherever they fall on these times."""
        if (name, index) not in self._even:
            spline = interpolate.CubicSpline(self._stored, self._read(name, index))
            self._even[name, index] = spline(self.times)
        return self._even[name, index]

    def surprise(self, name: str, index: Index) -> float:
        """How far the frames' extra rows lie from a curve through the others, over the spread."""
        offsets = (self._stored - self.times[0]) / self.interval
        is_extra = np.abs(offsets - offsets.round()) > 0.6 * self.run.case.dt / self.interval
        is_extra &= (self._stored > self.times[0]) & (self._stored < self.times[-1])
        if is_extra.sum() < 3:
            return 0.0
        even = self.even(name, index)
        curve = interpolate.CubicSpline(self.times, even)
        return _rms(curve(self._stored[is_extra]) - self._read(name, index)[is_extra]) / even.std()

    def _read(self, name: str, index: Index) -> Array:
        return self.run.column(name, *index)[self._kept]


def _aliasing(rows: _Rows, what: str, name: str, index: Index, power: Array) -> list[str]:
    """A signal that is too fast can pass for any slow one, so this takes what evidence there is."""
    case, interval = rows.run.case, rows.interval
    if interval < 1.5 * case.dt:
        return []
    # u sums every step, whereas v is only sampled: they disagree if v changes between two rows.
    u, v = (rows.even(f"{_pair(name, index)}_{field}", index) for field in "uv")
    is_moving = v.std() > 1e-9 * (1 + np.abs(u).max())
    mismatch = _rms(np.diff(u) / interval - (v[1:] + v[:-1]) / 2) / v.std() if is_moving else 0.0
    voltage = abs(u[-1] - u[0]) / (rows.times[-1] - rows.times[0])
    at_the_top = power[-power.size // 5 :].sum() / power.sum()
    if (
        max(
            mismatch / 0.4,
            voltage * interval / math.pi,
            at_the_top / 0.1,
            rows.surprise(name, index) / 0.5,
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


def _pair(name: str, index: Index) -> str:
    """Return the common start of the names of the series of u and v that go with this one."""
    return name[:-2] if index else "mean"


def _rms(values: Array) -> float:
    return math.sqrt(float(np.mean(values**2)))
