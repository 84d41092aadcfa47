"""The table [boundary]: a side wins over its axis, and an axis over `all`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sgmpi.case.basics import Axis, Edge, Expression, Load, Side, SideName
from sgmpi.case.messages import show
from sgmpi.case.schema import AXIS_SIDES, LOADS
from sgmpi.case.values import LARGEST, SMALLEST, Values, items
from sgmpi.errors import CaseError

_FORMS = '"periodic", {u = 0}, {du_dn = 0}, "absorbing" or {periodic_jump = "2*pi"}'


def read_jumps(
    table: Mapping[str, Any], axes: Mapping[str, Axis], values: Values
) -> dict[str, Axis]:
    """The axes, now periodic where the table says so."""
    for name in ("y", *AXIS_SIDES["y"]):
        if name in table and "y" not in axes:
            raise CaseError(
                f"boundary.{name}: a 1D problem has only left and right. "
                "Remove this key, or give domain.y."
            )
    jumps = {name: _jump(f"boundary.{name}", table[name], values) for name in table}
    result = dict(axes)
    for axis in axes:
        names = AXIS_SIDES[axis]
        low, high = (_in_force(table, axis, side) for side in names)
        first, second = jumps.get(low), jumps.get(high)
        if (first is None) != (second is None):
            periodic, other = names[::-1] if first is None else names
            raise CaseError(
                f"boundary.{periodic}: it is periodic, but its partner boundary.{other} is not. "
                f'Set {axis} = "periodic" alone, or give {periodic} a condition too.'
            )
        if first != second:
            raise CaseError(
                f"boundary.{low}: the jump differs from that of boundary.{high}. "
                f"Give it once, as {axis} = {{periodic_jump = ...}}."
            )
        if first is not None:
            result[axis] = replace(
                axes[axis],
                periodic=True,
                jump=max(first, key=abs),
                layer_jumps=first * (len(first) > 1),
            )
    return result


def read_sides(
    table: Mapping[str, Any], axes: Mapping[str, Axis], has_region: bool, values: Values
) -> tuple[dict[SideName, Side], Edge | None]:
    """The sides that are not periodic, and the edge of the region if it has a condition."""
    sides: dict[SideName, Side] = {}
    overruled = set(table) - {"edge"}
    for axis in axes:
        for side in AXIS_SIDES[axis]:
            name = _in_force(table, axis, side)
            overruled.discard(name)
            if name and not axes[axis].periodic:
                sides[side] = _side(f"boundary.{name}", table[name], side, len(axes), values)
            elif not name and has_region:
                value = values.expression(f"boundary.{side}.du_dn", 0)
                sides[side] = Side("neumann", value, is_given=False)
            elif not name:
                raise no_condition(side)
    for name in overruled:
        key = f"boundary.{name}"
        if _jump(key, table[name], values) is None:
            _side(key, table[name], None, len(axes), values)  # It must be right all the same.
        for used in [used for used in values.uses if used.startswith(f"{key}.")]:
            del values.uses[used]
    return sides, _edge(table["edge"], has_region, values) if "edge" in table else None


def no_condition(side: SideName) -> CaseError:
    return CaseError(
        f"boundary.{side}: this side has no condition. "
        f"Under [boundary], set {side}, {_axis_of(side)} or all to {_FORMS}."
    )


def _axis_of(side: SideName) -> str:
    return "x" if side in AXIS_SIDES["x"] else "y"


def _in_force(table: Mapping[str, Any], axis: str, side: str) -> str:
    return next((name for name in (side, axis, "all") if name in table), "")


def _is_word(given: Any, word: str) -> bool:
    return isinstance(given, str) and given.strip().lower() == word


def _jump(key: str, given: Any, values: Values) -> tuple[float, ...] | None:
    """Return each layer's jump, or one alone if they are alike. None means not periodic."""
    if isinstance(given, dict) and list(given) == ["periodic_jump"]:
        jumps = values.by_layer(f"{key}.periodic_jump", given["periodic_jump"], -LARGEST, LARGEST)
        return tuple(jumps if len(set(jumps)) > 1 else jumps[:1])
    return (0.0,) if _is_word(given, "periodic") else None


