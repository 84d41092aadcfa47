"""The coefficient phi of a stored run, which the results file holds only as part of its case."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgmpi.case import Array, ArrayFile
from sgmpi.errors import CaseError
from sgmpi.inputs.block import Inputs
from sgmpi.output.digest import combine
from sgmpi.output.results import StoredRun


class SavedPhi:
    """phi at the saved nodes, one band of saved rows at a time."""

    def __init__(self, run: StoredRun, bands: Sequence[tuple[int, int]]) -> None:
        """Fails unless phi is still what the run used. `bands` cover all saved rows."""
        self._case, phi = run.case, run.case.equation.phi
        try:
            digests = combine(self._evaluate(*band) for band in bands)
        except CaseError as error:
            raise CaseError(f"the energy density needs phi. {error}") from None
        if isinstance(phi, ArrayFile) and digests[phi.key] != run.identity.input_digests[phi.key]:
            raise CaseError(
                f"the energy density needs phi, but {phi.path} has changed since the run. "
                "Put the old file back, or choose another --kind"
            )

    def band(self, start: int, stop: int) -> Array:
        if self._band != (start, stop):
            self._evaluate(start, stop)
        return self._values

    def _evaluate(self, start: int, stop: int) -> dict[str, int]:
        """Keeps the values, and returns the band's share of an array's checksum."""
        case, stride = self._case, self._case.output.stride
        rows = slice(start * stride, min(stop * stride, case.y.nodes))
        inputs = Inputs(case, (rows, slice(0, case.x.nodes)))
        values = np.atleast_2d(inputs.bind(case.equation.phi)(0.0))
        self._values: Array = values[::stride, ::stride]
        self._band: tuple[int, int] = (start, stop)
        return inputs.digests
