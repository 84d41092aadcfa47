"""The power of one frame against the wavenumber, summed over shells of |k|."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from sgmpi.case import Array, Axis
from sgmpi.case.schema import AXIS_SIDES
from sgmpi.case.series import check_layer
from sgmpi.errors import CaseError
from sgmpi.output.layout import saved_nodes
from sgmpi.output.results import StoredRun

_MOST_SHELLS = 1 << 20
"""Unless the frame has more nodes. Very unequal spacings would otherwise give billions."""
_AT_THE_TOP = 0.1
"""The share of the power in the highest fifth of the wavenumbers that is a sign of aliasing."""
_LEVEL = 1e-6
"""Walls have one value if they differ by less than this share of the frame's range."""


@dataclass(frozen=True)
class Shells:
    k: Array
    power: Array
    """It is 0 at both ends, so a plain sum and the trapezoidal rule both give the variance."""
    variance: float
    peak: float | None
    """The mean |k| of the power in the strongest shell."""
    warnings: list[str]

    @property
    def resolution(self) -> float:
        return float(self.k[1])


class _Line(NamedTuple):
    """The saved nodes along one axis, and the waves on them, which are orthonormal.

    They are Fourier modes if the nodes go all round a periodic axis, and else cosines, which see
    no step between the two ends. A fixed wall turns them into its own modes, such as sines.
    """

    nodes: int
    spacing: float
    is_closed: bool
    fixed: tuple[int, ...] = ()
    """The ends, 0 or -1, at which every wave vanishes."""

    @classmethod
    def of(cls, axis: Axis, nodes: int, stride: int) -> _Line:
        return cls(
            nodes, axis.h * stride, nodes == 1 or (axis.periodic and nodes * stride == axis.nodes)
        )

    def weights(self) -> Array:
        """Return each node's share of the length."""
        weights = np.ones(self.nodes)
        weights[[0, -1]] = 1.0 if self.is_closed else 0.5
        return weights / weights.sum()

    def wavenumbers(self) -> Array:
        if self.is_closed:
            return 2 * math.pi * np.abs(fft.fftfreq(self.nodes, self.spacing))
        halves: Array = (
            np.arange(self.nodes - len(self.fixed), dtype=np.float64) + len(self.fixed) / 2
        )
        return halves * math.pi / (self.spacing * (self.nodes - 1))

    def resolution(self) -> float:
        """Return the distance between two wavenumbers."""
        if self.nodes == 1:
            return math.inf
        halves = 2 / self.nodes if self.is_closed else 1 / (self.nodes - 1)
        return halves * math.pi / self.spacing

    def transform(self, values: Array, axis: int) -> Array:
        """Return the waves' amplitudes, of values that have the roots of the weights in them."""
        if self.nodes == 1:
            return values
        if self.is_closed:
            return fft.fft(values, axis=axis, norm="ortho")
        wave = fft.dst if 0 in self.fixed else fft.dct
        kind = 3 if len(self.fixed) == 1 else 1
        return wave(np.delete(values, list(self.fixed), axis), kind, axis=axis, norm="ortho")