def _side(key: str, given: Any, name: SideName | None, dimensions: int, values: Values) -> Side:
    """`name` is None where the condition holds for no side."""
    if _is_word(given, "absorbing"):
        return Side("neumann", values.expression(f"{key}.du_dn", 0), load=Load(is_absorbing=True))
    kinds = [kind for kind in given if kind not in LOADS] if isinstance(given, dict) else []
    if not (isinstance(given, dict) and given) or len(kinds) > 1:
        raise CaseError(f"{key}: {show(given)} is not one condition. Give {_FORMS}.")
    kind, (load, layer_loads) = kinds[0] if kinds else "du_dn", _loads(key, given, values)
    if kind in ("u", "periodic_jump") and len(given) > 1:
        raise CaseError(f"{key}: a load goes with a derivative, not with {kind}. Remove either.")
    axis = _axis_of(name) if name else "x"
    if kind == "gradient":
        value = _gradient(f"{key}.gradient", given[kind], dimensions, values)["xy".index(axis)]
    else:
        value = values.expression(f"{key}.{kind}", given.get(kind, 0))
    if name and kind in ("du_dx", "du_dy") and kind != f"du_d{axis}":
        raise CaseError(
            f"{value.key}: {kind} runs along the {name} side, not across it. "
            f"Give du_d{axis} or du_dn there."
        )
    # The outward normal of left and bottom points down the axis.
    sign = -1.0 if kind not in ("u", "du_dn") and name == AXIS_SIDES[axis][0] else 1.0
    return Side(
        "dirichlet" if kind == "u" else "neumann", value, sign, load, layer_loads=layer_loads
    )


def _loads(
    key: str, given: Mapping[str, Any], values: Values
) -> tuple[Load | None, tuple[Load, ...]]:
    """Return `Side.load` and `Side.layer_loads`."""
    found: dict[str, Any] = {
        name: values.by_layer(f"{key}.{name}", given[name], 0, LARGEST)
        for name in LOADS
        if name in given
    }
    if not found:
        return None, ()
    # Without a capacitor, a resistance of 0 would be a short circuit, which is {u = …}.
    needed = "capacitance" if "capacitance" in found else "resistance"
    if needed in found and "layer" in values.expression(f"{key}.{needed}", given[needed]).uses:
        values.by_layer(f"{key}.{needed}", given[needed], SMALLEST, LARGEST)
    elif needed in found:
        values.positive(f"{key}.{needed}", given[needed])
    loads = tuple(
        Load(**{name: numbers[layer % len(numbers)] for name, numbers in found.items()})
        for layer in range(max(map(len, found.values())))
    )
    greatest = Load(**{name: max(numbers) for name, numbers in found.items()})
    return greatest, loads * (len(set(loads)) > 1)


def _gradient(key: str, given: Any, dimensions: int, values: Values) -> tuple[Expression, ...]:
    listed = items(key, given, '[0, "H"]' if dimensions == 2 else '["H"]', dimensions)
    return tuple(values.expression(key, entry) for entry in listed)


def _edge(given: Any, has_region: bool, values: Values) -> Edge:
    key = "boundary.edge"
    if not has_region:
        raise CaseError(f"{key}: this is the edge of domain.region. Give that, or remove this key.")
    if isinstance(given, dict) and list(given) == ["gradient"]:
        return Edge(_gradient(f"{key}.gradient", given["gradient"], 2, values), True)
    if isinstance(given, dict) and list(given) == ["du_dn"]:
        return Edge((values.expression(f"{key}.du_dn", given["du_dn"]),), False)
    raise CaseError(
        f'{key}: {show(given)} is not for an edge. Give {{du_dn = 0}} or {{gradient = [0, "H"]}}.'
    )
