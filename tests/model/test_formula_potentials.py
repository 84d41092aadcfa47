"""The compiled V, V' and quotient of a formula, against NumPy and quadrature."""

import numpy as np
import pytest
from solving import box

import sgmpi
from sgmpi.case.formulas.operations import FUNCTIONS
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, load, store
from sgmpi.model.potential import Term, mean_restoring_force, potential_energy
from sgmpi.model.potential_arrays import potential_at
from sgmpi.model.potential_tree import tree_of

JUMPY = {"abs", "sign", "floor", "ceil", "heaviside"}
SMOOTH = [
    f"{name}(0.4*u + {1.5 if name == 'acosh' else 0.5})"
    for name, f in FUNCTIONS.items()
    if f.arity == 1 and name not in JUMPY
]
SMOOTH += [
    "u^5 - (u + 3)^-2 + 1/(2 + u)",
    "(2 + u)^2.5",
    "2^u",
    "hypot(u, 1)",
    "atan2(u, 2)",
    "-cos(u) + cos(2*u)/2",
]
KINKED = [f"u*{name}(3*u)" for name in JUMPY] + ["mod(u, 0.3)", "min(u, u^2) + max(u, 0.2)"]
KINKED += ["where(u > 0 and u <= 0.5 or not u != 7, u^2, -u)", "(u < 0.1) + (u >= 0.3) + (u == 9)"]


@kernel
def _evaluate(arguments):
    tree, u, d, values, quotients = arguments
    term = Term(filled(1.0), tree, None)
    for i in range(0, u.size, LANES):
        store(values, i, potential_energy(term, load(u, i)))
        store(quotients, i, mean_restoring_force(term, load(u, i), load(d, i), False)[0])


def compiled(text, u, d):
    formula = sgmpi.load_case(box(equation={"potential": text})).equation.potential
    values, quotients = np.zeros((2, u.size))
    Task(_evaluate, (tree_of(formula), u, d, values, quotients))()
    return (lambda points: potential_at(formula, points, [])), values, quotients


@pytest.mark.parametrize("text", sorted(SMOOTH + KINKED))
def test_the_quotient_gives_the_difference_of_v(text):
    u, d = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 1600))
    d *= np.logspace(-12, 0, d.size)
    plain, values, quotients = compiled(text, u, d)
    assert np.allclose(values, plain(u), rtol=1e-14, atol=1e-15)
    assert np.allclose(quotients * d, plain(u + d) - plain(u), rtol=0, atol=3e-14)


@pytest.mark.parametrize("text", SMOOTH)
def test_the_quotient_keeps_its_digits_down_to_no_step_at_all(text):
    u, d = np.linspace(-0.45, 0.45, 160), np.append(0, np.logspace(-18, -2, 159))
    plain, _, quotients = compiled(text, u, d)
    fit = np.polynomial.Chebyshev.interpolate(plain, 30, [-0.6, 0.6]).deriv()
    nodes, weights = np.polynomial.legendre.leggauss(5)
    assert np.allclose(
        quotients, fit(u[:, None] + d[:, None] * (nodes + 1) / 2) @ weights / 2, 0, 2e-11
    )


@pytest.mark.parametrize("text", sorted(SMOOTH + KINKED))
def test_the_derivatives_on_arrays_are_those_of_the_compiled_loops(text):
    formula = sgmpi.load_case(box(equation={"potential": text})).equation.potential
    u = np.random.default_rng(1).uniform(-0.5, 0.5, 160)
    slopes = compiled(text, u, 0 * u)[2]
    assert np.allclose(potential_at(formula, u, [], 1), slopes, rtol=1e-14, atol=1e-14)
    if text in SMOOTH:
        slope = np.polynomial.Chebyshev.interpolate(
            lambda points: potential_at(formula, points, [], 1), 30, [-0.6, 0.6]
        )
        assert np.allclose(potential_at(formula, u, [], 2), slope.deriv()(u), 0, 2e-11)


@pytest.mark.parametrize(
    ("text", "slope", "curvature"),
    [("sinc(u)", 0, -1 / 3), ("j1(u)", 0.5, 0), ("j0(u)", 0, -0.5), ("sqrt(u^2)", 0, 0)],
)
def test_the_derivatives_at_0_where_their_closed_forms_fail(text, slope, curvature):
    formula = sgmpi.load_case(box(equation={"potential": text})).equation.potential
    found = [potential_at(formula, np.zeros(1), [], order)[0] for order in (1, 2)]
    assert found == pytest.approx([slope, curvature], abs=1e-15)


def test_the_sine_keeps_its_fast_path_and_a_parameter_compiles_nothing():
    def tree(text, k=1):
        return tree_of(
            sgmpi.load_case(
                box(parameters={"k": k}, equation={"potential": text})
            ).equation.potential
        )

    assert tree("k-cos( u )") is None
    first, second = (Task(_evaluate, (tree("k*u^4", k), *np.zeros((4, 16)))) for k in (2, 3))
    assert first.words[0] == second.words[0]
