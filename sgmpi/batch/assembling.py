"""From traced Values to a Code: what is needed, in which order, and at which place in memory.

What no kept slot needs is left out, so a case pays only for the terms and the series that it uses.
What stays the same throughout a run is computed once, at its start.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sgmpi.batch.code import ARITHMETIC, LIBRARY, Code, Instruction, Register
from sgmpi.batch.tracing import Trace, Value

Changes = dict[str, Any]
"""New values for slots of the state, by name. All are computed from the old ones."""
_LEAVES = ("constant", "input", "state")


def assemble(
    trace: Trace, parts: Iterable[Changes], kept: Iterable[str], potentials: tuple[Any, ...]
) -> Code:
    """`parts` are the changes of the start, of a step and of an event.

    `kept` names the slots that are read from outside. One that nothing sets at the start is 0.
    """
    start, step, event = ({name: trace.value(v) for name, v in part.items()} for part in parts)
    rows = {value.detail: value.rows for value in trace.values.values() if value.op == "state"}
    due = trace.state("due")
    for name, value in event.items():
        old = trace.state(name, rows.setdefault(name, value.rows))
        event[name] = trace.apply("where", due, value, old)
    event["due"] = trace.value(0.0)
    state = _needed_state([start, step, event], {*kept, "due", "done"})
    blocks = [
        {trace.state(name, rows.get(name, 1)): part[name] for name in state if name in part}
        for part in (start, step, event)
    ]
    later = _reached((v for block in blocks[1:] for v in block.values()), stops_at_steady=True)
    steady = [value for value in later if value.is_steady and value.op not in (*_LEAVES, "view")]
    used = _reached(value for block in blocks for value in block.values())

    named = [trace.state(name, rows.get(name, 1)) for name in state]
    named += [value for value in used if value.op == "input"]
    constants = [value for value in used if value.op == "constant"]
    homes, size = dict[Value, Register](), 0
    for value in (*named, *steady, *constants):
        homes[value], size = Register(size, value.rows), size + value.rows
    numbers = np.array([number for value in constants for number in value.detail])
    listings = [_Listing(homes, size, block, []) for block in blocks[1:]]
    listings.insert(0, _Listing(homes, size, blocks[0], steady))
    return Code(
        slots={value.detail: homes[value] for value in named},
        state=tuple(state),
        record=size - numbers.size,
        constants=numbers,
        memory=max(listing.size for listing in listings),
        start=tuple(listings[0].instructions),
        step=tuple(listings[1].instructions),
        event=tuple(listings[2].instructions),
        potentials=potentials,
    )


def _needed_state(parts: list[dict[str, Value]], names: set[str]) -> list[str]:
    while True:
        reached = _reached(part[name] for part in parts for name in names if name in part)
        more = names | {value.detail for value in reached if value.op == "state"}
        if more == names:
            return sorted(names)
        names = more


def _reached(results: Iterable[Value], stops_at_steady: bool = False) -> list[Value]:
    """Return the results and all that they are computed from, each after its operands."""
    found, pending = set[Value](), list(results)
    while pending:
        if (value := pending.pop()) not in found:
            found.add(value)
            if not (stops_at_steady and value.is_steady) or value.op == "view":
                pending += value.operands
    return sorted(found, key=lambda value: value.order)


def _operations(results: list[Value], known: set[Value]) -> list[Value]:
    """Return what must be computed for the results, in order, if the `known` are there."""
    found, pending = set[Value](), list(results)
    while pending:
        value = _whole(pending.pop())
        if value not in found and value not in known and value.op not in _LEAVES:
            found.add(value)
            pending += value.operands
    return sorted(found, key=lambda value: value.order)


def _whole(value: Value) -> Value:
    return value.operands[0] if value.op == "view" else value


class _Listing:
    """The instructions that make one set of changes, and that fill the homes of `steady`."""

    def __init__(
        self,
        homes: Mapping[Value, Register],
        size: int,
        changes: Mapping[Value, Value],
        steady: list[Value],
    ) -> None:
        self.size, self.instructions = size, list[Instruction]()
        self._places, self._free = dict(homes), defaultdict[int, list[Register]](list)
        # An old value that another slot takes over must be saved, before its own slot changes.
        changes = {
            slot: new.trace.apply("copy", new) if _whole(new).op == "state" else new
            for slot, new in changes.items()
        }
        known = {value for value in homes if value.op not in _LEAVES}.difference(steady)
        todo = _operations([*steady, *changes.values()], known)
        last_use = {_whole(operand): value for value in todo for operand in value.operands}
        results = {_whole(new) for new in changes.values()}
        slots = {new: slot for slot, new in changes.items() if new.rows == slot.rows}
        for value in todo:
            if value not in self._places:
                slot = slots.get(value)
                is_direct = slot is not None and _may_replace(slot, value, last_use.get(slot))
                self._places[value] = homes[slot] if slot and is_direct else self._room(value.rows)
            operands = tuple(map(self._place, value.operands))
            self.instructions.append(
                Instruction(value.op, self._places[value], operands, value.detail)
            )
            for spent in dict.fromkeys(map(_whole, value.operands)):
                if last_use[spent] is value and spent not in homes and spent not in results:
                    self._free[spent.rows].append(self._places[spent])
        for slot, new in changes.items():
            if self._place(new) != homes[slot]:
                self.instructions.append(Instruction("copy", homes[slot], (self._place(new),)))

    def _place(self, value: Value) -> Register:
        if value.op == "view":
            return Register(self._places[value.operands[0]].first + value.detail, value.rows)
        return self._places[value]

    def _room(self, rows: int) -> Register:
        if self._free[rows]:
            return self._free[rows].pop()
        self.size += rows
        return Register(self.size - rows, rows)


def _may_replace(slot: Value, new: Value, last_reader: Value | None) -> bool:
    """Return whether a new value can be written straight into its slot."""
    if last_reader is not new:
        return last_reader is None or last_reader.order < new.order
    is_row_by_row = new.op in (*ARITHMETIC, *LIBRARY, "note")
    return is_row_by_row and all(v is slot or _whole(v) is not slot for v in new.operands)
