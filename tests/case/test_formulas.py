import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest

from sgmpi.case import load_case
from sgmpi.case.formulas.operations import OPERATIONS
from sgmpi.errors import CaseError

X = np.linspace(-3, 3, 7)[None, :]
Y = np.linspace(0, 2, 5)[:, None]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x^2", 10),
        ("-x^2", -9),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("2^-1*4", 2),
        ("2*-x", -6),
        ("8/4/2", 1),
        ("8 - 4 - 2", 2),
        (".5 + 1. + 1e-1 + 007", 8.6),
        ("1 < x < 2", 0),
        ("1 < x ≤ 3", 1),
        ("(1 < x) < 2", 1),
        ("(x > 0) + (y > 0) - (t > 9)", 2),
        ("not x > 5 and y == 2 or 0", 1),
        ("mod(-1, x)", 2),
        ("max(1, x, y) + min(x, y)", 5),
        ("hypot(1, 2, y)", 3),
        ("atan2(1, 0)", math.pi / 2),
        ("np.arctan(1) + numpy.pi + math.e", 1.25 * math.pi + math.e),
        ("1.5d-1 + 2D0*x", 6.15),
        ("−2×π", -2 * math.pi),
        ("x² + y⁻¹", 9.5),
        ("Sin(PI/2)", 1),
        ("x\n\t+\u00a0t", 3.5),
        ("atan(exp(1000*x))", math.pi / 2),
        ("atan(exp(9000*t))", math.pi / 2),
        ("sech(9000*t) + sech(1000*x)", 0),
        ("where(t > 1, log(t - 1), 7)", 7),
        ("2*x + 2*t", 7),
    ],
)
def test_formulas_mean_what_they_do_in_mathematics(formula, text, expected):
    value = formula(text).bind(np.array([3.0]), np.array([2.0]))(0.5)
    assert value == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("name", ["E", "e", "gamma", "beta", "lambda", "S", "N", "I", "γ", "power"])
def test_a_parameter_has_the_users_value(formula, name):
    assert formula(f"2*{name}", **{name: 5}).constant == 10


def test_parameters_may_come_in_any_order_and_chain_far(formula):
    chain = {f"p{i}": f"p{i + 1} + x" for i in range(3000)}
    assert formula("p0", **chain, p3000=1).bind(X, Y)(0) == pytest.approx(1 + 3000 * X)


@pytest.mark.parametrize(
    ("text", "uses", "shape"),
    [
        ("2", "", ()),
        ("sin(t)", "t", ()),
        ("where(x < 0, 1, 2)", "x", (1, 7)),
        ("y*t", "yt", (5, 1)),
        ("(x > 0)*(y > 0)", "xy", (5, 7)),
    ],
)
def test_a_value_has_the_smallest_shape_that_broadcasts(formula, text, uses, shape):
    expression = formula(text)
    value = expression.bind(X, Y)(1.0)
    assert expression.uses == set(uses)
    assert expression.constant == (None if uses else 2)
    assert np.shape(value) == shape
    assert value.dtype == np.float64 if shape else type(value) is float


def test_a_side_may_have_no_points(formula):
    assert formula("x*t + y").bind(np.empty(0), np.empty(0))(1.0).shape == (0,)


def test_a_result_survives_later_calls(formula):
    at = formula("x*t").bind(X, Y)
    first = at(1.0)
    at(2.0)
    assert np.array_equal(first, X)


def test_a_value_that_is_not_finite_names_the_key_and_the_point(formula):
    r = "hypot(x - 1, y - 0.5)"
    with pytest.raises(CaseError, match=r"equation\.forcing.*x = 1, y = 0\.5\. .*where"):
        formula("sin(r)/r", r=r).bind(X, Y)(0)
    assert formula("where(r > 0, sin(r)/r, 1)", r=r).bind(X, Y)(0)[1, 4] == 1


@pytest.mark.parametrize("text", ["1/(t - 2)", "x/(t - 2)", "(1 - t)^0.5", "min(1, sqrt(1 - t))"])
def test_a_value_that_stops_being_finite_names_the_time(formula, text):
    at = formula(text).bind(X, Y)
    assert np.isfinite(at(0.5)).all()
    with pytest.raises(CaseError, match=r"not finite.*t = 2"):
        at(2.0)


