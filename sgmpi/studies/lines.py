"""The strongest line of an evenly sampled signal: its peak, and its width if it has one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import signal

from sgmpi.case import Array
from sgmpi.studies.lorentzian import RESOLVED, fitted_line

_SHORTEST_SEGMENT = 64
_BINS_ACROSS = 8
"""A line that is averaged over segments keeps so many bins across its half height."""
_TRANSIENT = 0.4
"""A signal is a transient if its variance under the window is below this share of the whole."""
_FEWEST_PERIODS = 4
"""What swings fewer times in the record cannot be told from a drift."""
_DIED_AWAY = 0.02
"""A signal has rung down if its last half has less than this share of the whole one's variance."""
_ROUND_OFF = 1e-9
"""Differences below this share of the signal's range are not searched."""


class Line(NamedTuple):
    """A spectrum and its strongest line."""

    omega: Array
    power: Array
    peak: float
    width: float | None
    """The full width at half height, if the record resolves it."""
    width_error: float | None
    """The standard deviation of `width` over records like this one."""
    is_clear: bool
    """Whether the line stands out of the noise, and apart from what hardly swings at all."""
    has_died_away: bool = False
    """Whether the record holds all of the signal, so that a longer one would tell no more."""
    is_beside_a_drift: bool = False
    """Whether a change that is too slow for the record has more power than the line."""


def strongest_line(values: Array, interval: float) -> Line:
    """Return the spectrum of the values, with its strongest line.

    A drift, a random walk or a relaxation has its power near omega = 0, and is no line. If one
    of them hides the line, the line is sought in the differences of the values, where they are
    weak. Averaging over segments calms the noise of the power, and blurs it. So it is done only
    as far as the width of the line allows.
    """
    first = _search(values, interval)
    differences = (np.diff(values, order) for order in (1, 2))
    others = (_search(d, interval) for d in differences if d.std() > _ROUND_OFF * np.ptp(values))
    line = first if first.is_clear else next((other for other in others if other.is_clear), first)
    is_transient, length = _is_transient(values), values.size
    if line.width and not is_transient:
        length = min(length, round(_BINS_ACROSS * 2 * math.pi / (line.width * interval)))
        length = max(length, min(_SHORTEST_SEGMENT, values.size))
    omega, power = _density(values, interval, length, is_transient)
    is_beside_a_drift = line is not first and not is_transient
    return line._replace(omega=omega, power=power, is_beside_a_drift=is_beside_a_drift)


def _search(values: Array, interval: float) -> Line:
    """Return the line at the highest power of the whole record."""
    omega, power = _density(values, interval, values.size, _is_transient(values))
    if values[values.size // 2 :].var() < _DIED_AWAY * values.var():
        return _ring_down(values, omega, power)
    if fit := fitted_line(omega, power, np.fft.rfft(values - values.mean())):
        return Line(omega, power, *fit, is_clear=True)
    top = 1 + int(power[1:].argmax())
    peak = float(_summit(power, top) * omega[1])
    return Line(omega, power, peak, None, None, _stands_out(power, top))


def _ring_down(values: Array, omega: Array, power: Array) -> Line:
    """Return the line of a signal that has died away, read off its smooth spectrum.

    The error of the width has two parts: the noise that is left in the last half, and how far the
    line is from a Lorentzian, which at a fifth of its height is twice as wide as at half.
    """
    fine, tail = 4, values[values.size // 2 :]
    curve, noise = (
        np.square(np.abs(np.fft.rfft(part - tail.mean(), fine * values.size)))
        for part in (values, tail)
    )
    top, step = int(curve.argmax()), omega[1] / fine
    peak = float(max(_summit(curve, top) * step, omega[1]))
    width, foot = (step * _span(curve, top, share * curve[top]) for share in (1 / 2, 1 / 5))
    is_clear = top >= _FEWEST_PERIODS * fine and math.isfinite(width)
    if not is_clear or width < RESOLVED * omega[1]:
        return Line(omega, power, peak, None, None, is_clear, has_died_away=is_clear)
    misfit = min(abs(foot / 2 / width - 1), 0.5)
    scatter = 2 * math.sqrt(2 * noise[curve > curve[top] / 2].mean() / curve[top])
    error = width * math.hypot(misfit, scatter)
    return Line(omega, power, peak, width, error, is_clear=True, has_died_away=True)


def _span(curve: Array, top: int, level: float) -> float:
    """Return the distance in bins between the crossings of this level on each side of the top."""
    total = 0.0
    for side in (curve[top::-1], curve[top:]):
        if side.min() >= level:
            return math.inf
        k = int((side < level).argmax())
        total += k - (level - side[k]) / (side[k - 1] - side[k])
    return float(total)


def _summit(power: Array, top: int) -> float:
    """Return the place of the highest power between the bins, from a parabola through three."""
    if not (0 < top < power.size - 1 and power[top - 1] < power[top]):
        return top
    before, at, after = np.log(power[top - 1 : top + 2] + 1e-300)
    return float(top + (before - after) / (2 * (before - 2 * at + after)))


def _weighted_mean(values: Array) -> float:
    """Return the mean under the Hann window."""
    return float(np.average(values, weights=signal.get_window("hann", values.size)))


def _is_transient(values: Array) -> bool:
    """Tell whether the signal lies mostly at an end, as a ring-down does. A window hides that."""
    squares = np.square(values - _weighted_mean(values))
    return bool(_weighted_mean(squares) < _TRANSIENT * squares.mean())


def _density(
    values: Array, interval: float, length: int, is_transient: bool
) -> tuple[Array, Array]:
    """Return omega and the power, averaged over segments of this length."""
    # Any other mean would leave a constant under the window, and so a false line beside 0.
    window, mean = ("boxcar", values.mean()) if is_transient else ("hann", _weighted_mean(values))
    cycles, power = signal.welch(values - mean, 1 / interval, window, length, detrend=False)
    power[[0, -1] if length % 2 == 0 else 0] *= 2  # As a density, like the bins between.
    return 2 * math.pi * cycles, power


def _stands_out(power: Array, top: int) -> bool:
    """Tell whether this bin is higher above those on each side than noise would put it."""
    if top < _FEWEST_PERIODS:
        return False
    sides = power[max(1, min(top // 2, top - 3)) : top], power[top + 1 : 2 * top + 1]
    floor = max(np.median(side) for side in sides if side.size)
    # Of n bins of noise, the highest is about log2(n) times their median.
    return bool(power[top] > 3 * math.log2(power.size) * floor)
