"""Calling the C functions of MPI and PETSc from compiled code."""

from __future__ import annotations

import ctypes
from functools import cache
from types import ModuleType
from typing import Any

from llvmlite import ir
from numba import types

from sgmpi.jit.tasks import KernelError
from sgmpi.jit.vectors import intrinsic


@cache
def address_of(extension: ModuleType, name: str) -> int:
    """Return the address of a C function, in the library to which this extension module links."""
    return ctypes.cast(ctypes.CDLL(extension.__file__)[name], ctypes.c_void_p).value or 0


@intrinsic
def call(typing: Any, address: Any, words: Any) -> Any:
    """Call a function of pointers and integers. The kernel fails if that returns an error code."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = [builder.extract_value(arguments[1], k) for k in range(len(words))]
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        code = builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
        with builder.if_then(builder.icmp_signed("!=", code, code.type(0)), likely=False):
            context.call_conv.return_user_exc(builder, KernelError, ())

    return types.void(address, words), build


@intrinsic
def read_clock(typing: Any, address: Any) -> Any:
    """Call a function that takes nothing and returns a double, such as MPI_Wtime."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [])

    return types.float64(address), build
