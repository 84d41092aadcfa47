"""Which cases a GPU takes, and what they need there. This imports no OpenCL."""

from __future__ import annotations

from sgmpi.case import Case, Material, constant, uses
from sgmpi.errors import CaseError
from sgmpi.inputs.materials import has_conductances
from sgmpi.model.potential_terms import TERMS
from sgmpi.schemes.implicit.matrix import DEEPEST_HALO

_MOST_STAGES = {1: 6, 2: 4, 3: 3, 4: 3}
"""In a pass, by the stencil's reach. With more, a work-item runs out of registers."""
_STAGES_WITH_SUMS = 4
"""The budget's sums take registers too."""

_FIELDS = {"explicit": 4, "implicit": 7}
"""Of doubles. Explicit: u and v twice. Implicit: u, v, d, b, r and the sweeps' four of floats."""


def check_case(case: Case) -> None:
    """Refuse a case that only the CPU takes."""
    reasons = {
        "a stack": bool(case.stack),
        "equation.sigma": case.equation.sigma != 0,
        "a capacitance on a side": bool(case.charges),
    }
    reasons |= {
        f"a Python function of t, as in {t.key}": t.calls_python for t in case.changing_terms
    }
    if found := [reason for reason, is_there in reasons.items() if is_there]:
        raise CaseError(f"a GPU does not take {found[0]}. Use --device cpu")


def margins_on_a_device(case: Case) -> tuple[int, int]:
    """Return the layers of ghosts of the fields, and of the Medium.

    Each stage or sweep of a pass spoils as many as the stencil's reach.
    """
    reach = case.scheme.reach
    if case.scheme.kind == "explicit":
        return (margin := reach * _stages_per_pass(case)), margin
    margin = reach * _MOST_STAGES[reach]
    return margin, max(margin, DEEPEST_HALO[2] * has_conductances(case))


def bytes_needed(case: Case, width: int, height: int) -> tuple[int, int]:
    """Return about what a block takes on the device, and the size of one of its fields."""
    equation, margin, is_explicit = (
        case.equation,
        margins_on_a_device(case)[0],
        case.scheme.kind == "explicit",
    )
    field = 8 * (width + 2 * max(8, margin) + 16) * (height + 2 * margin * (case.dimensions - 1))
    is_shaped = case.domain.region is not None or case.domain.width is not None

    def is_whole(term: Material) -> bool:
        return "xy"[case.dimensions - 1] in uses(term) or (is_shaped and term != 0)

    copies = {"forcing": 1, "temperature": 1, "inertia": 3, "beta": 2, **dict.fromkeys(TERMS, 1)}
    if is_explicit and case.scheme.time_order == 4:
        copies["beta"] = 6
    terms = [(getattr(equation, key), count) for key, count in copies.items()]
    terms += [(part, 1) for part in equation.potential.parts] if equation.potential else []
    # A term that changes has its steady parts, and what follows from it.
    count = sum(n + 4 * ("t" in uses(term)) for term, n in terms if is_whole(term))
    count += (2 + (not is_explicit)) * has_conductances(case)
    count += any(value.constant != 0 for value in case.boundary_data)
    count += (copies["beta"] + 3) * bool(case.loads) + case.is_noisy * (not is_explicit)
    return (_FIELDS[case.scheme.kind] + count) * field, field


def _stages_per_pass(case: Case) -> int:
    """More than one needs ghosts that can be stepped to the very values of their owners."""
    has_walls = any(side.kind == "dirichlet" for side in case.sides.values())
    if case.is_eventful or case.x.jump or case.y.jump or (has_walls and case.scheme.reach > 1):
        return 1
    terms = case.equation.beta, case.equation.forcing, *case.boundary_data
    most, has_sums = _MOST_STAGES[case.scheme.reach], any(constant(term) != 0 for term in terms)
    return min(most, _STAGES_WITH_SUMS) if has_sums or case.loads else most
