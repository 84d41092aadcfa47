"""The table [boundary]: a side wins over its axis, and an axis over `all`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sgmpi.case.basics import Axis, Side, SideName
from sgmpi.case.messages import show
from sgmpi.case.schema import AXIS_SIDES
from sgmpi.case.values import LARGEST, Values
from sgmpi.errors import CaseError

_FORMS = '"periodic", {u = 0}, {du_dn = 0} or {periodic_jump = "2*pi"}'


class _Condition(NamedTuple):
    key: str
    kind: str
    value: Side | float
    """A number is the jump of a periodic axis."""


def read_boundary(
    table: Mapping[str, Any], axes: Mapping[str, Axis], values: Values
) -> tuple[dict[str, Axis], dict[SideName, Side]]:
    """The axes, now periodic where the table says so, and the other sides."""
    for name in ("y", *AXIS_SIDES["y"]):
        if name in table and "y" not in axes:
            raise CaseError(
                f"boundary.{name}: a 1D problem has only left and right. "
                "Remove this key, or give domain.y."
            )
    conditions = {name: _condition(f"boundary.{name}", table[name], values) for name in table}
    overruled = {condition.key for condition in conditions.values()}
    result = dict(axes)
    sides: dict[SideName, Side] = {}
    for axis in axes:
        pair = {side: _in_force(conditions, axis, side) for side in AXIS_SIDES[axis]}
        overruled -= {condition.key for condition in pair.values()}
        _check_partners(axis, *pair.values())
        for side, condition in pair.items():
            if isinstance(condition.value, Side):
                sides[side] = _oriented(condition.value, condition.kind, axis, side)
            else:
                result[axis] = replace(axes[axis], periodic=True, jump=condition.value)
    for key in overruled:
        values.uses.pop(key, None)
    return result, sides


def _condition(key: str, given: Any, values: Values) -> _Condition:
    if isinstance(given, str) and given.strip().lower() == "periodic":
        return _Condition(key, "periodic", 0.0)
    if not isinstance(given, dict) or len(given) != 1:
        raise CaseError(f"{key}: {show(given)} is not one condition. Give {_FORMS}.")
    ((kind, value),) = given.items()
    key = f"{key}.{kind}"
    if kind == "periodic_jump":
        return _Condition(key, kind, values.number(key, value, -LARGEST, LARGEST))
    side = Side("dirichlet" if kind == "u" else "neumann", values.expression(key, value))
    return _Condition(key, kind, side)


def _in_force(conditions: Mapping[str, _Condition], axis: str, side: str) -> _Condition:
    for name in (side, axis, "all"):
        if name in conditions:
            return conditions[name]
    raise CaseError(
        f"boundary.{side}: this side has no condition. "
        f"Under [boundary], set {side}, {axis} or all to {_FORMS}."
    )


def _check_partners(axis: str, low: _Condition, high: _Condition) -> None:
    names = AXIS_SIDES[axis]
    if isinstance(low.value, Side) != isinstance(high.value, Side):
        periodic, other = names[::-1] if isinstance(low.value, Side) else names
        raise CaseError(
            f"boundary.{periodic}: it is periodic, but its partner boundary.{other} is not. "
            f'Set {axis} = "periodic" alone, or give {periodic} a condition too.'
        )
    if not isinstance(low.value, Side) and low.value != high.value:
        raise CaseError(
            f"{low.key}: the jump differs from that of {high.key}. "
            f"Give it once, as {axis} = {{periodic_jump = ...}}."
        )


def _oriented(side: Side, kind: str, axis: str, name: str) -> Side:
    if kind in ("u", "du_dn"):
        return side
    if kind != f"du_d{axis}":
        raise CaseError(
            f"{side.value.key}: {kind} runs along the {name} side, not across it. "
            f"Give du_d{axis} or du_dn there."
        )
    # The outward normal of left and bottom points down the axis.
    return replace(side, sign=-1.0 if name == AXIS_SIDES[axis][0] else 1.0)
