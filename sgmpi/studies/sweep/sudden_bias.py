"""Finding out whether a threshold is that of a bias which is switched on at once.

Without --carry, each trial applies its whole bias to the initial state. An underdamped junction
then overshoots, and is thrown out of a state that exists. One further trial shows it: from where
the last trial that held came to rest, it applies a bias a little beyond the one that switched.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from sgmpi.studies.sweep.drives import jumping_drive
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.search import Bracket

_BIASES = ("equation.forcing", "boundary.")
_MARGIN, _MARGIN_WITH_NOISE = 0.02, 0.1
"""How far beyond the bracket the trial goes, relative to its value. Noise blurs a threshold."""


class Check(NamedTuple):
    value: float
    keeps_time: bool
    """Whether the clock runs on, since a drive would otherwise jump."""

    def warning(self, name: str) -> str:
        return (
            f"the sudden bias of each trial throws the junction out early: {name} = "
            f"{self.value:.4g} holds if it is approached from the last value that held. "
            f"Add --carry{' --keep-time' * self.keeps_time}, which approaches it in small steps"
        )


def may_check(plan: Plan, point: int) -> bool:
    """Return whether the search is for a bias, and --carry would be allowed but is not given."""
    if plan.carry or plan.is_released:
        return False
    first, last = (plan.case_of(point, end) for end in plan.walked.values)
    is_bias = any(key.startswith(_BIASES) for key in plan.walked.keys_in(first))
    return is_bias and (first.x, first.y, first.shape) == (last.x, last.y, last.shape)


def check_of(plan: Plan, point: int, found: Bracket) -> Check | None:
    """Return the further trial, or None if the search has failed."""
    (holds_at, switches_at), ends = found, plan.walked.values
    if holds_at is None or switches_at is None:
        return None
    case = plan.case_of(point, switches_at)
    margin = (_MARGIN_WITH_NOISE if case.is_noisy else _MARGIN) * abs(switches_at)
    value = switches_at + math.copysign(margin, switches_at - holds_at)
    value = min(max(value, min(ends)), max(ends))
    return Check(value, jumping_drive(case) is not None)