@pytest.mark.parametrize("name", sorted(OPERATIONS.keys() - {"smooth"}))
def test_scalar_and_array_operations_agree(name):
    operation = OPERATIONS[name]
    points = [-math.inf, -1e3, -1.5, -1.0, 0.0, 0.5, 1.0, 2.0, 1e3, math.inf, math.nan]
    columns = [c.ravel() for c in np.meshgrid(*[points] * operation.arity)]
    with np.errstate(all="ignore"):
        expected = operation.array(*columns)
    scalars = [operation.on_floats(row) for row in np.transpose(columns).tolist()]
    assert {type(value) for value in scalars} == {float}
    np.testing.assert_allclose(scalars, expected, rtol=1e-14)


def test_a_formula_costs_only_what_changes(formula, monkeypatch):
    counts = Counter()

    def counted(label, function):
        return lambda *arguments: counts.update([label]) or function(*arguments)

    for name in ("exp", "cos", "sin", "tanh"):
        old = OPERATIONS[name]
        new = old._replace(scalar=counted(name, old.scalar), array=counted(f"{name}[]", old.array))
        monkeypatch.setitem(OPERATIONS, name, new)
    text = "sin(shape*wave) + exp(y + x)*cos(t) + tanh(2)"
    at = formula(text, shape="exp(x + y)", wave="cos(t)").bind(X, Y)
    values = [at(t) for t in range(10)]
    assert counts == {"tanh": 1, "exp[]": 1, "cos[]": 10, "sin[]": 10}
    wave = np.exp(X + Y) * np.cos(9)
    np.testing.assert_allclose(values[9], np.sin(wave) + wave + np.tanh(2))


def test_intermediate_arrays_are_freed(formula):
    x, y = np.zeros((1, 300)), np.zeros((300, 1))
    expression = formula("(" + " + ".join(f"sin(x + y + {k})" for k in range(20)) + ")*t")
    tracemalloc.start()
    at = expression.bind(x, y)
    at(1.0)
    kept, peak = np.array(tracemalloc.get_traced_memory()) / (8 * 300 * 300)
    tracemalloc.stop()
    assert kept < 1.5
    assert peak < 4.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2\*x"),
        ("2(x + 1)", r"write 2\*\("),
        ("x(1 + y)", r"write x\*\("),
        ("0,1", "decimals with a point"),
        ("sin x", r"sin\(\.\.\.\)"),
        ("sin^2(x)", r"Write sin\(x\)\^2\."),
        ("1 - cos**2(2*(x + 1))", r"Write cos\(2\*\(x\+1\)\)\^2\."),
        ("sech²(x)", r"Write sech\(x\)\^2\."),
        ("sin^(3) x", r"Write sin\(x\)\^\(3\)\."),
        ("tan^-1(x)", r"Write atan\(\.\.\.\) for the inverse"),
        ("tan⁻¹(x)", r"Write atan\(\.\.\.\) for the inverse"),
        ("cot(x)", r"Write 1/tan\(z\)\."),
        ("log2(x)", r"Write log\(z\)/log\(2\)\."),
        ("erfi(x)", "erf. That is only a similar name"),
        ("2d", r"write 2\*d"),
        ("sin + 1", "is a function"),
        ("sinn(x)", "Did you mean sin"),
        ("gama", "Did you mean gamma"),
        ("X", "Did you mean x"),
        ("atan2(x)", "takes 2 arguments"),
        ("(x + 1", r"\) is missing"),
        ("x + 1)", "no partner"),
        ("x +", "value is missing"),
        ("x = 1", "=="),
        ("(x > 0) & (y > 0)", "Write and"),
        ("1 if x > 0 else 2", "where"),
        ("", "empty"),
        ("phi.npy", "file = "),
        ("__import__('os')", "unexpected"),
        ("x.__class__", "unexpected"),
        ("9^9^9^9", "not finite"),
        ("1/0", "not finite"),
        pytest.param("1+" * 5000 + "1", "10,000 characters", id="long"),
        pytest.param("(" * 101 + "x" + ")" * 101, "deeper than 100", id="brackets"),
        pytest.param("-" * 5000 + "x", "deeper than 100", id="signs"),
        pytest.param("x^" * 3000 + "x", "deeper than 100", id="powers"),
    ],
)
def test_a_bad_formula_is_explained(formula, text, message):
    with pytest.raises(CaseError, match=rf"^case: equation\.forcing: .*{message}"):
        formula(text, gamma=1)


