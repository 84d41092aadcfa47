"""Replacing u or v in the middle of a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sgmpi.case.held_arrays import unmasked
from sgmpi.case.measures import FIELDS, Reader
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.machine.parallel import together
from sgmpi.model.state import WORK
from sgmpi.running.integrator import Integrator


def set_fields(run: Integrator, given: Mapping[str, Any]) -> None:
    """What is None stays. The state is untouched if this raises. Collective."""
    comm, grid, state = run.comm, run.grid, run.state
    given = _agreed(run, given)
    energy, before, fields = run.row()["energy"], state.snapshot().copy(), run.series.fields
    is_free, changed = run.model.is_free(), dict(before.fields)
    with together(comm):
        for name, value in given.items():
            if isinstance(value, np.ndarray | list | tuple):
                values = _block_of(run, name, value)
            else:
                value = float(value) if isinstance(value, Real) else value
                values = fields.evaluate(
                    Reader(run.case).formula(f"set({name})", value, FIELDS).program
                )
            if (is_bad := is_free & ~np.isfinite(values)).any():
                *layer, j, i = np.argwhere(np.broadcast_to(is_bad, grid.shape))[0]
                place = f"x = {grid.x.coordinates[i]:.6g}, y = {grid.y.coordinates[j]:.6g}"
                place += f", layer = {layer[0]}" if layer else ""
                raise CaseError(f"set({name}): the value at {place} is not finite")
            changed[name] = np.where(is_free, values, changed[name])
    run.scheme.start(replace(before, fields=changed, history={}))
    try:
        work = run.row()["energy"] - energy
    except SgmpiError:
        run.scheme.start(before)
        raise
    state.budget[WORK] += work * (comm.rank == 0)


def _agreed(run: Integrator, given: Mapping[str, Any]) -> dict[str, Any]:
    """An array may come from rank 0 alone, as `gather` leaves it."""
    agreed = {}
    for name, value in given.items():
        has, is_array = zip(
            *run.comm.allgather((value is not None, isinstance(value, np.ndarray))), strict=True
        )
        if any(has) and not all(has) and not is_array[0]:
            raise CaseError(f"set({name}): give it on every rank, or as an array on rank 0")
        if any(has):
            agreed[name] = value if all(has) else run.comm.bcast(value)
    if not agreed:
        raise CaseError('set needs u, v or both, as in set(v="0.1*x")')
    return agreed


def _block_of(run: Integrator, name: str, given: Any) -> Any:
    case = run.case
    shape = case.shape
    try:
        array = unmasked(given)
    except ValueError:
        raise CaseError(f"set({name}): the rows differ in length") from None
    if array.dtype.kind not in "biuf":
        raise CaseError(f"set({name}): the values are of type {array.dtype}. Give real numbers")
    line = (*shape[:-2], *shape[-case.dimensions :])
    if array.shape not in (shape, line, shape[-2:], shape[-case.dimensions :]):
        raise CaseError(
            f"set({name}): the array has the shape {array.shape}, but the whole grid has {shape}, "
            f"in the order [{'layer, ' * bool(case.stack)}y, x]"
        )
    return array.reshape(-1, *shape[-2:])[(slice(None) if case.stack else 0, *run.grid.block)]
