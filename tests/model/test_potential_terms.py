"""A further term c V(u) is one line in the table, and then acts everywhere.

These tests cannot add a key to the case, so β serves as the strength of their term too.
"""

import numpy as np
import pytest
from solving import box, solve

import sgmpi
from sgmpi.model.potential_terms import TERMS

KINDS = ["implicit", "explicit"]


def case_of(kind, dt=0.01, **equation):
    return box(
        (12,),
        dt,
        0.4,
        {"left": {"u": "1 + sin(3*t)"}, "right": {"du_dn": 0.2}},
        equation=equation,
        initial={"u": "cos(2*x)", "v": 3},
        scheme={"kind": kind},
        measure={"total": {"integral": "energy_density"}},
    )


@pytest.mark.parametrize("kind", KINDS)
def test_it_acts_as_part_of_the_potential_would(kind, monkeypatch):
    expected = solve(case_of(kind, beta=0.7, potential="1 - cos(u) + 0.7*u^2/2"), "auto")
    monkeypatch.setitem(TERMS, "beta", "u^2/2")
    found = solve(case_of(kind, beta=0.7), "auto")
    assert np.abs(found.u - expected.u).max() < 1e-10
    for name in ("energy", "work", "total"):
        assert found.last[name] == pytest.approx(expected.last[name], rel=1e-10)


def test_the_budget_closes_with_a_strength_that_changes(monkeypatch):
    monkeypatch.setitem(TERMS, "beta", "u^2/2")
    beta = "(1 + x)*(1 + sin(5*t))"
    assert solve(case_of("implicit", beta=beta), "auto").budget_error < 1e-12
    coarse, fine = (solve(case_of("explicit", dt, beta=beta), "auto") for dt in (0.01, 0.005))
    assert coarse.budget_error / fine.budget_error == pytest.approx(4, rel=0.1)


def test_it_counts_toward_the_explicit_limit(monkeypatch):
    monkeypatch.setitem(TERMS, "beta", "u^2/2")
    with pytest.raises(sgmpi.CaseError, match="stability limit"):
        solve(case_of("explicit", beta=1e5), "auto")
