import numpy as np
import pytest

from sgmpi.case import (
    case_from_toml,
    case_to_toml,
    differences,
    example_names,
    example_text,
    load_case,
    used_parameters,
)
from sgmpi.errors import CaseError

PAPER = {"standing-wave", "energy", "ring"}


@pytest.mark.parametrize("name", example_names())
def test_an_example_is_a_tidy_ordinary_case(name, tmp_path):
    case = load_case(name)
    (tmp_path / f"{name}.toml").write_text(example_text(name))
    assert load_case(tmp_path / f"{name}.toml") == case
    assert example_text(name).startswith("# ")
    assert case.name == name != case.title
    assert case.notes == ()
    assert case.solver.method == ("cg-amg" if name in PAPER else "auto")
    assert used_parameters(case) == set(case.source.get("parameters", {}))
    assert differences(case_from_toml(case_to_toml(case), name), case) == []


@pytest.mark.parametrize("name", ["standing-wave", "line-soliton", "breather"])
def test_exact_solutions_solve_their_equations(name):
    case = load_case(name)
    x, y, t, d = np.array([0.1, 0.3]), np.array([0.2, -0.4]), 0.7, 1e-4

    def u(dx=0.0, dy=0.0, dt=0.0):
        return case.exact.u.bind(x + dx, y + dy)(t + dt)

    u_tt = (u(dt=d) - 2 * u() + u(dt=-d)) / d**2
    laplacian = (u(dx=d) + u(dx=-d) + u(dy=d) + u(dy=-d) - 4 * u()) / d**2
    forcing = case.equation.forcing.bind(x, y)(t)
    assert u_tt - case.equation.alpha * laplacian + np.sin(u()) == pytest.approx(forcing, abs=1e-5)
    assert case.exact.v.bind(x, y)(t) == pytest.approx((u(dt=d) - u(dt=-d)) / (2 * d))


def test_an_unknown_example_suggests_the_nearest():
    with pytest.raises(CaseError, match="Did you mean shapiro"):
        example_text("schapiro")
