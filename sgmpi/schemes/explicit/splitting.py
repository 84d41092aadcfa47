"""The explicit schemes' coefficients, their longest steps, and the depth of their passes."""

from __future__ import annotations

import math

from sgmpi.case import Case
from sgmpi.errors import CaseError
from sgmpi.model.medium import Bounds

# Order 2 is Verlet's. Order 4 is SRKN₆ᵇ of Blanes and Moan, J. Comput. Appl. Math. 142 (2002).
_B = (0.0829844064174052, 0.396309801498368, -0.0390563049223486)
_A = (0.245298957184271, 0.604872665711080)
KICKS = {2: (0.5, 0.5), 4: (*_B, 1 - 2 * sum(_B), *_B[::-1])}
DRIFTS = {2: (1.0,), 4: (*_A, 0.5 - sum(_A), 0.5 - sum(_A), *_A[::-1])}
STABLE_BELOW = {2: 2.0, 4: 3.1}
"""ω dt, for the highest frequency ω."""

_MOST_STAGES = 6
"""In a pass. More would only widen the halo."""
_CACHED_NODES = 50_000
"""u and v of so many nodes fit into a core's own cache, of about 1 MB."""
_OVERLAP = 0.006
"""The halo that is stepped too, as a share of a large block's side."""
_FOR_MESSAGES = 8
"""The same in layers, for a small block on several ranks. There the messages cost most."""


def stages_for(width: int, height: int, reach: int, alone: bool, layers: int = 1) -> int:
    """How many stages best share one pass over a block, and one exchange. `height` is 1 in 1D."""
    narrowest = width if height == 1 else min(width, height)
    is_cached = width * height * layers < _CACHED_NODES
    spare = _FOR_MESSAGES * (not alone) if is_cached else _OVERLAP * narrowest
    return max(1, min(_MOST_STAGES, 1 + int(spare / reach), narrowest // reach))


def greatest_force(case: Case, bounds: Bounds) -> float:
    """The |φ V''|/m up to which the case's dt is stable."""
    return (STABLE_BELOW[case.scheme.time_order] / case.dt) ** 2 - bounds.waves


def check_stability(case: Case, bounds: Bounds) -> None:
    scheme, omega = case.scheme, math.sqrt(bounds.waves + bounds.force)
    if omega * case.dt >= STABLE_BELOW[scheme.time_order]:
        limit = STABLE_BELOW[scheme.time_order] / omega
        unit = 10.0 ** (math.floor(math.log10(limit)) - 3)
        raise CaseError(
            f"time.dt = {case.dt:.6g} is beyond the stability limit of {scheme} on this grid. "
            f"The largest that works is {(math.ceil(limit / unit - 1e-6) - 1) * unit:.4g}; "
            "--scheme implicit has no such limit"
        )
