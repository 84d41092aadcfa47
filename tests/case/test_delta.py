"""A delta keeps its weight at a wall and across a periodic seam."""

import numpy as np
import pytest
from solving import box, solve

import sgmpi
from sgmpi.model.potential_arrays import potential_at

SIDES = {"periodic": {"all": "periodic"}, "walls": {"all": {"du_dn": 0}}}


def weight(formula, sides, cells=(10,), t=0.0, **overrides):
    case = box(cells, boundary=SIDES[sides], size=(1, 2), equation={"forcing": formula})
    case = sgmpi.load_case(case, overrides)
    values = case.equation.forcing.bind(case.x.coordinates()[None], case.y.coordinates()[:, None])
    wx, wy = (np.full(axis.nodes, axis.h) for axis in (case.x, case.y))
    for w, axis in ((wx, case.x), (wy, case.y)):
        w[[0, -1]] *= 1 if axis.periodic else 0.5
    return wy @ np.broadcast_to(values(t), case.shape) @ wx, case.notes


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("place", [0, 0.03, 0.1, 0.47, 0.99, 1])
@pytest.mark.parametrize(
    "form",
    [
        "delta(x - {}, hx)",
        "delta({} - x, 3*hx)",
        "delta(abs(x - {}), hx)",
        "2*delta((x - {})*4/2, 2*hx)",
        "delta(x - {}*t, hx*t)",
    ],
)
def test_the_weight_is_1_wherever_it_lies(form, place, sides):
    assert weight(form.format(place), sides, t=1.0) == (pytest.approx(1, rel=1e-12), ())


@pytest.mark.parametrize("sides", SIDES)
def test_so_is_that_of_a_point_in_a_corner(sides):
    assert weight("delta(x - 0.99, hx)*delta(y, hy)", sides, (10, 8))[0] == pytest.approx(1)


def test_a_source_goes_round_a_ring_but_leaves_through_a_wall():
    assert weight("delta(x - t, hx)", "periodic", t=7.33)[0] == pytest.approx(1)
    assert weight("delta(x - t, hx)", "walls", t=1.2)[0] == 0


def test_a_hat_that_is_wider_than_the_domain_or_of_old_conventions_is_cut_off():
    assert weight("delta(x, 2)", "walls")[0] == pytest.approx(0.375)
    old = {"domain.conventions": 1}
    assert weight("delta(x, hx)", "walls", **old)[0] == pytest.approx(0.5)
    assert weight("delta(x - 0.99, hx)", "periodic", **old)[0] == pytest.approx(0.1)


def test_the_hat_of_a_potential_knows_no_wall():
    case = sgmpi.load_case(box((10,), equation={"potential": "delta(u, 0.5)"}))
    assert potential_at(case.equation.potential, np.array([0, 2.0]), []).tolist() == [2, 0]


@pytest.mark.parametrize(
    ("formula", "sides", "is_cut"),
    [
        ("delta(x^2 - 1, hx)", "walls", True),
        ("delta(x - 0.99 + 0.01*y, hx)", "periodic", True),
        ("delta(mod(x - 0.49, 1) - 0.5, hx)", "periodic", False),
        ("delta(hypot(x, y) - 0.5, hx)", "walls", False),
        ("delta(x - y, hx)", "walls", False),
    ],
)
def test_a_curve_that_hangs_over_a_whole_side_draws_a_warning(formula, sides, is_cut):
    notes = weight(formula, sides, (10, 8))[1]
    assert [" delta hangs over the side x = 1" in note for note in notes] == [True] * is_cut


@pytest.mark.mpi
@pytest.mark.parametrize(("sides", "place"), [("periodic", 0.99), ("walls", 0)])
def test_a_point_source_gives_its_whole_momentum(sides, place):
    tables = {
        "parameters": {"source": f"delta(x - {place}, hx)"},
        "equation": {"phi": 0, "forcing": "source"},
        "measure": {"weight": {"integral": f"delta(x - {place}*t, hx)"}},
    }
    last = solve(box((10,), 0.05, 1, SIDES[sides], (1,), **tables), "matrix-free", times=[1]).last
    assert [last["mean_v"], last["weight"]] == pytest.approx([1, 1], rel=1e-9)
