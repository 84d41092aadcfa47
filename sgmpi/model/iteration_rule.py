"""When the iteration of an implicit step has converged. It takes numbers and Vectors alike."""

from __future__ import annotations

from typing import Any

from sgmpi.jit.compiling import pasted

LEAST_GAIN = 1e-4
"""r must fall by this in each step. A small dt makes the first guess look converged, though its
error repeats in every step."""


@pasted
def passing_norm(tolerance: Any, floor: Any, floor_per_d: Any, norm_d: Any, first: Any) -> Any:
    """Return the ‖r‖ that passes, given ‖d‖ and the step's `first` ‖r‖.

    `tolerance` is for each unit of ‖d‖. The floor is the part of ‖r‖ that rounding leaves.
    """
    return max(floor + floor_per_d * norm_d, min(tolerance * norm_d, LEAST_GAIN * first))
