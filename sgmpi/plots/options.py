"""The options of `plot` that shape a picture, read from a flag's text or from a Python value."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib.colors import Colormap

from sgmpi.case.messages import located, nearest, show, suggest
from sgmpi.errors import CaseError

T = TypeVar("T")
Limits = tuple[float | None, float | None]
"""An end that is None follows the data."""
Times = list[float | tuple[float, float]]
"""Single times, and intervals that stand for every frame in them."""

OPEN: Limits = (None, None)
AXES_OPTIONS = ("swap_axes", "xlim", "ylim", "xlabel", "ylabel", "log")
COLOUR_OPTIONS = ("clim", "cmap")
_INCHES, _DPI = (1, 50), (30, 2400)


@dataclass(frozen=True)
class Options:
    """x and y mean the horizontal and the vertical axis, after any swap."""

    times: Times | None = None
    of: tuple[str, ...] = ()
    layer: int | None = None
    mode: int | None = None
    cut: tuple[str, float] | None = None
    """A line through a 2D run: the axis that is held fixed, and the place on it."""
    swap_axes: bool = False
    log: str = ""
    """The axes that are logarithmic: x, y or xy."""
    xlim: Limits = OPEN
    ylim: Limits = OPEN
    clim: Limits = OPEN
    xlabel: str | None = None
    ylabel: str | None = None
    title: str | None = None
    cmap: Colormap | None = None
    size: tuple[float, float] | None = None
    dpi: float | None = None

    def xy(self, first: T, second: T) -> tuple[T, T]:
        """What goes across and what goes up, of a pair that is given as for no swap."""
        return (second, first) if self.swap_axes else (first, second)

    def refuse(self, names: Iterable[str], picture: str, cure: str = "Leave it out") -> None:
        """Fails if one of these options was given, since `picture` has no use for it."""
        for name in names:
            if getattr(self, name) != getattr(PLAIN, name):
                raise CaseError(f"{flag(name)} does not apply to {picture}. {cure}")


PLAIN = Options()


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def read_options(given: Mapping[str, Any]) -> Options:
    """A value of None leaves its option out."""
    values = {}
    for name, value in given.items():
        if name not in _READERS:
            raise CaseError(f"plot has no option {show(name)}. {suggest(name, _READERS)}")
        if value is not None:
            with located(flag(name)):
                values[name] = _READERS[name](value)
    return Options(**values)


def _parts(value: Any, separator: str) -> list[Any]:
    if isinstance(value, str):
        return re.split(separator, value.strip().replace("−", "-"))
    try:
        return list(value)
    except TypeError:
        return [value]


def _number(value: Any) -> float:
    """NaN for anything but a finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if abs(number) < 1e300 and not isinstance(value, bool) else math.nan


def _times(value: Any) -> Times:
    times: Times = []
    for part in _parts(value.strip(", ") if isinstance(value, str) else value, r"[,\s]+") or [""]:
        ends = [_number(end) for end in _parts(part, ":")]
        if len(ends) not in (1, 2) or any(map(math.isnan, ends)):
            raise CaseError(f"{part!r} is not a time. Write 0,2.5,4 or 10:20")
        times.append(ends[0] if len(ends) == 1 else (min(ends), max(ends)))
    return times


def _names(value: Any) -> tuple[str, ...]:
    names = _parts(value, r"\s*,\s*")
    if not (names and all(isinstance(name, str) and name for name in names)):
        raise CaseError(f"{show(value)} is not a name. Write mean_v, or mean_v,energy")
    return tuple(dict.fromkeys(names))


def _layer(value: Any) -> int:
    if not re.fullmatch(r"-?[0-9]{1,9}", str(value).strip()):
        raise CaseError(f"{show(value)} is not the number of a layer. Write 0, 1, 2 and so on")
    return int(value)


def _mode(value: Any) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", str(value).strip()):
        raise CaseError(f"{show(value)} is not the number of a mode. Write 0, 1, 2 and so on")
    return int(value)


def _cut(value: Any) -> tuple[str, float]:
    parts = _parts(value, r"\s*=\s*")
    if len(parts) != 2 or str(parts[0]).lower() not in ("x", "y") or math.isnan(_number(parts[1])):
        raise CaseError(f"{show(value)} is not a line. Write y=0 or x=2.5")
    return str(parts[0]).lower(), _number(parts[1])


def _switch(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise CaseError(f"{show(value)} is not True or False")
    return bool(value)


def _log(value: Any) -> str:
    names = "".join(sorted(_text(value).strip().lower().replace(",", "")))
    if names not in ("x", "y", "xy"):
        raise CaseError(f"{show(value)} names no axis. Write x, y or xy")
    return names


def _limits(value: Any) -> Limits:
    parts = _parts(value, r"\s*,\s*")
    ends = [None if end is None or str(end) == "" else _number(end) for end in parts]
    known = [end for end in ends if end is not None]
    if len(ends) != 2 or not known or any(map(math.isnan, known)):
        raise CaseError(
            f"{show(value)} is not a range. Write two numbers, such as -1,2.5; one may be left out"
        )
    if len(known) == 2 and known[1] - known[0] <= 1e-13 * abs(known[0]) + 1e-250:
        raise CaseError(f"{show(value)} is an empty range. Write the lower end first")
    return ends[0], ends[1]


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise CaseError(f"{show(value)} is not text. Put it in quotes")
    return value


def _colour_map(value: Any) -> Colormap:
    if isinstance(value, Colormap):
        return value
    if _text(value) not in matplotlib.colormaps:
        match = nearest(value, matplotlib.colormaps)
        cure = f"Did you mean {match}?" if match else "Try viridis, magma, RdBu_r or gray"
        raise CaseError(f"matplotlib has no colour map {show(value)}. {cure}")
    return matplotlib.colormaps[value]


def _size(value: Any) -> tuple[float, float]:
    sides = [_number(side) for side in _parts(value, "[xX×]")]
    if len(sides) != 2 or not all(_INCHES[0] <= side <= _INCHES[1] for side in sides):
        raise CaseError(
            f"{show(value)} is not a size. Write the width and the height in inches, "
            f"each from {_INCHES[0]} to {_INCHES[1]}, such as 3.4x2.5"
        )
    return sides[0], sides[1]


def _dpi(value: Any) -> float:
    if not _DPI[0] <= _number(value) <= _DPI[1]:
        raise CaseError(f"{show(value)} is not a number from {_DPI[0]} to {_DPI[1]}")
    return _number(value)


_READERS: dict[str, Callable[[Any], Any]] = {
    "times": _times,
    "of": _names,
    "layer": _layer,
    "mode": _mode,
    "cut": _cut,
    "swap_axes": _switch,
    "log": _log,
    **dict.fromkeys(("xlim", "ylim", "clim"), _limits),
    **dict.fromkeys(("xlabel", "ylabel", "title"), _text),
    "cmap": _colour_map,
    "size": _size,
    "dpi": _dpi,
}


def closed(limits: Limits, span: Iterable[float], name: str) -> tuple[float, float]:
    """The option `name`, with an open end taken from the `span` of the data."""
    low, high = span
    start = low if limits[0] is None else limits[0]
    stop = high if limits[1] is None else limits[1]
    if start >= stop or (name != "clim" and (start > high or stop < low)):
        raise CaseError(
            f"{flag(name)} leaves nothing to see: the data run from {low:.6g} to {high:.6g}"
        )
    return start, stop
