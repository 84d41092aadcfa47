"""How well energy = energy[0] + work - dissipated holds over the rows of a series."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np


class Budget:
    def __init__(self) -> None:
        self._initial: float | None = None
        self._defect = self._scale = 0.0

    def add(self, row: Mapping[str, Any]) -> None:
        """Take in the next row, or whole columns of rows."""
        energy, work, dissipated = row["energy"], row["work"], row["dissipated"]
        if self._initial is None:
            self._initial = float(np.ravel(energy)[0])
        sizes = [abs(energy - self._initial - work + dissipated)]
        sizes += [abs(work), abs(dissipated), row["energy_scale"]]
        defect, *terms = sizes if isinstance(energy, float) else np.max(sizes, axis=1).tolist()
        self._defect, self._scale = max(self._defect, defect), max(self._scale, *terms)

    def summary(self, final: float) -> dict[str, float | None]:
        """`budget_error` is the largest defect, relative to the largest term."""
        error = self._defect / self._scale if self._scale else 0.0
        return {"initial": self._initial, "final": float(final), "budget_error": error}
