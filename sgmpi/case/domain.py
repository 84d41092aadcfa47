"""The table [domain]: where the nodes are."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sgmpi.case.basics import Axis
from sgmpi.case.keys import read_section
from sgmpi.case.messages import show
from sgmpi.case.sections import Domain
from sgmpi.case.values import LARGEST, SMALLEST, Values, items, required
from sgmpi.errors import CaseError

MAX_CELLS = 10**12
UNIT_ROW = Axis(0.0, 1.0, 1, periodic=True)


def read_axes(table: Mapping[str, Any], values: Values) -> dict[str, Axis]:
    """The axes by name, all as if not periodic. A 1D problem has only x."""
    required(table, "domain.x", "[-4, 4]")
    names = [name for name in ("x", "y") if name in table]
    if ("h" in table) == ("cells" in table):
        raise CaseError("domain: give exactly one of h and cells, as in h = 0.1 or cells = 80.")
    measure = "h" if "h" in table else "cells"
    axes = {}
    for name, size in zip(names, _per_axis(measure, table[measure], len(names)), strict=True):
        start, stop = _interval(f"domain.{name}", table[name], values)
        if measure == "h":
            cells = _cells_of(values.positive("domain.h", size), stop - start, name)
        else:
            cells = values.integer("domain.cells", size, 1, MAX_CELLS)
        axes[name] = Axis(start, stop, cells, periodic=False)
        _check_spacing(axes[name], name)
    values.uses["domain.cells"] = values.uses[f"domain.{measure}"]
    return axes


def read_domain(table: Mapping[str, Any], axes: Mapping[str, Axis], values: Values) -> Domain:
    for name, dimensions, other in (("width", 1, "region"), ("region", 2, "width")):
        if name in table and len(axes) != dimensions:
            raise CaseError(
                f"domain.{name}: this is for {dimensions}D problems. Give domain.{other} instead."
            )
    box = {"y": None} | {name: axis.ends for name, axis in axes.items()}
    h, cells = zip(*((axis.h, axis.cells) for axis in axes.values()), strict=True)
    return read_section(Domain, table, values, **box, h=h, cells=cells)


def _per_axis(measure: str, given: Any, dimensions: int) -> list[Any]:
    if not isinstance(given, list):
        return [given] * dimensions
    if len(given) != dimensions:
        raise CaseError(
            f"domain.{measure}: {show(given)} does not fit a {dimensions}D domain. "
            "Give one number, or one for each of domain.x and domain.y."
        )
    return given


def _interval(key: str, given: Any, values: Values) -> tuple[float, float]:
    ends = items(key, given, '[0, 1] or [0, "2*pi"]', length=2)
    start, stop = (values.number(key, end, -LARGEST, LARGEST) for end in ends)
    if start >= stop:
        raise CaseError(f"{key}: {show([start, stop])} is empty. Give [lowest, highest].")
    return start, stop


def _cells_of(h: float, length: float, name: str) -> int:
    ratio = length / h
    if ratio > MAX_CELLS:
        raise CaseError(f"domain.h: {show(h)} gives {ratio:.3g} cells along {name}. Raise it.")
    if abs(ratio - round(ratio)) <= 1e-9 * ratio:
        return round(ratio)
    fewer = max(1, math.floor(ratio))
    options = " or ".join(f"h = {length / n:.12g} (cells = {n})" for n in (fewer, fewer + 1))
    raise CaseError(
        f"domain.h: {show(h)} does not divide the length {length:.12g} of {name}. Use {options}."
    )


def _check_spacing(axis: Axis, name: str) -> None:
    if axis.h < max(SMALLEST, 4 * math.ulp(max(abs(axis.start), abs(axis.stop)))):
        raise CaseError(
            f"domain.{name}: nodes {axis.h:.3g} apart are too close for double precision. "
            "Use fewer cells, or shift or rescale the domain."
        )