@pytest.mark.parametrize("text", ["erf^2", "erf^abs(2)", "erf^-(-2)", "erf^2*(1)", "erf^--2"])
def test_a_parameter_with_a_functions_name_takes_a_power(formula, text):
    assert formula(text, erf=3).constant == 9


def test_formulas_at_the_limits_work(formula):
    assert formula("x+" * 4999 + "x").bind(X, Y)(0) == pytest.approx(5000 * X)
    assert formula("1+(" * 100 + "x" + ")" * 100).bind(X, Y)(0) == pytest.approx(100 + X)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "b + 1", "b": "2*a"}, "cycle (a -> b -> a|b -> a -> b)"),
        ({"e": "2*e"}, "cycle e -> e"),
        ({"pi": 3}, "parameters.pi: .*another name"),
        ({"t": 3}, "parameters.t: .*another name"),
        ({"arctan": 3}, "parameters.arctan: .*another name"),
        ({"a-b": 3}, "parameters.a-b: .*letter"),
        ({"unused": "2x"}, "parameters.unused: "),
        ({"a": True}, "parameters.a: true is not a number"),
    ],
)
def test_a_bad_parameter_is_explained(formula, parameters, message):
    with pytest.raises(CaseError, match=message):
        formula("1", **parameters)


def test_t_is_zero_in_initial_data_and_y_is_zero_in_1d(tables):
    line = {"domain.y": None, "domain.cells": 6, "initial.u": "x + cos(t) + exp(y)"}
    u = load_case(tables, line).initial.u
    assert u.uses == {"x"}
    assert u.bind(X, Y)(5.0) == pytest.approx(X + 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("erf(0.5) + erfc(0.5)", 1),
        ("j0(2.404825557695773) + j1(3.8317059702075125) + 1", 1),
        ("coth(1)^2 - csch(1)^2", 1),
        ("sinc(0) + sinc(pi/2)", 1 + 2 / math.pi),
        ("heaviside(0) + heaviside(2) + heaviside(-1)", 1.5),
        ("delta(0.5, 2) + delta(3, 2)", 0.375),
        ("hx + 10*hy", 6),
    ],
)
def test_special_functions_and_the_spacings(formula, text, expected):
    assert formula(text).constant == pytest.approx(expected)


def test_a_parameter_keeps_a_name_that_formulas_gained_later(formula):
    names = {"delta": 2, "erf": 3, "hx": 5, "u": 7, "normal": 11, "late": "hy*hx"}
    assert formula("delta*erf*hx*u*normal*late*delta(0, 1)", **names).constant == 2310 * 2.5


def test_random_fields_depend_on_the_node_the_number_and_the_seed(tables):
    def values(text, seed=0, part=np.s_[:]):
        case = load_case(tables, {"domain.cells": 200, "initial.u": text, "equation.seed": seed})
        return case.initial.u.bind(case.x.coordinates()[None, part], case.y.coordinates()[:, None])(
            0
        )

    first, flat = values("normal(1)"), values("uniform(1)")
    assert np.array_equal(values("normal(1)", part=np.s_[50:]), first[:, 50:])
    assert [first.mean(), first.std(), np.mean(first**4)] == pytest.approx([0, 1, 3], abs=0.1)
    assert 0 < flat.min() < 1e-3 and 0.999 < flat.max() < 1 and abs(flat.mean() - 0.5) < 0.01
    for other in (
        values("normal(2)"),
        values("normal(1)", 1),
        flat,
        np.roll(first, 1, 0),
        first.T[::-1],
    ):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.02
