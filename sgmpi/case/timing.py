"""The tables [time] and [output]: how far to step, and what to save when."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sgmpi.case.basics import Axis
from sgmpi.case.keys import read_section
from sgmpi.case.messages import show
from sgmpi.case.output_window import read_window
from sgmpi.case.sections import DEFAULT_ROWS, Output, Scheme, Time
from sgmpi.case.values import Values, items, required, word
from sgmpi.errors import CaseError

MAX_STEPS = 10**12
DEFAULT_INTERVALS = 20


def read_time(tables: Mapping[str, Any], values: Values, notes: list[str]) -> tuple[Time, int]:
    """Return the case's [time], and the number of steps."""
    table = tables["time"]
    dt = values.positive("time.dt", required(table, "time.dt", "0.1"))
    start = values.number("time.start", table.get("start", 0))
    given = required(table, "time.end", "10")
    end = (
        values.number("time.end", given) if start else values.positive("time.end", given, math.inf)
    )
    if end <= start:
        raise CaseError(f"time.end: {show(end)} is not after time.start = {show(start)}. Raise it.")
    _in_steps("time.start", abs(start), dt)
    check_every = None if "series_every" in tables.get("output", {}) else dt
    if "check_every" in table:
        check_every = max(dt, values.positive("time.check_every", table["check_every"], math.inf))
        _in_steps("time.check_every", check_every, dt)
    time = read_section(
        Time, table, values, dt=dt, end=end, start=start, stop_when=None, check_every=check_every
    )
    ratio = _in_steps("time.end", end - start, dt)
    if abs(ratio - round(ratio)) <= 1e-12 * ratio + 1e-15 * abs(start) / dt and round(ratio):
        return time, round(ratio)
    steps = math.ceil(ratio)
    notes.append(
        f"time.end = {end:.15g} is not a whole number of steps of {dt:.15g}, "
        f"so the run goes on to t = {start + steps * dt:.15g}."
    )
    return time, steps


def _in_steps(key: str, time: float, dt: float) -> float:
    if time / dt > MAX_STEPS:
        raise CaseError(
            f"{key}: {show(time)} is more than {MAX_STEPS:.0e} steps of {show(dt)}. "
            "Lower it, or raise time.dt."
        )
    return time / dt


def read_output(
    table: Mapping[str, Any],
    axes: Mapping[str, Axis],
    dt: float,
    steps: int,
    scheme: Scheme,
    values: Values,
) -> Output:
    def interval(name: str, default: float) -> float:
        key = f"output.{name}"
        value = values.positive(key, table[name], most=math.inf) if name in table else default
        _in_steps(key, value, dt)
        # Anything shorter means every step too, and could ask for countless frames.
        return max(value, dt)

    if "every" in table and "times" in table:
        raise CaseError("output: every and times are alternatives. Remove one.")
    times = _times(table["times"], dt, values) if "times" in table else None
    nodes = math.prod(axis.nodes for axis in axes.values())
    row_steps = max(round(steps / DEFAULT_ROWS), scheme.fewest_steps_per_row(nodes))
    return read_section(
        Output,
        table,
        values,
        every=interval("every", steps * dt / DEFAULT_INTERVALS) if times is None else None,
        times=times,
        series_every=interval("series_every", row_steps * dt),
        probes=_probes(table.get("probes", []), axes, values),
        fields=_fields(table.get("fields", ["u", "v"])),
        window=read_window(table.get("window", {}), axes, values),
    )


def _times(given: Any, dt: float, values: Values) -> tuple[float, ...]:
    if isinstance(given, int | float):
        given = [given]
    listed = items("output.times", given, '[2, 4, "2*pi"]')
    times = sorted({values.number("output.times", time, least=values.start) for time in listed})
    _in_steps("output.times", max(times, default=values.start) - values.start, dt)
    return tuple(times)


def _fields(given: Any) -> tuple[str, ...]:
    if isinstance(given, str):
        given = given.strip("[]").split(",") if given.strip("[ ]") else []
    listed = items("output.fields", given, '["u", "v"]')
    return tuple(sorted({word("output.fields", name, ("u", "v")) for name in listed}))


def _probes(
    given: Any, axes: Mapping[str, Axis], values: Values
) -> tuple[tuple[float, float], ...]:
    points = items("output.probes", given, "[[0, 0], [1.5, 2]]" if "y" in axes else "[[0], [1.5]]")
    return tuple(read_point("output.probes", point, axes, values) for point in points)


def read_point(
    key: str, given: Any, axes: Mapping[str, Axis], values: Values
) -> tuple[float, float]:
    """A point of the domain."""
    if not isinstance(given, list) or len(given) not in (len(axes), 2):
        example = "[1.5, 2]" if "y" in axes else "[1.5]"
        example = f"[{example}]" if key == "output.probes" else example
        raise CaseError(f"{key}: {show(given)} is not a point. Give a list like {example}.")
    position = [values.number(key, coordinate) for coordinate in given]
    if "y" not in axes and any(position[1:]):
        raise CaseError(f"{key}: {show(given)} is outside a 1D domain. Give only [x].")
    x = _inside(key, position, 0, axes["x"])
    return x, _inside(key, position, 1, axes["y"]) if "y" in axes else 0.0


def _inside(key: str, position: list[float], index: int, axis: Axis) -> float:
    """One coordinate of a point, which round-off may have put just past the end."""
    inside = min(max(position[index], axis.start), axis.stop)
    if abs(inside - position[index]) > 1e-9 * axis.h:
        raise CaseError(
            f"{key}: {show(position)} is outside the domain. "
            f"Keep {'xy'[index]} within {show([axis.start, axis.stop])}."
        )
    return inside
