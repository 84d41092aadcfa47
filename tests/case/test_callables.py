import numpy as np
import pytest

from sgmpi.case import case_from_toml, case_to_toml, differences, has_callables, load_case
from sgmpi.errors import CaseError

X = np.linspace(-3, 3, 7)[None, :]
Y = np.linspace(0, 2, 5)[:, None]


def drive(x, y, t):
    return x + 10 * y + 100 * t


def test_a_function_stands_for_a_formula_or_a_parameter(formula):
    for expression in (formula(drive), formula("f + 0", f=drive)):
        assert expression.uses == {"x", "y", "t"}
        assert expression.constant is None
        assert np.array_equal(expression.bind(X, Y)(2.0), drive(X, Y, 2))


@pytest.mark.parametrize("given", [drive, "f"])
def test_a_function_gets_t_zero_where_time_is_not_allowed(tables, given):
    case = load_case({**tables, "parameters": {"f": drive}}, {"equation.alpha": given})
    assert case.equation.alpha.uses == {"x", "y"}
    assert np.array_equal(case.equation.alpha.bind(X, Y)(2.0), drive(X, Y, 0))


@pytest.mark.parametrize(
    ("function", "follows"),
    [
        (drive, True),
        (lambda x, y, t: (lambda: t)(), True),
        (lambda *point: point[2], True),
        (lambda x, y, t: np.random.default_rng().random(), False),
    ],
)
def test_a_function_for_phi_follows_t_if_it_can_read_it(tables, function, follows):
    assert ("t" in load_case(tables, {"equation.phi": function}).equation.phi.uses) == follows


def test_a_function_is_not_called_without_points(formula):
    assert formula(lambda x, y, t: x.max()).bind(np.empty(0), np.empty(0))(0).shape == (0,)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, y, t: 1 / 0, "ZeroDivisionError"),
        (lambda x, y: x, r"f\(x, y, t\)"),
        (lambda x, y, t: x.fill(0), "read-only"),
        (lambda x, y, t: np.zeros((7, 5)), r"shape \(7, 5\)"),
        (lambda x, y, t: np.zeros(7), r"shape \(7,\)"),
        (lambda x, y, t: None, "NoneType"),
        (lambda x, y, t: 1j * x, "complex"),
        (lambda x, y, t: 1 / x, "not finite.*x = 0"),
    ],
)
def test_a_bad_function_names_its_key(formula, function, message):
    with pytest.raises(CaseError, match=rf"equation\.forcing: .*{message}"):
        formula(function).bind(X, Y)(0.0)


def test_a_constant_cannot_be_a_function(tables):
    with pytest.raises(CaseError, match=r"time\.dt: .*constant"):
        load_case(tables, {"time.dt": drive})


def test_a_stored_function_can_be_listed_but_not_run(tables, tmp_path):
    case = load_case(tables, {"boundary.left.u": drive})
    text = case_to_toml(case)
    stored = case_from_toml(text, "stored")
    assert has_callables(case) and has_callables(stored)
    assert not has_callables(load_case(tables))
    assert case_to_toml(stored) == text
    assert differences(case, load_case(case)) == []
    assert len(differences(stored, case)) == 1

    (tmp_path / "stored.toml").write_text(text)
    message = r"boundary\.left\.u: this was the Python function drive"
    with pytest.raises(CaseError, match=message):
        stored.sides["left"].value.bind(X, Y)(0.0)
    with pytest.raises(CaseError, match=message):
        load_case(tmp_path / "stored.toml")
    assert not has_callables(load_case(stored, {"boundary.left.u": 0}))
