"""What a scheme cannot do, or does at a lower order than its name says."""

from __future__ import annotations

import math
from dataclasses import replace

from sgmpi.case.basics import Side, constant, uses
from sgmpi.case.checked import Case
from sgmpi.case.sections import Scheme
from sgmpi.errors import CaseError


def check_scheme(case: Case) -> None:
    """Refuse what needs another scheme, and name the nearest one that takes all of the case."""
    scheme, equation = case.scheme, case.equation
    if scheme == Scheme():
        return
    loads, sigma = case.loads.values(), {"equation.sigma": equation.sigma != 0}
    needs: dict[str, tuple[object, dict[str, bool]]] = {
        "kind": ("implicit", sigma | {"a capacitance": bool(case.charges)}),
        "time_order": (
            2,
            sigma | {"noise": case.is_noisy, "a resistance": any(x.is_resistive for x in loads)},
        ),
        "space_order": (
            2,
            {
                "domain.region": case.domain.region is not None,
                "domain.width": case.domain.width is not None,
                "an alpha or sigma that varies": bool(uses(equation.alpha) | uses(equation.sigma)),
                "a load or a stiffness": bool(loads),
            },
        ),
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


def check_stack(case: Case) -> None:
    """Refuse what has no meaning for coupled layers, whose modes each have a speed of their own."""
    if case.stack is None:
        return
    for name, load in case.loads.items():
        if load.is_absorbing:
            raise CaseError(
                f'boundary.{name}: "absorbing" fits waves of one speed, and a stack has several. '
                "Give {resistance = ...} instead."
            )
    if case.is_noisy and case.equation.sigma != 0:
        raise CaseError(
            "equation.temperature: a stack takes no noise together with equation.sigma. "
            "Set either to 0; noise works with beta and with resistors."
        )


def check_damping(case: Case, greatest: float) -> None:
    """Time order 4 takes part of each step backward, and there damping amplifies."""
    if case.scheme.time_order == 4 and greatest * case.dt > 1:
        raise CaseError(
            f"the scheme {case.scheme} needs beta*dt of at most the inertia, but their ratio is "
            f"{greatest * case.dt:.4g}. Use a shorter time.dt, or "
            f"--scheme {replace(case.scheme, time_order=2)}."
        )


def caveats(case: Case) -> list[str]:
    equation = case.equation
    is_lossless = constant(equation.beta) == 0 and equation.sigma == 0
    if case.is_noisy and is_lossless and not any(x.is_resistive for x in case.loads.values()):
        note = "equation.temperature has no effect, since noise comes with beta or sigma."
        return [note, *_order_notes(case)]
    if case.is_noisy and equation.sigma != 0 and case.scheme.space_order > 2:
        note = (
            "the noise that goes with equation.sigma fits only the five-point stencil, so at space "
            f"order {case.scheme.space_order} the field does not take on equation.temperature. "
            f"Use --scheme {replace(case.scheme, space_order=2)}."
        )
        return [note, *_order_notes(case)]
    return _order_notes(case)


def _order_notes(case: Case) -> list[str]:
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
    is_pushed = uses(forcing) <= {"t"} and constant(forcing) != 0
    return abs(math.sin(value)) < 1e-9 and not is_pushed
