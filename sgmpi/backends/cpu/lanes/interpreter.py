"""The loop that carries out a list of instructions for all runs of a tile.

The tile's memory is indexed [place, lane]. Each instruction covers many Vectors, which hides the
cost of choosing it, and so a new case needs no compiling.
"""

from __future__ import annotations

import ctypes
import ctypes.util
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.cpu.lanes.intrinsics import (
    library_call,
    rounded_down,
    where_above_or_nan,
    where_equal,
    where_not_below,
)
from sgmpi.batch.code import ACROSS_ROWS, ARITHMETIC, LIBRARY, Instruction
from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel, pasted
from sgmpi.jit.sine import sine_and_rough_cosine
from sgmpi.jit.tasks import Task, run
from sgmpi.jit.vectors import filled, load, load_one, magnitude, store, store_one, where_above
from sgmpi.model.philox import square_root

_CODES = (*ARITHMETIC, *ACROSS_ROWS, "library", "task")
(
    _COPY, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _ADD_PRODUCT, _SUBTRACT_PRODUCT, _ABS, _MIN, _MAX,
    _ABOVE, _NOT_BELOW, _EQUAL, _WHERE, _FLOOR, _SQRT, _SINE, _GATHER, _SUM, _PEAK, _NOTE, _LIBRARY,
    _TASK,
) = range(len(_CODES))  # fmt: skip
_FIELDS = ("code", "rows", "to", "a", "b", "c", "per_a", "per_b", "per_c", "first", "second")
_INSTRUCTION = np.dtype([(name, np.int64) for name in _FIELDS])
"""`to`, a, b and c are offsets. Each `per` is 1 if that operand moves on with the result, else 0.
The last two are a Task's words, or a C function and its count, or where a list of nodes starts."""


class _Listing(NamedTuple):
    instructions: Any
    nodes: Indices
    memory: Array
    width: Indices
    """An array of one: the lanes in use, rounded up to whole Vectors."""


def interpreting(steps: list[Instruction | Task], memory: Array, width: Indices) -> Task:
    """Return a Task that carries out these instructions, and runs the Tasks between them."""
    lanes, listed, nodes = memory.shape[1], list[tuple[int, ...]](), list[int]()
    for step in steps:
        if isinstance(step, Task):
            listed.append((_TASK, *[0] * 8, *step.words))
            continue
        operands = (*step.operands, *[step.operands[0]] * 2)[:3]
        code, rows = _CODES.index("library" if step.op in LIBRARY else step.op), step.to.rows
        more = (_address(step.op), len(step.operands)) if step.op in LIBRARY else (len(nodes), 0)
        if step.op in ACROSS_ROWS:
            nodes += step.detail or ()
            rows = max(register.rows for register in (step.to, *operands))
        moves = [int(register.rows > 1) for register in operands]
        # One loop serves: along the rows if they are one Vector wide, and else along each row.
        is_split = lanes > LANES and step.op not in ACROSS_ROWS
        for j in range(rows if is_split else 1):
            places = [(r.first + j * (r.rows > 1)) * lanes for r in (step.to, *operands)]
            extent = (1, *places, 1, 1, 1) if is_split else (rows, *places, *moves)
            listed.append((code, *extent, *more))
    listing = _Listing(np.array(listed, _INSTRUCTION), np.array(nodes, np.int64), memory, width)
    return Task(_interpret, listing, keep=steps)


@cache
def _address(function: str) -> int:
    library = ctypes.CDLL(ctypes.util.find_library("m"))
    return ctypes.cast(library[function], ctypes.c_void_p).value or 0


@kernel
def _interpret(listing: _Listing) -> None:
    for n in range(listing.instructions.size):
        step = listing.instructions[n]
        if step.code == _TASK:
            run((step.first, step.second))
        elif step.code < _GATHER or step.code == _LIBRARY:
            _row_by_row(step, listing.memory, step.rows * listing.width[0])
        else:
            _across_rows(step, listing.memory, listing.nodes, listing.width[0])


