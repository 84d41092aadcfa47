"""The coefficients of a stored run's energy, which the results file holds only as its case."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.case import Array, ArrayFile, uses
from sgmpi.errors import CaseError
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.shape import shape_of
from sgmpi.model.potential_arrays import potential_at
from sgmpi.model.potential_terms import potentials_of
from sgmpi.output.digest import combine
from sgmpi.output.results import StoredRun


class SavedMaterials:
    """The inertia, α, φ and V's parts at the saved nodes, one band of saved rows at a time."""

    def __init__(self, run: StoredRun, bands: Sequence[tuple[int, int]]) -> None:
        """Fails unless they are still what the run used. `bands` cover all saved rows."""
        self._case = case = run.case
        self._potentials = potentials_of(case)
        names = ("inertia", "alpha", *self._potentials)
        self._fields = {name: getattr(case.equation, name) for name in names}
        self._parts = {}
        for key, potential in self._potentials.items():
            parts = potential.parts if potential else ()
            self._parts[key] = [f"part {k + 1} of the V of {key}" for k in range(len(parts))]
            self._fields |= zip(self._parts[key], parts, strict=True)
        self._kept: tuple[object, dict[str, Any]] = (None, {})
        for name, field in self._fields.items():
            try:
                digests = combine(self._digests(field, band) for band in bands)
            except CaseError as error:
                raise CaseError(f"the energy density needs {field.key}. {error}") from None
            if (
                isinstance(field, ArrayFile)
                and digests[field.key] != run.identity.input_digests[field.key]
            ):
                raise CaseError(
                    f"the energy density needs {name}, but {field.path} has changed since the run. "
                    "Put the old file back, or choose another --kind"
                )

    def band(self, start: int, stop: int, time: float) -> dict[str, Any]:
        """Return the coefficients in these saved rows, by their keys."""
        changes = any("t" in uses(field) for field in self._fields.values())
        stride, key = self._case.output.stride, (start, time * changes)
        if self._kept[0] != key:
            inputs, values = self._inputs(start, stop), {}
            for name, field in self._fields.items():
                values[name] = np.atleast_2d(_lenient(inputs, field, time))[::stride, ::stride]
            self._kept = key, values
        return self._kept[1]

    def potential_energy(self, band: dict[str, Any], u: Array) -> Any:
        """Return Σ c V(u), with the strengths c of this band."""
        return sum(
            band[key] * potential_at(potential, u, [band[name] for name in self._parts[key]])
            for key, potential in self._potentials.items()
        )

    def _digests(self, field: Any, band: tuple[int, int]) -> dict[str, int]:
        inputs = self._inputs(*band)
        _lenient(inputs, field, self._case.time.start)
        return inputs.digests

    def _inputs(self, start: int, stop: int) -> Inputs:
        case, stride = self._case, self._case.output.stride
        rows = slice(start * stride, min(stop * stride, case.y.nodes))
        return Inputs(case, (rows, slice(0, case.x.nodes)))


def _lenient(inputs: Inputs, field: Any, time: float) -> Any:
    """A formula need not be finite outside a region, which is found only if that comes up."""
    try:
        return inputs.at(field, time)
    except CaseError:
        if inputs.case.domain.region is None or isinstance(field, ArrayFile):
            raise
    inputs.share = shape_of(inputs).cells
    try:
        return inputs.at(field, time)
    finally:
        inputs.share = None
