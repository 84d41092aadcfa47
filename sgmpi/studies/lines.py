"""The strongest line of an evenly sampled signal: its peak, and its width if it has one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import optimize, signal

from sgmpi.case import Array

_SHORTEST_SEGMENT = 64
_BINS_ACROSS = 8
"""A line that is averaged over segments keeps so many bins across its half height."""
_RESOLVED = 3.0
"""The least width, in bins of the whole record. Through the Hann window, a tone has 1.4."""
_REACH = 5.0
"""The fit takes in so many widths on either side, but stays clear of 0 and the second harmonic."""
_CLEARLY_BETTER = 4.0
"""A gain in log-likelihood that one more parameter brings by chance once in 200 times."""


def strongest_line(values: Array, interval: float) -> tuple[Array, Array, float, float | None]:
    """omega, the power, the peak and its full width at half height. The mean of `values` is 0.

    Averaging over segments calms the noise of the power, and blurs it. So it is done only as far
    as the width of the line allows.
    """
    omega, power = _welch(values, interval, values.size)
    top, plain = 1 + int(power[1:].argmax()), np.square(np.abs(np.fft.rfft(values)))
    line: tuple[float, float] | None = _quartiles(omega, plain, omega[1 + plain[1:].argmax()])
    for _ in range(2):
        line = line and _lorentzian(omega, plain, *line)
    if line and _is_one_line(omega, power, plain, *line):
        length = max(_SHORTEST_SEGMENT, round(values.size * _BINS_ACROSS * omega[1] / line[1]))
        return *_welch(values, interval, min(length, values.size)), *line
    shift = 0.0
    if top + 1 < power.size and power[top - 1] < power[top]:
        before, at, after = np.log(power[top - 1 : top + 2] + 1e-300)
        shift = (before - after) / (2 * (before - 2 * at + after))
    return omega, power, float(omega[top] + shift * omega[1]), None


def _welch(values: Array, interval: float, length: int) -> tuple[Array, Array]:
    cycles, power = signal.welch(values, 1 / interval, "hann", length, detrend=False)
    power[[0, -1] if length % 2 == 0 else 0] *= 2  # As a density, like the bins between.
    return 2 * math.pi * cycles, power


def _near(omega: Array, peak: float, width: float) -> Any:
    return np.abs(omega - peak) < min(_REACH * width, 0.7 * peak)


def _quartiles(omega: Array, power: Array, peak: float) -> tuple[float, float]:
    """A guess at the centre and the width: a Lorentzian has half of its power within that."""
    width = math.inf
    for _ in range(8):
        is_near = _near(omega, peak, width)
        total = np.cumsum(power[is_near])
        low, centre, high = omega[is_near][
            total.searchsorted(total[-1] * np.array([0.25, 0.5, 0.75]))
        ]
        width = max(1.15 * (high - low), _RESOLVED * omega[1])  # The far wings are left out.
    return centre, width


def _lorentzian(
    omega: Array, power: Array, peak: float, width: float
) -> tuple[float, float] | None:
    """The centre and width of the most likely Lorentzian, from guesses at both; None if none fits.

    Each bin of a periodogram is exponentially distributed about the true spectrum. Fitting all the
    bins near the line has a fraction of the noise that reading off two crossings has.
    """
    is_near = _near(omega, peak, width)
    z, power = (omega[is_near] - peak) / width, power[is_near] + 1e-300
    if z.size < 4 * _RESOLVED:
        return None

    def unlikeliness(guess: Array) -> float:
        centre, log_width, root_of_floor = (*guess, 0.0)[:3]
        shape = 1 / (1 + (2 * (z - centre) * np.exp(-log_width)) ** 2) + root_of_floor**2
        return float(np.log(shape).sum() + z.size * np.log((power / shape).mean()))

    def fit(count: int) -> Any:
        steps = np.vstack([np.zeros(count), np.diag([0.3, -0.5, 0.1][:count])])
        options = {"initial_simplex": steps, "fatol": 1e-6}
        with np.errstate(all="ignore"):
            return optimize.minimize(unlikeliness, steps[0], method="Nelder-Mead", options=options)

    # A floor that only fits the noise would narrow the line.
    bare, floored = fit(2), fit(3)
    best = floored if bare.fun - floored.fun > _CLEARLY_BETTER else bare
    centre, factor = best.x[0], math.exp(min(best.x[1], 9.0))
    is_a_line = z.size * np.log(power.mean()) - best.fun > 3 * _CLEARLY_BETTER
    if not (
        is_a_line and z[0] < centre < z[-1] and _RESOLVED * omega[1] < width * factor < 2 * peak
    ):
        return None
    return float(peak + centre * width), float(width * factor)


def _is_one_line(omega: Array, power: Array, plain: Array, peak: float, width: float) -> bool:
    """Tones that lie close together also fit a Lorentzian, by the wings that leakage gives them.

    In a noisy line, most bins keep their share of it under the window that removes the leakage.
    That window hides a ring-down, whose `plain` periodogram instead follows the curve closely.
    """
    is_near = _near(omega, peak, width)
    windowed, bare = (
        p[is_near] * (1 + (2 * (omega[is_near] - peak) / width) ** 2) for p in (power, plain)
    )
    is_noisy = np.median(windowed) > 0.15 * windowed.mean()
    return bool(is_noisy or bare.std() < 0.3 * bare.mean())