@pasted
def _row_by_row(step: Any, m: Array, count: int) -> None:
    code, to, a, b, c = step.code, step.to, step.a, step.b, step.c
    p, q, r, k = step.per_a, step.per_b, step.per_c, 0
    # Each loop is written out, so that the choice is made once for the whole instruction.
    if code == _ADD_PRODUCT:
        while k < count:
            store(m, to + k, load(m, a + p * k) + load(m, b + q * k) * load(m, c + r * k))
            k += LANES
    elif code == _SUBTRACT_PRODUCT:
        while k < count:
            store(m, to + k, load(m, a + p * k) - load(m, b + q * k) * load(m, c + r * k))
            k += LANES
    elif code == _MULTIPLY:
        while k < count:
            store(m, to + k, load(m, a + p * k) * load(m, b + q * k))
            k += LANES
    elif code == _ADD or code == _SUBTRACT:  # noqa: SIM109
        sign = 1.0 if code == _ADD else -1.0
        while k < count:
            store(m, to + k, load(m, a + p * k) + sign * load(m, b + q * k))
            k += LANES
    elif code == _COPY:
        while k < count:
            store(m, to + k, load(m, a + p * k))
            k += LANES
    elif code == _DIVIDE:
        while k < count:
            store(m, to + k, load(m, a + p * k) / load(m, b + q * k))
            k += LANES
    elif code == _SINE:
        while k < count:
            store(m, to + k, sine_and_rough_cosine(load(m, a + p * k), load(m, b + q * k))[0])
            k += LANES
    elif code == _LIBRARY:
        while k < count:
            vector, lane = k - k % LANES, k % LANES
            x, y = load_one(m, a + p * vector + lane), load_one(m, b + q * vector + lane)
            store_one(m, to + k, library_call(step.first, x, y, step.second))
            k += 1
    else:
        while k < count:
            x, y, z = load(m, a + p * k), load(m, b + q * k), load(m, c + r * k)
            store(m, to + k, _chosen(code, x, y, z))
            k += LANES


@pasted
def _chosen(code: int, x: Any, y: Any, z: Any) -> Any:
    if code == _WHERE:
        result = where_equal(x, 0.0, z, y)
    elif code == _ABOVE:
        result = where_above(x, y, 1.0, 0.0)
    elif code == _NOT_BELOW:
        result = where_not_below(x, y, 1.0, 0.0)
    elif code == _EQUAL:
        result = where_equal(x, y, 1.0, 0.0)
    elif code == _MAX:
        result = where_equal(y, y, where_above_or_nan(x, y, x, y), y)
    elif code == _MIN:
        result = where_equal(y, y, where_above_or_nan(y, x, x, y), y)
    elif code == _ABS:
        result = magnitude(x)
    elif code == _FLOOR:
        result = rounded_down(x)
    else:
        result = square_root(x)
    return result


@pasted
def _across_rows(step: Any, m: Array, nodes: Indices, width: int) -> None:
    code, rows, lanes = step.code, step.rows, m.shape[1]
    per_a, per_b = step.per_a * lanes, step.per_b * lanes
    for i in range(0, width, LANES):
        to, a, b = step.to + i, step.a + i, step.b + i
        if code == _GATHER:
            for j in range(rows):
                store(m, to + j * lanes, load(m, a + load_one(nodes, step.first + j) * lanes))
        elif code == _SUM:
            found = filled(0.0)
            for j in range(rows):
                found += load(m, a + j * per_a) * load(m, b + j * per_b)
            store(m, to, found)
        elif code == _NOTE:
            for k in range(LANES):
                row = load_one(m, b + k)
                if (row >= 0) & (row < rows):
                    store_one(m, to + np.int64(row) * lanes + k, load_one(m, step.c + i + k))
        else:
            found = load(m, a)
            for j in range(1, rows):
                x = load(m, a + j * lanes)
                found = where_equal(x, x, where_above_or_nan(found, x, found, x), x)
            store(m, to, found)
