"""What a scheme cannot do, or does at a lower order than its name says."""

from __future__ import annotations

import math
from dataclasses import replace

from sgmpi.case.basics import ArrayFile, Side
from sgmpi.case.checked import Case
from sgmpi.errors import CaseError


def check_scheme(case: Case) -> None:
    """Refuse what needs another scheme, and name the nearest one that takes all of the case."""
    scheme, equation = case.scheme, case.equation
    has_sigma = equation.sigma > 0
    needs: dict[str, tuple[object, dict[str, bool]]] = {
        "kind": ("implicit", {"equation.sigma": has_sigma}),
        "time_order": (2, {"equation.sigma": has_sigma, "noise": equation.temperature > 0}),
    }
    causes, works = [], scheme
    for key, (value, features) in needs.items():
        if getattr(scheme, key) != value and any(features.values()):
            causes += [name for name, is_used in features.items() if is_used]
            works = replace(works, **{key: value})  # type: ignore[arg-type]
    if causes:
        raise CaseError(
            f"the scheme {scheme} does not take {' or '.join(dict.fromkeys(causes))}. "
            f"Use --scheme {works}."
        )
    if (cells := min(case.domain.cells)) < scheme.reach:
        raise CaseError(
            f"scheme.space_order = {scheme.space_order} needs {scheme.reach} cells along each "
            f"axis, but one has {cells}. Use more cells, or an order of at most {2 * cells}."
        )


def check_damping(case: Case, greatest: float) -> None:
    """Time order 4 takes part of each step backward, and there damping amplifies."""
    if case.scheme.time_order == 4 and greatest * case.dt > 1:
        raise CaseError(
            f"the scheme {case.scheme} needs beta*dt of at most 1, but it reaches "
            f"{greatest * case.dt:.4g}. Use a shorter time.dt, or "
            f"--scheme {replace(case.scheme, time_order=2)}."
        )


def order_notes(case: Case) -> list[str]:
    if case.scheme.space_order == 2:
        return []
    rough = [name for name, side in case.sides.items() if not _is_mirror(side, case)]
    if not rough:
        return []
    return [
        f"the data on the {' and '.join(rough)} side{'s' * (len(rough) > 1)} lower the order in "
        f"space to 2 there, and that of the energy to 1. Order {case.scheme.space_order} holds "
        "where the solution is even or odd about a side, as with du_dn = 0 or u = 0."
    ]


def _is_mirror(side: Side, case: Case) -> bool:
    value, forcing = side.value.constant, case.equation.forcing
    if side.kind == "neumann" or value is None:
        return value == 0
    is_uniform = not isinstance(forcing, ArrayFile) and not forcing.uses & {"x", "y"}
    is_pushed = is_uniform and getattr(forcing, "constant", None) != 0
    return abs(math.sin(value)) < 1e-9 and not is_pushed
