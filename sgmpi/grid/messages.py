"""Messages between ranks, sent from compiled code so that a step need not return to Python."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.grid.layout import Indices
from sgmpi.jit.compiling import kernel
from sgmpi.jit.foreign import address_of, call, read_clock
from sgmpi.jit.tasks import Task
from sgmpi.machine.parallel import Comm

_UNITS = {4: MPI.FLOAT, 8: MPI.DOUBLE}


class _Broadcast(NamedTuple):
    halves: tuple[int, int]
    """The addresses of PetscSFBcastBegin and PetscSFBcastEnd."""
    forest: int
    unit: int
    replace: int
    fields: Indices
    """Their addresses."""
    clock: int
    meter: Any


def sending_ghosts(forest: Any, fields: Sequence[NDArray[Any]], meter: Any) -> Task:
    """Return a Task that copies the roots of a PETSc star forest to its leaves, in each field."""
    arguments = _Broadcast(
        halves=(address_of(PETSc, "PetscSFBcastBegin"), address_of(PETSc, "PetscSFBcastEnd")),
        forest=forest.handle,
        unit=MPI._handleof(_UNITS[fields[0].itemsize]),
        replace=MPI._handleof(MPI.REPLACE),
        fields=np.array([field.ctypes.data for field in fields], np.int64),
        clock=address_of(MPI, "MPI_Wtime"),
        meter=meter,
    )
    return Task(_broadcast, arguments, keep=fields)


@kernel
def _broadcast(a: _Broadcast) -> None:
    began = read_clock(a.clock)
    for half in a.halves:
        for k in range(a.fields.size):
            call(half, (a.forest, a.unit, a.fields[k], a.fields[k], a.replace))
    a.meter[0].exchange_seconds += read_clock(a.clock) - began


class _Sum(NamedTuple):
    allreduce: int
    words: tuple[int, ...]
    clock: int
    meter: Any


def summing(comm: Comm, sums: Array, meter: Any, operation: MPI.Op = MPI.SUM) -> Task:
    """Return a Task that adds up the array over the ranks, or reduces it otherwise, in place."""
    # MPICH's handle of a split communicator is negative, and mpi4py gives it without its sign.
    handles = (ctypes.c_int64(MPI._handleof(h)).value for h in (MPI.DOUBLE, operation, comm))
    words = (int(MPI.IN_PLACE), sums.ctypes.data, sums.size, *handles)
    arguments = _Sum(address_of(MPI, "MPI_Allreduce"), words, address_of(MPI, "MPI_Wtime"), meter)
    return Task(_add_up, arguments, keep=sums)


@kernel
def _add_up(a: _Sum) -> None:
    began = read_clock(a.clock)
    call(a.allreduce, a.words)
    a.meter[0].reduction_seconds += read_clock(a.clock) - began
