"""A kernel with its arguments, ready to be queued again and again.

A file of kernels/ defines `void run(const Arguments *a, local SHARED_TYPE *shared)`. The struct
`Arguments` is written here, from the names and the kinds of the values that Python gives:

    an int, a float or a NumPy scalar    a->name, as a long, a double, or that type
    a small NumPy array                  a->name.of[k], passed by value
    a Stored                             a->name[k]
    a Spread                             name_at(a, j, i)

No value is ever part of the text, so cases of one kind share a program.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pyopencl as cl

from sgmpi.backends.opencl.device import Device, Stored

# The compiler must not fuse on its own: each copy of an unrolled stage has to round alike.
# And it must really inline, or the structs that functions share would leave the registers.
PREAMBLE = """#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#pragma OPENCL FP_CONTRACT OFF
#undef inline
#define inline __attribute__((always_inline))
"""
_TYPES = {"float64": "double", "float32": "float", "int64": "long", "int32": "int"}


class Spread(NamedTuple):
    """A coefficient, which at the node [j, i] is values[first + j down + i along].

    `values` may also be one number for all nodes. With `is_fixed` that number is written into the
    text, so that a factor of 1 or a term of -0.0 costs nothing. HAS_name is then 0.
    """

    values: Any
    first: int = 0
    down: int = 0
    along: int = 0
    is_fixed: bool = False


ONE, NOTHING = Spread(1.0, is_fixed=True), Spread(-0.0, is_fixed=True)


@cache
def source_of(name: str) -> str:
    """Return the text of a file of kernels/."""
    return (files(__package__) / "kernels" / f"{name}.cl").read_text("utf-8")


class Launch:
    """`parts` are texts that follow the struct, and `defines` are macros that come before it."""

    def __init__(
        self,
        device: Device,
        parts: Sequence[str],
        groups: int,
        arguments: Mapping[str, Any],
        defines: Mapping[str, int | str] | None = None,
    ) -> None:
        macros: dict[str, int | str] = {"GROUP": device.group, "SHARED_TYPE": "double", "SHARED": 1}
        macros |= defines or {}
        self._device, self._size, self.groups = device, int(macros["GROUP"]), groups
        flat = [pair for name, value in arguments.items() for pair in _flattened(name, value)]
        self._places = {name: place for place, (name, _) in enumerate(flat)}
        self.arguments: dict[str, Any] = {}
        """As they were last set."""
        self._arrays: dict[int, list[Any]] = {}
        program = device.program(_text(macros, arguments, flat, parts))
        self._kernel = device.attempt(cl.Kernel, program, "entry")
        self.set(**arguments)

    def set(self, **arguments: Any) -> None:
        """Replace arguments by others of the same kind. An array by value must be a new object."""
        for name, given in arguments.items():
            if self._kernel is None or self.arguments.get(name) is given:
                continue
            self.arguments[name] = given
            for part, value in _flattened(name, given):
                if isinstance(value, Stored):
                    self._arrays[self._places[part]] = [value, None]
                else:
                    self._device.attempt(self._kernel.set_arg, self._places[part], value.tobytes())

    def __call__(self, first: int = 0, stop: int | None = None) -> None:
        """Queue these of its groups, by default all."""
        stop = self.groups if stop is None else stop
        if stop > first:
            self._device.launches += 1
            self._device.attempt(self._queue, first, stop)

    def _queue(self, first: int, stop: int) -> None:
        kernel, size = self._kernel, self._size
        for place, bound in self._arrays.items():
            if bound[0].buffer is not bound[1]:
                bound[1] = bound[0].buffer
                kernel.set_arg(place, bound[1])
        items, offset = ((stop - first) * size,), (first * size,) if first else None
        cl.enqueue_nd_range_kernel(self._device.queue, kernel, items, (size,), offset)


def over_list(
    device: Device,
    parts: Sequence[str],
    count: int,
    arguments: Mapping[str, Any],
    defines: Mapping[str, int | str] | None = None,
) -> Launch:
    """Return a Launch with `count` items, for a file that defines `at_item(a, k)`."""
    groups, arguments = -(-count // device.group), {**arguments, "count": count}
    return Launch(device, [*parts, source_of("over_list")], groups, arguments, defines)


def _flattened(name: str, value: Any) -> list[tuple[str, Any]]:
    """Return the kernel's parameters for one argument."""
    if not isinstance(value, Spread):
        kinds: dict[type, Any] = {int: np.int64, bool: np.int64, float: np.float64}
        return [(name, kinds[type(value)](value) if type(value) in kinds else value)]
    if not isinstance(value.values, Stored):
        return [] if value.is_fixed else _flattened(name, value.values)
    steps = [(f"{name}_down", np.int32(value.down)), (f"{name}_along", np.int32(value.along))]
    return [(name, value.values), (f"{name}_first", np.int64(value.first)), *steps]


def _text(
    macros: Mapping[str, int | str],
    arguments: Mapping[str, Any],
    flat: Sequence[tuple[str, Any]],
    parts: Sequence[str],
) -> str:
    lines = [PREAMBLE, *(f"#define {name} {value}" for name, value in macros.items())]
    members, parameters = [], []
    for name, value in flat:
        kind = _TYPES[value.dtype.name]
        if isinstance(value, np.ndarray):
            lines.append(f"typedef struct {{ {kind} of[{value.size}]; }} {name}_values;")
            kind = f"{name}_values"
        is_array = isinstance(value, Stored)
        members.append(f"global {kind} *{name};" if is_array else f"{kind} {name};")
        parameters.append(f"global {kind} *restrict {name}" if is_array else f"{kind} {name}")
    lines.append(f"typedef struct {{ {' '.join(members)} }} Arguments;")
    lines += [_reader(name, value) for name, value in arguments.items() if type(value) is Spread]
    entry = (
        "kernel __attribute__((reqd_work_group_size(GROUP, 1, 1)))\n"
        f"void entry({', '.join(parameters)}) {{\n"
        "    local SHARED_TYPE shared[SHARED];\n"
        f"    const Arguments given = {{{', '.join(name for name, _ in flat)}}};\n"
        "    run(&given, shared);\n}\n"
    )
    return "\n".join([*lines, *parts, entry])


def _reader(name: str, spread: Spread) -> str:
    value = repr(spread.values) if spread.is_fixed else f"(a)->{name}"
    if isinstance(spread.values, Stored):
        value += f"[(a)->{name}_first + (long)(j) * (a)->{name}_down + (i) * (a)->{name}_along]"
    return f"#define HAS_{name} {int(not spread.is_fixed)}\n#define {name}_at(a, j, i) ({value})"
