"""Finding a pulse or an oscillation in a formula of t that is too short for the time step.

Sampling the whole run finely would cost more than the run. But a formula is narrow only where one
of its parts changes sign or turns round, as t - 5 does in exp(-((t - 5)/0.01)^2), and that part is
wide. So the search closes in on such moments, and measures the formula around them alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from sgmpi.case import Array, Axis, Case
from sgmpi.case.formulas.evaluation import parts_on_arrays
from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.operations import OPERATIONS
from sgmpi.case.formulas.program import Program, with_value
from sgmpi.model.medium import PLACES
from sgmpi.observers.cautions.advice import rounded_down

_NARROW = 3.0
"""A width at half height, in steps. A sinusoid has it when it turns by about 1 in a step."""
_STEPS_IN_A_PULSE = 10
_FAINT = 1e-9
"""A peak below this share of the formula's size may be rounding."""
_FINEST = 2.0**-12
"""In steps: how closely a moment is found."""
_REACH = 16
"""In steps. Over this, the top of any wide curve looks wider than _NARROW."""
_LADDER = _REACH * 2.0 ** (-np.arange(128) / 8)
_OFFSETS = np.concatenate([-_LADDER, _LADDER[::-1]])
# Uneven, so that no period of a drive can hide between the samples.
_SPLIT = np.append((np.arange(127) + np.arange(127) ** 2 * 0.618034 % 1 / 2) / 127, 1.0)
_MOST_MOMENTS, _MOST_PLACES, _LATTICE = 256, 6, 4096

Points = tuple[tuple[float, float], ...]


def short_pulse(case: Case, first: int, last: int) -> str | None:
    """A caution about the narrowest one between these steps. Python functions are not called."""
    found = []
    for formula, axes in changing_formulas(case):
        if _bandwidth(formula.program) * case.dt >= 1:
            span = case.time_at(first), case.time_at(last), case.dt
            for program in _in_some_layers(formula.program, case.layers):
                if pulse := narrowest_pulse(program, axes, *span):
                    found.append((*pulse, formula.key))
    if not found:
        return None
    width, time, key = min(found)
    return (
        f"{key} has a pulse or an oscillation only {width:.2g} wide near t = {time:.6g}, which "
        f"steps of {case.dt:.6g} lose or distort. "
        f"Set time.dt = {rounded_down(width / _STEPS_IN_A_PULSE):g} or less"
    )


def narrowest_pulse(
    program: Program, axes: list[Axis | float], start: float, end: float, dt: float
) -> tuple[float, float] | None:
    """Return the width and the time of a formula's narrowest pulse, if that is too short."""
    return _narrowest(program, _places(program, axes), start, end, dt)


def changing_formulas(case: Case) -> Iterator[tuple[Formula, list[Axis | float]]]:
    """The formulas of t, each with its range in x and y."""
    whole: list[Axis | float] = [case.x, case.y]
    ranges: dict[int, list[Axis | float]] = {}
    for name, side in case.sides.items():
        axis, end = PLACES[name]
        wall = case.axes[axis].ends[end]
        # By identity: the sides under `all` have equal formulas.
        ranges[id(side.value)] = [case.x, wall] if axis else [wall, case.y]
    for term in case.changing_terms:
        if isinstance(term, Formula) and not term.calls_python:
            yield term, ranges.get(id(term), whole)


def _in_some_layers(program: Program, layers: int) -> list[Program]:
    """Return the formula of t as it is in a few layers of a stack, the outer ones among them."""
    if "layer" not in program[-1].uses:
        return [program]
    chosen = np.unique(np.linspace(0, layers - 1, _MOST_PLACES).round()).tolist()
    programs = dict.fromkeys(with_value(program, "layer", layer) for layer in chosen)
    return [program for program in programs if "t" in program[-1].uses]


def _bandwidth(program: Program) -> float:
    """The highest frequency of sums and products of plain sinusoids; infinity for all else."""
    bands: list[float] = []
    slopes: list[float] = []  # In t, or NaN where that is not one number.
    for step in program:
        band, slope = ([values[i] for i in step.arguments] for values in (bands, slopes))
        parts = [program[i] for i in step.arguments]
        numbers = [math.nan if part.uses else part.number for part in parts]
        if "t" not in step.uses or step.op == "t":
            result = 0.0, float(step.op == "t")
        elif step.op in ("+", "-", "negate"):
            result = max(band), OPERATIONS[step.op].scalar(*slope)
        elif step.op == "*":
            result = sum(band), numbers[0] * slope[1] if slope[0] == 0 else slope[0] * numbers[1]
        elif step.op == "/" and "t" not in parts[1].uses and numbers[1]:
            result = band[0], slope[0] / numbers[1]
        elif step.op in ("sin", "cos") and math.isfinite(slope[0]):
            result = abs(slope[0]), math.nan
        else:
            return math.inf
        bands.append(result[0])
        slopes.append(result[1])
    return bands[-1]


def _feeding(program: Program, is_wanted: Any) -> list[int]:
    """The largest parts of a kind: those that a step of another kind takes."""
    outer = (step for step in program if not is_wanted(step))
    return sorted({i for step in outer for i in step.arguments if is_wanted(program[i])})


