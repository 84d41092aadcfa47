"""The instructions of a Code as functions of OpenCL C, in the terms of kernels/team.cl.

Each result is a new variable, so the compiler keeps it in registers. Rows pass through the local
memory only where an instruction needs them in another order.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from sgmpi.backends.opencl.formulas import TEMPLATES
from sgmpi.backends.opencl.tracer import text_of
from sgmpi.batch.code import FACTORS, Code, Instruction, Register, System

_TEMPLATES = TEMPLATES | {
    "copy": "{0}",
    "add_product": "fma({1}, {2}, {0})",
    "subtract_product": "fma(-{1}, {2}, {0})",
    "sine": "sine_of_sum({0}, {1})",
    "expm1": "expm1({0})",
    "pow": "pow({0}, {1})",
    "fmod": "fmod({0}, {1})",
}
_PARTS = {"thermal_moves": 2, "factor": len(FACTORS)}
"""These give several results, one after the other."""
_PLACE_OF_FACTORS = System._fields.index("factors")


class _Held(NamedTuple):
    """What a register holds: these `rows` of a variable, which is one number or else Rows."""

    name: str
    rows: Sequence[int]
    is_number: bool = False


def most_rows(code: Code) -> int:
    """Return the rows of the longest value that a Team must hold."""
    steps = [step for step in (*code.start, *code.step, *code.event) if step.op != "note"]
    return max(part.rows for step in steps for part in (*_results(step), *_operands(step)))


def _parts(register: Register, count: int) -> list[Register]:
    rows = register.rows // count
    return [Register(register.first + k * rows, rows) for k in range(count)]


def _results(step: Instruction) -> list[Register]:
    return _parts(step.to, _PARTS.get(step.op, 1))


def _operands(step: Instruction) -> list[Register]:
    operands, place = list(step.operands), _PLACE_OF_FACTORS
    if step.op == "solve":
        operands[place : place + 1] = _parts(operands[place], len(FACTORS))
    return operands


class Listing:
    """Writes one function after another. They read their lists of rows from `places`."""

    def __init__(self, code: Code) -> None:
        self._code, self.places = code, list[int]()

    def once(self, name: str, instructions: Sequence[Instruction]) -> str:
        """Return a function that carries out the instructions, and updates the record."""
        body = _Body(self._code, self.places, is_loop=False)
        for instruction in instructions:
            body.take(instruction)
        results = {slot: body.read(slot) for slot in self._slots(instructions)}
        return _function(name, "", [*body.lines, *_stores(results)])

    def repeated(self, name: str, instructions: Sequence[Instruction]) -> str:
        """Return one that repeats them until the run is due, or has used up its `turns`."""
        body = _Body(self._code, self.places, is_loop=True)
        carried = {slot: body.carry(slot) for slot in self._slots(instructions)}
        for instruction in instructions:
            body.take(instruction)
        results = [body.variable(slot.rows, body.read(slot)) for slot in carried]
        renewals = [f"{old} = {new};" for old, new in zip(carried.values(), results, strict=True)]
        end = f"}} while ((--*turns > 0) & ({carried[self._code.slots['due']]} < 0.5));"
        stores = _stores({slot: _at_a_row(old, slot.rows) for slot, old in carried.items()})
        lines = [*body.loads, "do {", *body.lines, *renewals, end, *stores]
        return _function(name, ", long *turns", lines)

    def _slots(self, instructions: Sequence[Instruction]) -> list[Register]:
        """Return the parts of the record that these replace."""
        results = (part for step in instructions if step.op != "note" for part in _results(step))
        return sorted({part for part in results if part.first < self._code.record})


def _function(name: str, more: str, lines: Sequence[str]) -> str:
    head = f"static inline void {name}(const Arguments *a, Team *team, Record record{more}) {{"
    return "\n    ".join([head, *lines]) + "\n}"


def _stores(results: dict[Register, str]) -> Iterator[str]:
    """No item may still read the old record, nor read the new one too soon."""
    yield "MEET();"
    for slot, value in results.items():
        yield f"EACH if (ROW < {slot.rows}) record[{slot.first} + ROW] = {value};"
    yield "MEET();"


def _at_a_row(name: str, rows: int) -> str:
    return name if rows == 1 else f"{name}.of[p]"


class _Body:
    """The `lines` of one function. In a loop, its `loads` from memory go before it."""

    def __init__(self, code: Code, places: list[int], is_loop: bool) -> None:
        self._code, self._places, self._numbers = code, places, count()
        self.lines: list[str] = []
        self.loads = [] if is_loop else self.lines
        self._held: dict[Register, _Held] = {}
        self._known: dict[object, str] = {}
        """The variables that have been loaded, or put into another order."""
        self._shown: tuple[str, str] | None = None
        """The variable that is in the local memory, and its Line."""

    def variable(self, rows: int, value: str, lines: list[str] | None = None) -> str:
        """Return the name of a new one. Its value may use `p` and ROW, if it has several rows."""
        if rows > 1:
            return self._all("Rows", value, lines)
        name = f"t{next(self._numbers)}"
        (self.lines if lines is None else lines).append(f"double {name} = {value};")
        return name

    def carry(self, slot: Register) -> str:
        """Return a variable that holds this slot from one turn of the loop to the next."""
        self._set(slot, name := self._loaded(slot))
        return name

    def read(self, register: Register) -> str:
        """Return the C for an operand, at the row ROW."""
        code, first = self._code, register.first
        if register.rows == 1 and 0 <= first - code.record < code.constants.size:
            return text_of(code.constants.item(first - code.record))
        held = self._find(register)
        if held.is_number:
            return held.name
        if register.rows > 1 and list(held.rows) == list(range(register.rows)):
            return f"{held.name}.of[p]"
        if (key := (held.name, tuple(held.rows))) not in self._known:
            row = str(held.rows[0]) if register.rows == 1 else self._listed(held.rows)
            value = f"IN_LINE({self._line(held.name)}, {row})"
            self._known[key] = self.variable(register.rows, value)
        return _at_a_row(self._known[key], register.rows)

    def take(self, step: Instruction) -> None:
        if step.op == "gather":  # That waits until the rows are read, perhaps only some of them.
            held = self._find(step.operands[0])
            self._hold(step.to, held._replace(rows=[held.rows[j] for j in step.detail]))
        elif step.op == "note":
            assert step.to == step.operands[0]
            row, value = map(self.read, step.operands[1:])
            has_row = f"team->item == 0 && {row} >= 0 && {row} < {step.to.rows}"
            self.lines.append(f"if ({has_row}) record[{step.to.first} + (int){row}] = {value};")
        else:
            parts = _results(step)
            values = self._values(step, [self.read(operand) for operand in _operands(step)])
            for part, value in zip(parts, values, strict=True):
                self._set(part, self.variable(part.rows, value))

    def _values(self, step: Instruction, given: list[str]) -> list[str]:
        """Return the C for each result, at the row ROW."""
        rows = _results(step)[0].rows
        node = "ROW" if rows > 1 else "0"
        match step.op:
            case "sum" | "peak":
                terms, self._shown = self._all("Rows", " * ".join(given)), None
                rows = max(operand.rows for operand in step.operands)
                return [f"reduced(team, {terms}, {rows}, {int(step.op == 'sum')})"]
            case "potential_energy" | "restoring_force":
                return [f"{step.op}({_leaves(given[1:])}, {given[0]})"]
            case "normal":
                first, stream, pair = step.detail
                draw = f"(ulong){given[1]} + ({stream}UL << 60)"
                words = f"philox((ulong){given[2]}, {first} + {node}, {draw})"
                words = self._each("double4", words, rows)
                return [f"normal({given[0]}, {words}.s{2 * pair}, {words}.s{2 * pair + 1})"]
            case "thermal_moves":
                words = f"philox((ulong){given[5]}, {node}, (ulong){given[4]})"
                words = self._each("double4", words, rows)
                operands = ", ".join([*given[:4], *(f"{words}.s{k}" for k in range(4))])
                moves = self._each("double2", f"thermal_moves({operands})", rows)
                return [f"{moves}.s0", f"{moves}.s1"]
            case "factor":
                factors = self._together("Factors", "factored", "Band", given)
                return [self._of_all(f"{factors}.{name}", rows) for name in FACTORS]
            case "solve":
                band, first = step.detail, len(System._fields) + len(FACTORS) - 1
                stop = first + len(band.next_nodes)
                lists = given[first:stop], map(self._listed, band.next_nodes)
                node_of = [*given[:first], *map(_array, lists), _leaves(given[stop:])]
                most = f", {min(band.max_iterations, 2**62)}L"
                return [self._of_all(self._together("Rows", "solved", "Node", node_of, most), rows)]
        return [_TEMPLATES[step.op].format(*given)]

    def _all(self, kind: str, value: str, lines: list[str] | None = None) -> str:
        """Return a new variable of Rows or of Places."""
        name = f"t{next(self._numbers)}"
        (self.lines if lines is None else lines).append(
            f"{kind} {name}; EACH {name}.of[p] = {value};"
        )
        return name

    def _each(self, kind: str, value: str, rows: int) -> str:
        """Return the C for a new variable of another kind than double, at the row ROW."""
        name = f"t{next(self._numbers)}"
        self.lines.append(f"{kind} {name}[PIECES]; EACH {name}[p] = {value};")
        return f"{name}[{'p' if rows > 1 else 0}]"

    def _together(
        self, kind: str, function: str, struct: str, members: Sequence[str], more: str = ""
    ) -> str:
        """Return the result of a function of tridiagonal.cl, which takes a struct for each node."""
        nodes = self._each(struct, f"({struct}){{{', '.join(members)}}}", 1)
        name, self._shown = f"t{next(self._numbers)}", None
        self.lines.append(f"const {kind} {name} = {function}(team, &{nodes}{more});")
        return name

    def _of_all(self, name: str, rows: int) -> str:
        """Only the first item has the true value of a single row."""
        if rows > 1:
            return f"{name}.of[p]"
        return self.variable(1, f"IN_LINE({self._line(name)}, 0)")

    def _line(self, name: str) -> str:
        if self._shown is None or self._shown[0] != name:
            self._shown = name, f"t{next(self._numbers)}"
            self.lines.append(f"const Line {self._shown[1]} = shown(team, {name});")
        return self._shown[1]

    def _listed(self, rows: Sequence[int]) -> str:
        """Return the C for the entry ROW of this list."""
        if (key := ("places", tuple(rows))) not in self._known:
            value = f"a->places[{len(self._places)} + min(ROW, {len(rows) - 1})]"
            self._known[key] = self._all("Places", value, self.loads)
            self._places += rows
        return f"{self._known[key]}.of[p]"

    def _find(self, register: Register) -> _Held:
        for whole, held in self._held.items():
            if 0 <= (offset := register.first - whole.first) < whole.rows:
                return held._replace(rows=held.rows[offset : offset + register.rows])
        if register not in self._known:
            self._known[register] = self._loaded(register)
        return _Held(self._known[register], range(register.rows), register.rows == 1)

    def _loaded(self, register: Register) -> str:
        first, rows, record = *register, self._code.record
        source = f"record[{first}" if first < record else f"a->constants[{first - record}"
        row = f" + min(ROW, {rows - 1})" if rows > 1 else ""
        return self.variable(rows, f"{source}{row}]", self.loads)

    def _set(self, register: Register, name: str) -> None:
        self._hold(register, _Held(name, range(register.rows), register.rows == 1))

    def _hold(self, register: Register, new: _Held) -> None:
        first, stop = register.first, register.first + register.rows
        others = (r for r in self._held if r.first >= stop or r.first + r.rows <= first)
        self._held = {other: self._held[other] for other in others} | {register: new}


def _array(values: Iterable[str]) -> str:
    return f"{{{', '.join([*values, '0'])}}}"


def _leaves(values: Sequence[str]) -> str:
    return f"(Leaves){{{_array(values)}}}"
