"""The coefficients of a stored run's energy, which the results file holds only as its case."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sgmpi.case import Array, ArrayFile, Case, uses
from sgmpi.errors import CaseError
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.shape import shape_of
from sgmpi.model.potential_arrays import potential_at
from sgmpi.model.potential_terms import potentials_of
from sgmpi.output.digest import combine
from sgmpi.output.layout import saved_nodes
from sgmpi.output.results import StoredRun

Part = tuple[slice, slice]
"""Some rows and columns."""

_NODES_AT_ONCE = 1_000_000


class SavedMaterials:
    """The inertia, α, φ and V's parts at the saved nodes, one part of a frame at a time."""

    def __init__(self, run: StoredRun, first: Part) -> None:
        """Fails unless they are still what the run used. Formulas are tried in the `first` part."""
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
                digests = combine(self._digests(field, first))
            except CaseError as error:
                raise CaseError(f"the energy density needs {name}. {error}") from None
            if (
                isinstance(field, ArrayFile)
                and digests[field.key] != run.identity.input_digests[field.key]
            ):
                raise CaseError(
                    f"the energy density needs {name}, but {field.path} has changed since the run. "
                    "Put the old file back, or choose another --kind"
                )

    def band(self, part: Part, time: float) -> dict[str, Any]:
        """Return the coefficients in this part of a frame, by their keys."""
        changes = any("t" in uses(field) for field in self._fields.values())
        key = part, time * changes
        if self._kept[0] != key:
            inputs, fields = _inputs(self._case, part), self._fields.items()
            values = {name: _at_saved_nodes(inputs, field, time) for name, field in fields}
            self._kept = key, values
        return self._kept[1]

    def coupled(self, slopes: Array) -> Array:
        """Return M⁻¹ times slopes that are indexed [layer, y, x]. Without a stack, M is 1."""
        if self._case.stack is None:
            return slopes
        from sgmpi.model.coupling import factors_of, mixed

        flat = mixed(factors_of(self._case.stack), slopes.reshape(len(slopes), -1).copy())
        return flat.reshape(slopes.shape)

    def potential_energy(self, band: dict[str, Any], u: Array) -> Any:
        """Return Σ c V(u), with the strengths c of this band."""
        return sum(
            band[key] * potential_at(potential, u, [band[name] for name in self._parts[key]])
            for key, potential in self._potentials.items()
        )

    def _digests(self, field: Any, first: Part) -> Iterator[dict[str, int]]:
        """Yield the shares of an array's checksum, which covers the whole grid."""
        case = self._case
        if not isinstance(field, ArrayFile):
            _lenient(_inputs(case, first), field, case.time.start)
            return
        height = max(1, _NODES_AT_ONCE // (case.layers * case.x.nodes))
        for start in range(0, case.y.nodes, height):
            rows = slice(start, min(start + height, case.y.nodes))
            inputs = Inputs(case, (rows, slice(0, case.x.nodes)))
            inputs.first(field)
            yield inputs.digests


def phase_shift(case: Case, part: Part) -> Array | None:
    """Return the θ of a potential 1 - cos(u + θ) in this part, indexed [layer, y, x]."""
    potential = case.equation.potential
    if not (potential and potential.is_sine):
        return None
    values = _at_saved_nodes(_inputs(case, part), potential.parts[0], case.time.start)
    return np.broadcast_to(values, (case.layers, *(own.stop - own.start for own in part)))


def _inputs(case: Case, part: Part) -> Inputs:
    nodes = (saved[own] for saved, own in zip(saved_nodes(case), part, strict=True))
    rows, columns = (slice(line[0], line[-1] + 1) for line in nodes)
    return Inputs(case, (rows, columns))


def _at_saved_nodes(inputs: Inputs, field: Any, time: float) -> Array:
    stride = inputs.case.output.stride
    return np.atleast_2d(_lenient(inputs, field, time))[..., ::stride, ::stride]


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
