"""Whether the terms that change in time would jump, when the clock is set back to its start."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from sgmpi.case import Array, Axis, Case
from sgmpi.errors import CaseError

_MOMENTS = np.array([0.5, 3.5, 10.5])
"""In steps after either time. A drive may have the same value at both, but not the same slope."""


def jumping_drive(case: Case) -> str | None:
    """The key of a term that goes on otherwise from the run's end than from its start."""
    ends = [case.steps, case.steps - 1] if case.time.stop_when else [case.steps]
    for term in case.changing_terms:
        x, y = _sampled(case.x), _sampled(case.y)
        with suppress(CaseError):  # The run itself reports a value that is not finite.
            at = term.bind_times(x[None, :], y[:, None])
            first, *later = (at(case.time_at(step + _MOMENTS)) for step in (0, *ends))
            if np.abs(later - first).max() > 1e-6 * np.abs([first, *later]).max():
                return term.key
    return None


def _sampled(axis: Axis) -> Array:
    return axis.coordinates(np.linspace(0, axis.nodes - 1, 33).astype(int))
