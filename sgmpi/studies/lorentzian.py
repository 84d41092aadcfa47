"""Fitting a Lorentzian to the periodogram of a noisy signal, with the error of its width."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from sgmpi.case import Array

RESOLVED = 3.0
"""The least width, in bins of the whole record. Through the Hann window, a tone has 1.4."""
_REACH = 5.0
"""The fit takes in so many widths on either side, but stays clear of 0 and the second harmonic."""
_CLEARLY_BETTER = 4.0
"""A gain in log-likelihood that one more parameter brings by chance once in 200 times."""
_MOST_BINS = 1024


def fitted_line(
    omega: Array, windowed: Array, transform: NDArray[np.complex128]
) -> tuple[float, float, float] | None:
    """Return the centre, the width and the width's error of the line at the highest power.

    `transform` is that of the whole record, and `windowed` its power under a window. The result
    is None unless one line that the record resolves explains the power there.
    """
    plain = np.square(np.abs(transform))
    line = _lorentzian(omega, plain, *_quartiles(omega, plain, omega[1 + plain[1:].argmax()]))
    line = line and _lorentzian(omega, plain, line.peak, line.width)
    if line and _is_one_line(omega, windowed, line) and _falls_on_both_sides(omega, plain, line):
        return line.peak, line.width, _width_error(omega, transform, line)
    return None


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
        width = max(1.15 * (high - low), RESOLVED * omega[1])  # The far wings are left out.
    return centre, width


class _Lorentzian(NamedTuple):
    peak: float
    width: float
    floor: float = 0.0
    """The root of the noise's level beneath the line, as a share of the line's height."""
    skew: float = 0.0
    """The same noise drives the line and lies beneath it, so they interfere: a Fano profile."""
    ambiguity: float = 0.0
    """How far the width would be off if another of the shapes that fit were the true one."""

    def at(self, omega: Array) -> Array:
        z = 2 * (omega - self.peak) / self.width
        return (1 + self.skew * z) ** 2 / (1 + z * z) + self.floor**2 + 1e-12


def _lorentzian(omega: Array, power: Array, peak: float, width: float) -> _Lorentzian | None:
    """Return the most likely Lorentzian, from guesses at its centre and width; None if none fits.

    Each bin of a periodogram is exponentially distributed about the true spectrum. Fitting all the
    bins near the line has a fraction of the noise that reading off two crossings has.
    """
    is_near = _near(omega, peak, width)
    near, power = omega[is_near], power[is_near] + 1e-300
    if near.size < 4 * RESOLVED:
        return None
    # The curve is flat across a group of a long record's bins, so their mean stands for them.
    group = max(1, near.size // _MOST_BINS)
    near, power = (a[: a.size - a.size % group].reshape(-1, group).mean(1) for a in (near, power))

    def fit(extras: tuple[str, ...]) -> tuple[float, _Lorentzian]:
        """Return the negative log-likelihood and the best curve with these extra parameters."""

        def curve(guess: Array) -> _Lorentzian:
            centre, log_width, *values = guess.tolist()
            named = dict(zip(extras, values, strict=True))
            return _Lorentzian(peak + centre * width, width * math.exp(min(log_width, 9)), **named)

        def unlikeliness(guess: Array) -> float:
            shape = curve(guess).at(near)
            return float(np.log(shape).sum() + near.size * np.log((power / shape).mean()))

        sizes = [0.3, -0.5, *({"floor": 0.1, "skew": -0.03}[name] for name in extras)]
        steps = np.vstack([np.zeros(len(sizes)), np.diag(sizes)])
        options = {"initial_simplex": steps, "fatol": 1e-4, "xatol": 1e-3}
        with np.errstate(all="ignore"):
            best = optimize.minimize(unlikeliness, steps[0], method="Nelder-Mead", options=options)
        return group * best.fun, curve(best.x)

    # A floor that only fits the noise would narrow the line.
    shapes = [(), ("floor",), ("skew",), ("floor", "skew")]
    costs, lines = zip(*map(fit, shapes), strict=True)
    counts = np.array([len(extras) for extras in shapes])
    chosen = int(np.argmin(costs + _CLEARLY_BETTER * counts))
    akaike = special.softmax(-(costs + counts))
    offsets = np.array([min(other.width / lines[chosen].width, 2) - 1 for other in lines])
    line = lines[chosen]._replace(ambiguity=lines[chosen].width * math.sqrt(akaike @ offsets**2))
    is_a_line = group * near.size * np.log(power.mean()) - costs[chosen] > 3 * _CLEARLY_BETTER
    is_resolved = RESOLVED * omega[1] < line.width < 2 * line.peak
    is_within = near[0] < line.peak < near[-1] and abs(line.skew) < 1
    return line if is_a_line and is_resolved and is_within else None


def _is_one_line(omega: Array, power: Array, line: _Lorentzian) -> bool:
    """Tones that lie close together also fit a Lorentzian, by the wings that leakage gives them.

    In a noisy line, most bins keep their share of it under the window that removes the leakage.
    """
    is_near = _near(omega, line.peak, line.width)
    shares = power[is_near] / _Lorentzian(line.peak, line.width).at(omega[is_near])
    return bool(np.median(shares) > 0.15 * shares.mean())


def _falls_on_both_sides(omega: Array, power: Array, line: _Lorentzian) -> bool:
    """Tell a line from the shoulder of noise that rises toward one end of the spectrum."""
    within = power[np.abs(omega - line.peak) < line.width / 2]
    below = power[1 : max(2, int(line.peak / omega[1] / 3))]
    above = power[omega > line.peak + 1.5 * line.width]
    return bool(above.size and max(below.mean() / 0.9, np.median(above) / 0.3) < within.mean())


def _width_error(omega: Array, transform: NDArray[np.complex128], line: _Lorentzian) -> float:
    """Return the standard error of the width.

    To first order, the fitted width is a weighted sum of the periodogram's bins, and so also a sum
    over time. The scatter between the parts of the record gives the variance of that sum, also
    where the noise is not Gaussian, as when a junction now and then pauses. A short record has few
    parts, so the variance is at least that of a diffusing phase, which in ensembles is half of
    what the Fisher information gives for Gaussian noise.
    """
    is_near = _near(omega, line.peak, line.width)
    near, logarithm = omega[is_near], np.log(line.at(omega[is_near]))
    # How the logarithm of the curve changes with each parameter that was fitted, and the height.
    steps = {"width": line.width, "peak": line.width, "floor": line.floor, "skew": line.skew}
    moved = (line._replace(**{k: getattr(line, k) + 1e-4 * d}) for k, d in steps.items() if d)
    design = np.array([*((np.log(m.at(near)) - logarithm) / 1e-4 for m in moved), near**0])
    weights = np.linalg.pinv(design)[:, 0]
    white = transform[is_near] * np.exp(-logarithm / 2)
    white /= np.linalg.norm(white) / math.sqrt(white.size)
    in_time = (np.fft.ifft(white).conj() * np.fft.ifft(weights * white)).real * white.size
    slowest = np.fft.rfft(in_time)[1 : 1 + max(4, round(line.width / omega[1] / 4))]
    variance = max(np.mean(np.abs(slowest) ** 2), weights @ weights / 2)
    return math.hypot(line.width * math.sqrt(variance), line.ambiguity)