def _places(program: Program, axes: list[Axis | float]) -> Points:
    """A few nodes: one at no special place, and those where a profile in the formula peaks."""
    if program[-1].uses == {"t"}:
        return ((0.0, 0.0),)
    lines = sum(isinstance(axis, Axis) and axis.nodes > 1 for axis in axes)
    most = round(_LATTICE ** (1 / max(1, lines)))
    along = [
        axis.coordinates(np.arange(0, axis.nodes, -(-axis.nodes // most)))
        if isinstance(axis, Axis)
        else np.array([axis])
        for axis in axes
    ]
    x, y = (values.ravel() for values in np.meshgrid(*along))
    values, chosen = parts_on_arrays(program, x=x, y=y, t=0.0), [int(0.382 * x.size)]
    for i in _feeding(program, lambda step: "t" not in step.uses):
        if program[i].uses:
            size = np.nan_to_num(np.abs(values[i]))
            chosen += [int(size.argmax()), int(size.argmin())]
    return tuple((x.item(k), y.item(k)) for k in list(dict.fromkeys(chosen))[:_MOST_PLACES])


@lru_cache(64)
def _narrowest(
    program: Program, points: Points, start: float, end: float, dt: float
) -> tuple[float, float] | None:
    """Its width and its time. The points of a sweep mostly ask the same."""
    x, y = np.array(points).T[:, :, None, None]

    def sampled(parts: list[int], times: Array) -> Array:
        """Indexed [part and place, row of times, time]."""
        values, shape = parts_on_arrays(program, x=x, y=y, t=times), (len(points), *times.shape)
        return np.concatenate([np.broadcast_to(values[i], shape) for i in parts], dtype=float)

    timed = [i for i, step in enumerate(program) if "t" in step.uses]
    low, high = np.array([start]), np.array([end])
    resolution = max(_FINEST * dt, 256 * math.ulp(max(abs(start), abs(end))))
    while low.size and (high - low).max() > resolution:
        times = low[:, None] + (high - low)[:, None] * _SPLIT
        low, high = _eventful(sampled(timed, times), times)
    times = np.clip(np.append(start, (low + high) / 2)[:, None] + dt * _OFFSETS, start, end)
    # Of a pulse at the very start there is only half, which its mirror image completes.
    times[0, : _LADDER.size] = times[0, : _LADDER.size - 1 : -1]
    judged = [len(program) - 1, *_feeding(program, lambda step: step.uses == {"t"})]
    curves = np.nan_to_num(sampled(judged, times), posinf=0.0, neginf=0.0)
    curves = np.concatenate([curves, -curves])
    widths, heights = _peaks(curves)
    # What switches on at the start is no pulse, and neither is the far tail of one.
    first, whole = curves[:, 0], np.ptp(curves[:, 0], axis=-1)
    is_fading = (np.abs(first[:, _LADDER.size]) > np.abs(first[:, -1])) & (whole > _FAINT)
    widths[~is_fading | (heights[:, 0] < 0.9 * whole), 0] = math.inf
    widths[heights < _FAINT * heights.max(axis=1, keepdims=True)] = math.inf
    best = np.unravel_index(widths.argmin(), widths.shape)
    return (widths[best] * dt, times[best[1], _LADDER.size]) if widths[best] < _NARROW else None


def _eventful(values: Array, times: Array) -> tuple[Array, Array]:
    """Stretches in which a part rises through 0, falls through it, peaks or dips: for each part
    the first and the last of each kind.
    """
    is_positive, is_rising = values > 0, values[..., 1:] > values[..., :-1]
    found = []
    for states, length in ((is_positive, 1), (is_rising, 2)):
        before, after = states[..., :-1], states[..., 1:]
        events = np.concatenate([before & ~after, after & ~before]).reshape(2 * len(values), -1)
        events = events[events.any(axis=1)]
        chosen = np.append(events.argmax(axis=1), events.shape[1] - 1 - events[:, ::-1].argmax(1))
        row, column = np.divmod(np.array(sorted(set(chosen.tolist())), int), before.shape[-1])
        # With a margin, so that the event is not at the very end of its stretch.
        low, high = times[row, column], times[row, column + length]
        found.append([low - (high - low) / 16, high + (high - low) / 16])
    low, high = np.clip(np.hstack(found), times.min(), times.max())
    order = np.argsort(low)[:: 1 + low.size // _MOST_MOMENTS]
    return low[order], high[order]


def _peaks(curves: Array) -> tuple[Array, Array]:
    """The width in steps and the height of the highest peak near the middle of each curve.

    The width is infinite if there is none.
    """
    index = np.arange(_OFFSETS.size)
    peak = np.where(np.abs(_OFFSETS) <= _NARROW, curves, -np.inf).argmax(axis=-1)[..., None]
    top, sides = np.take_along_axis(curves, peak, -1), (index <= peak, index >= peak)
    base = np.maximum(*(np.where(side, curves, np.inf).min(-1, keepdims=True) for side in sides))
    is_low = curves < top / 2 + base / 2
    left = np.where(is_low & sides[0], _OFFSETS, -np.inf).max(axis=-1)
    right = np.where(is_low & sides[1], _OFFSETS, np.inf).min(axis=-1)
    # Neither the rim of a jump, nor rounding, nor a value at a single instant.
    height, spread = (top - base)[..., 0], np.ptp(curves, axis=-1)
    is_pulse = (height > 0.1 * spread) & (height > _FAINT * np.abs(top[..., 0]))
    return np.where(is_pulse & (right - left > 4 * _FINEST), right - left, np.inf), height
