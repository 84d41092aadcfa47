"""smooth(n, length), against the closed forms of its variance and its correlation."""

import json

import numpy as np
import pytest
from mpi4py import MPI
from solving import box, solve

import sgmpi
from sgmpi.case.formulas import smooth_fields
from sgmpi.case.formulas.program import is_random, is_rough

WALLS = {"all": {"du_dn": 0}}


def field(text, size=(40, 30), boundary=WALLS, cells=(4, 4), **overrides):
    case = box(cells[: len(size)], boundary=boundary, size=size, equation={"forcing": text})
    forcing = sgmpi.load_case(case, overrides).equation.forcing
    return lambda x, y=0.0: forcing.bind(np.asarray(x, float), np.asarray(y, float))(0.0)


@pytest.mark.parametrize("period", [np.inf, 40, 7.3, 2, 0.3])
def test_the_covariance_is_the_stated_one_at_any_two_points(period):
    """The knots' noise is white, so the covariance is the product of the weights."""
    x, length = np.sort(np.random.default_rng(1).uniform(-9, 9, 60)), 1.3
    (blur,) = smooth_fields._blurs(x, length, period)
    weights = blur.weights.toarray() @ (blur.knots[:, None] == np.unique(blur.knots))
    images = np.arange(-200, 201) * period if period < np.inf else np.zeros(1)

    def summed(r):
        return np.exp(-(np.add.outer(r, images) ** 2) / (2 * length**2)).sum(axis=-1)

    assert np.abs(weights @ weights.T - summed(x - x[:, None]) / summed(0.0)).max() < 1e-8


def test_a_large_sample_is_gaussian_and_isotropic():
    x = np.arange(1200) * 0.5
    u, other = (field(f"smooth({n}, 1.5)", (600, 600))(x[None], x[:, None]) for n in (1, 2))
    moments = [u.mean(), (u**2).mean(), (u**4).mean() / 3, (u * other).mean()]
    assert moments == pytest.approx([0, 1, 1, 0], abs=0.04)
    for j, i in ((0, 5), (5, 0), (3, 4), (3, -4)):
        found = (u * np.roll(u, (j, i), (0, 1))).mean()
        assert found == pytest.approx(np.exp(-(2.5**2) / (2 * 1.5**2)), abs=0.02)


@pytest.mark.parametrize("length", [0.01, 0.7, 25, 1e30])
@pytest.mark.parametrize("boundary", [WALLS, {"x": "periodic", "y": {"u": 0}}])
def test_a_value_depends_on_its_place_alone(length, boundary):
    random = np.random.default_rng(2)
    x, y = random.uniform(0, 40, 1500), random.uniform(0, 30, 6)
    whole = field(f"smooth(3, {length})", boundary=boundary)(x[None], y[:, None])
    finer = field(f"smooth(3, {length})", boundary=boundary, cells=(13, 7))
    j, i = random.integers(6, size=20), random.integers(1500, size=20)
    assert np.array_equal(finer(x[i], y[j]), whole[j, i]) and finer(x[0], y[0]) == whole[0, 0]
    assert finer(x[:0], y[:0]).shape == (0,) and np.abs(whole).min() > 0


def test_it_is_periodic_only_where_the_axis_is():
    u, along = field("smooth(0, 3)", boundary={"x": "periodic", "y": {"u": 0}}), np.arange(30)
    assert np.abs(u(0, along) - u(40, along)).max() < 1e-13
    assert np.abs(u(along, 0) - u(along, 30)).max() > 1


def test_seeds_and_layers_have_fields_of_their_own():
    x = np.arange(4000.0)
    alone, reseeded = (field("smooth(1, 1)", (4000,), **{"equation.seed": s})(x) for s in (0, 1))
    layers = field("smooth(1, 1)", (4000,), **{"stack.layers": 3})(x)
    assert np.array_equal(layers[0], alone)
    assert np.abs(np.cov([*layers, reseeded]) - np.eye(4)).max() < 0.1


def test_the_values_of_a_seed_never_change():
    """Stored runs resume with them. These numbers are sgmpi's own."""
    assert field("smooth(1, 2)")([0, 7.5], [3, 20]) == pytest.approx([0.1117112208, 1.1894030263])


def test_a_parameter_of_that_name_wins():
    case = box(parameters={"smooth": 2}, equation={"phi": "smooth", "beta": "smooth(1, smooth)^2"})
    equation = sgmpi.load_case(case).equation
    assert equation.phi.constant == 2 and is_random(equation.beta) and not is_rough(equation.beta)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("smooth(1)", "takes 2 arguments"),
        ("smooth(1.5, 1)", "n as a whole number"),
        ("smooth", "is a function"),
        *(
            (f"smooth(1, {bad})", "positive constant")
            for bad in (0, -1, "x", "1 + t", 1e-20, "1/0")
        ),
    ],
)
def test_bad_calls_are_refused(text, cause):
    with pytest.raises(sgmpi.CaseError, match=rf"equation\.forcing: .*{cause}"):
        field(text)


def test_a_constant_cannot_be_a_random_field():
    with pytest.raises(sgmpi.CaseError, match=r"time\.dt: a random field cannot stand here"):
        sgmpi.load_case(box(dt="smooth(1, 1)"))


def test_converge_finds_the_order_across_a_seam(cli):
    sets = ["initial.u=smooth(1, 2)", "boundary.x=periodic", "domain.h=0.4", "time.end=1"]
    result = cli(
        "converge", "semifluxon", "--json", *(f"--set={s}" for s in [*sets, "equation.phi=1"])
    )
    assert json.loads(result.stdout)["rows"][-1]["order_u"] == pytest.approx(2, abs=0.05)


@pytest.mark.mpi
def test_every_rank_count_has_the_same_bits():
    case = box((12, 12), end=0.1, initial={"u": "smooth(1, 0.3)"})
    spread, alone = (solve(case, "auto", comm=c, times=[]) for c in (None, MPI.COMM_SELF))
    assert np.array_equal(spread.u, alone.u) and alone.u.std() > 0.3