def shells_of(run: StoredRun, field: str, frame: int, layer: int | None) -> Shells:
    """Return the spectrum of one layer, or the mean of those of all layers."""
    case, frames = run.case, run.frames_of(field)
    check_layer(layer, case)
    if run.x.size * run.y.size == 1:
        cause = "a point junction" if case.is_point else "a frame of one node"
        raise CaseError(f"{cause} has no spectrum in space. Leave out --field for that in time")
    y = _Line.of(case.y, run.y.size, case.output.stride)
    x = _Line.of(case.x, run.x.size, case.output.stride)
    layers = range(case.layers) if layer is None else [layer]
    y, x = _with_fixed_ends(run, field, frame, layers, y, x)
    magnitudes = np.hypot(y.wavenumbers()[:, None], x.wavenumbers())
    power, size, is_cut = np.zeros(magnitudes.shape), 0.0, False
    for number in layers:
        values = np.array(frames[(frame, number) if case.stack else frame], np.float64)
        is_outside = np.isnan(values)
        if is_outside.all():
            raise CaseError("no saved node is inside domain.region. Check output.window")
        size, is_cut = max(size, np.nanmax(np.abs(values))), is_cut or bool(is_outside.any())
        if field == "u":
            values -= _ramp(y, case.y.in_layer(number))[:, None] + _ramp(x, case.x.in_layer(number))
        power += _power(values, y, x) / len(layers)
    resolution = min(y.resolution(), x.resolution())
    k, summed, peak = _in_shells(magnitudes.ravel(), power.ravel(), resolution)
    variance = float(power.sum())
    if math.sqrt(variance) <= 10 * np.finfo(frames.dtype).eps * size:
        note = f"{field} is uniform at t = {run.time[frame]:.10g}, so it has no spectrum"
        return Shells(k, 0 * k, 0.0, None, [note])
    warnings = []
    if is_cut:
        warnings.append(
            f"{field} counts as its mean outside domain.region, so the region's edge adds power of "
            "its own, and widens the peaks. An output.window inside the region avoids that"
        )
    is_high = magnitudes > 0.8 * math.pi / max(line.spacing for line in (y, x) if line.nodes > 1)
    if case.output.stride > 1 and power[is_high].sum() > _AT_THE_TOP * variance:
        warnings.append(
            f"much of the power of {field} lies in the shortest waves that the frames hold, so "
            "shorter ones may show at a false k. Run again with a smaller output.stride"
        )
    return Shells(k, summed / k[1], variance, peak, warnings)


def _with_fixed_ends(
    run: StoredRun, field: str, frame: int, layers: Sequence[int], y: _Line, x: _Line
) -> tuple[_Line, _Line]:
    """Return the lines with the ends that lie on fixed walls, if a layer has one value on them all.

    Walls that differ keep the cosines, since sines would see a step there.
    """
    case, frames = run.case, run.frames_of(field)
    lines, walls = [], []
    for name, line, saved in zip("yx", (y, x), saved_nodes(case), strict=True):
        ends = zip((0, -1), AXIS_SIDES[name], (0, getattr(case, name).cells), strict=True)
        fixed = tuple(
            end
            for end, side, node in ends
            if side in case.sides and case.sides[side].kind == "dirichlet"
            if saved[end] == node and line.nodes > 2
        )
        lines.append(line._replace(fixed=fixed))
        walls += [(end, slice(None)) if name == "y" else (slice(None), end) for end in fixed]
    for layer in layers if walls else ():
        index = (frame, layer) if case.stack else (frame,)
        spread = np.ptp(np.concatenate([frames[(*index, *wall)] for wall in walls]))
        if not spread <= _LEVEL * np.ptp(frames[index]):
            return y, x
    return lines[0], lines[1]


def _ramp(line: _Line, axis: Axis) -> Array:
    """Return the straight line that makes up a periodic jump, which no Fourier mode could."""
    return axis.jump * line.is_closed * np.arange(line.nodes) / line.nodes


def _power(values: Array, y: _Line, x: _Line) -> Array:
    """Return each wave's share of the variance over the nodes that are not NaN.

    Between fixed walls the mean is no wave of its own. There the waves are taken about the walls'
    value, and share the variance in proportion to their power.
    """
    weights = np.outer(y.weights(), x.weights()) * ~np.isnan(values)
    weights /= weights.sum()
    values = np.nan_to_num(values, copy=False)
    values -= np.vdot(weights, values)
    variance = np.vdot(weights, values**2)
    if y.fixed or x.fixed:
        values -= values[y.fixed[0], 0] if y.fixed else values[0, x.fixed[0]]
    power = np.abs(y.transform(x.transform(values * np.sqrt(weights), 1), 0)) ** 2
    if y.fixed or x.fixed:
        return power * (variance / power.sum()) if power.any() else power
    power[0, 0] = 0.0
    return power


def _in_shells(magnitudes: Array, power: Array, width: float) -> tuple[Array, Array, float | None]:
    """Return the middles of shells of this width, their power and the peak."""
    width = max(width, magnitudes.max() / max(_MOST_SHELLS, magnitudes.size))
    # The waves of one fixed end lie just between two shells, and must all go the same way.
    shell = np.maximum(1, np.rint(magnitudes / width + 1e-6).astype(np.int64))
    summed = np.bincount(shell, power, minlength=shell.max() + 2)
    is_top = shell == summed.argmax()
    peak = float(np.average(magnitudes[is_top], weights=power[is_top])) if summed.any() else None
    return width * np.arange(summed.size, dtype=np.float64), summed, peak
