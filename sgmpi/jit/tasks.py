"""A Task is a call that is ready to be made, from Python or from compiled code.

It is either a kernel with its arguments, or a Python function. Compiled code cannot tell which, so
one loop serves every scheme and solver. Each kernel is compiled by itself.
"""

from __future__ import annotations

import ctypes
import struct
import threading
from array import array
from collections.abc import Callable, Generator, Hashable, Iterable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from sgmpi.jit.compiling import kernel, machine_code
from sgmpi.jit.vectors import intrinsic

# numba's calling convention: a status, from places for the result and an exception, and then the
# arguments. Python functions need none of these.
_CALL = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3)
_SERVE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)
_DONE, _DONE_WITHOUT_VALUE, _FAILED = 0, -2, 1

_DOUBLE, _WORD = struct.Struct("d"), struct.Struct("q")

_compiled: dict[Hashable, tuple[int, object]] = {}
_raised = threading.local()


class KernelError(RuntimeError):
    """Compiled code gave up. Its owner knows why, unless it was a failed bounds check."""


class Task:
    """`arguments` is a tuple of numbers, None, C-ordered arrays, Tasks and such tuples.

    Numbers are copied, so what changes between calls must be in an array. `keep` is kept alive,
    for a kernel that knows it only by its address.
    """

    def __init__(self, function: Any, arguments: tuple[Any, ...], keep: object = None) -> None:
        words, kinds = list[int](), [function]
        _pack(arguments, words, kinds)
        key = tuple(kinds)
        if key not in _compiled:
            _compiled[key] = machine_code(function, _type_of(arguments))
        memory = array("q", words)
        self._hold(_compiled[key][0], memory.buffer_info()[0], memory, arguments, keep)

    @classmethod
    def python(cls, action: Callable[[], object]) -> Task:
        """An exception in `action` ends the compiled call, and is raised by the outermost Task."""
        server = _serve(action)
        next(server)
        callback = _SERVE(server.send)
        task = cls.__new__(cls)
        task._hold(ctypes.cast(callback, ctypes.c_void_p).value or 0, 0, callback)
        return task

    @classmethod
    def of_all(cls, tasks: Iterable[Task | None]) -> Task:
        """Return one Task that runs these in order, and skips any None."""
        listed = [task for task in tasks if task]
        return listed[0] if len(listed) == 1 else repeated(listed, np.array([0]), None)

    def __call__(self) -> None:
        if self._call(self._scratch, self._scratch, self.words[1]) in (_DONE, _DONE_WITHOUT_VALUE):
            return
        raise vars(_raised).pop("error", None) or KernelError("a compiled loop failed")

    def _hold(self, code: int, arguments: int, *owners: object) -> None:
        self.words, self._owners = (code, arguments), owners
        self._call, self._scratch = _CALL(code), (ctypes.c_int64 * 2)()


def repeated(tasks: Iterable[Task | None], clock: Any, until: Any) -> Task:
    """Return a Task that runs these and adds 1 to clock[0], until that is until[0].

    Without `until` it runs them once.
    """
    listed = [task for task in tasks if task]
    words = np.array([task.words for task in listed], np.int64).reshape(-1, 2)
    arguments = _Repeat(words, clock, clock if until is None else until, until is None)
    return Task(_repeat, arguments, keep=listed)


@intrinsic
def run(typing: Any, task: Any) -> Any:
    """Run a Task from compiled code. If it fails, so does the caller."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        convention, kinds = context.call_conv, (types.intp,)
        code, memory = (builder.extract_value(arguments[0], k) for k in (0, 1))
        pointer = convention.get_function_type(types.none, kinds).as_pointer()
        function = builder.inttoptr(code, pointer)
        status, _ = convention.call_function(builder, function, types.none, kinds, [memory])
        with builder.if_then(status.is_error, likely=False):
            convention.return_user_exc(builder, KernelError, ())

    return types.void(task), build


class _Repeat(NamedTuple):
    tasks: Any
    clock: Any
    until: Any
    once: bool


@kernel
def _repeat(a: _Repeat) -> None:
    for _ in range(1 if a.once else a.until[0] - a.clock[0]):
        for k in range(a.tasks.shape[0]):
            run((a.tasks[k, 0], a.tasks[k, 1]))
        a.clock[0] += 1


def _serve(action: Callable[[], object]) -> Generator[int, object, None]:
    """A generator resumes inside its `try`, so it also catches what a signal handler raises as
    Python wakes up. ctypes would swallow that at the start of a plain function.
    """
    status = _DONE
    while True:
        try:
            while True:
                yield status
                action()
                status = _DONE
        except GeneratorExit:
            return
        except BaseException as error:
            _raised.error, status = error, _FAILED


def _pack(values: tuple[Any, ...], words: list[Any], kinds: list[Any]) -> None:
    """Lay out a tuple as numba does, in words of 8 bytes, and list what decides its type.

    A sweep of small cases spends a tenth of its time here, hence one flat loop.
    """
    kinds += (type(values), len(values))
    for value in values:
        kind = type(value)
        if kind is np.ndarray:
            assert value.flags.c_contiguous
            words += (0, 0, value.size, value.itemsize, value.ctypes.data)  # No owner, no parent.
            words += value.shape + value.strides
            kinds += (value.dtype, value.ndim)
        elif kind is int or value is None:
            words.append(value or 0)
            kinds.append(kind)
        elif isinstance(value, float):
            words += _WORD.unpack(_DOUBLE.pack(value))
            kinds.append(float)
        elif isinstance(value, tuple):
            _pack(value, words, kinds)
        else:
            words += value.words if kind is Task else (int(value),)
            kinds.append(Task if kind is Task else int)


def _type_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, float):
        return types.float64
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))
    if isinstance(value, Task):
        return types.UniTuple(types.int64, 2)
    return types.none if value is None else types.int64
