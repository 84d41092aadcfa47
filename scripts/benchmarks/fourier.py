"""The pulson at t = 20 by a Fourier method, which shares nothing with the codes that race."""

from __future__ import annotations

from functools import cache

import numpy as np

END, LENGTH = 20.0, 32.0
_NODES, _STEPS = 288, 500  # Right to about 1e-8; running this file shows it.


def start(cells: int) -> np.ndarray:
    x = LENGTH * (np.arange(cells) / cells - 0.5)
    return 4 * np.exp(-(x**2 + x[:, None] ** 2) / 9)


@cache
def _spectrum(nodes: int = _NODES, steps: int = _STEPS) -> np.ndarray:
    """Leapfrog with 1, 2 and 3 substeps, extrapolated to sixth order in every step."""
    k = 2 * np.pi * np.fft.fftfreq(nodes, LENGTH / nodes)
    symbol = -(k[:, None] ** 2 + k[: nodes // 2 + 1] ** 2)

    def force(u: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(symbol * np.fft.rfft2(u)) - np.sin(u)

    def leap(u: np.ndarray, v: np.ndarray, first: np.ndarray, count: int) -> np.ndarray:
        h, now = END / steps / count, first
        for _ in range(count):
            v = v + h / 2 * now
            u = u + h * v
            now = force(u)
            v = v + h / 2 * now
        return np.array([u, v])

    u, v = start(nodes), np.zeros((nodes, nodes))
    for _ in range(steps):
        first = force(u)
        one, two, three = (leap(u, v, first, count) for count in (1, 2, 3))
        u, v = one / 24 - 16 * two / 15 + 81 * three / 40
    return np.fft.fft2(u) / nodes**2


@cache
def solution(cells: int, *resolution: int) -> np.ndarray:
    """At the nodes of a grid of so many cells."""
    spectrum = _spectrum(*resolution)
    modes = np.fft.fftfreq(len(spectrum), 1 / len(spectrum))
    waves = np.exp(2j * np.pi * np.outer(np.arange(cells) / cells, modes))
    return (waves @ spectrum @ waves.T).real


def error(u: np.ndarray) -> float:
    return float(np.sqrt(np.mean((u - solution(len(u))) ** 2)))


if __name__ == "__main__":
    print(f"difference from a finer solution: {error(solution(100, 384, 750)):.1e}")
