"""Thermal noise."""

import numba
import numpy as np
import pytest
from plain_scheme.noise import box_muller
from solving import box, solve

from sgmpi.jit.vectors import filled, lane
from sgmpi.model.philox import normal
from sgmpi.model.philox import philox as generator

THETA = 0.01


def test_the_generator_gives_the_published_answers_of_philox():
    @numba.njit
    def philox(seed, node, step):
        a, b, c, d = generator(seed, node, step)
        return lane(a, 0), lane(b, 5), lane(c, 10), lane(d, 15)

    assert philox(0, 0, 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert philox(-1, -1, -1) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)


def test_the_gaussians_are_those_of_libm_also_at_the_ends_of_the_words():
    both = numba.njit(lambda r, a, turn: lane(normal(1.0, filled(r), filled(a), turn), 0))
    ends = [0, 1, 2, 2**30, 2**31 - 1, 2**31, 3037000499, 3037000500, 2**32 - 2, 2**32 - 1]
    words = np.array([*ends, *np.random.default_rng(1).integers(2**32, size=30)], float)
    radius, angle = (w.ravel() for w in np.meshgrid(words, words))
    for turn, expected in zip((0.0, 0.25), box_muller(radius, angle), strict=True):
        found = [both(r, a, turn) for r, a in zip(radius, angle, strict=True)]
        assert (abs(found - expected) <= 2e-15 * box_muller(radius, 0.0)[0]).all()


@pytest.mark.parametrize(
    ("cells", "losses", "boundary", "free"),
    [
        ((16, 12), {"beta": 1}, {"all": {"du_dn": 0}}, 17 * 13),
        ((16, 12), {"sigma": 0.2}, {"all": {"u": 0}}, 15 * 11),
        ((3, 12), {"beta": "x/2", "sigma": 0.5}, {"x": {"du_dn": 0}, "y": "periodic"}, 4 * 12),
        ((200,), {"beta": 0.3, "sigma": 0.01}, None, 200),
    ],
)
def test_kinetic_energy_is_half_the_temperature_per_free_node(cells, losses, boundary, free):
    case = box(
        cells, 0.2, boundary=boundary, size=(8, 4), equation={**losses, "temperature": THETA}
    )
    result = solve(case, "auto", times=np.arange(20, 20 + 120_000 / free, 0.6))
    kinetic = np.mean([row["kinetic"] for row in result.rows[1:]])
    assert kinetic == pytest.approx(free * THETA / 2, rel=0.02)
    assert result.budget_error <= 1e-10


def test_the_seed_decides_the_noise():
    case = box(equation={"beta": 1, "temperature": THETA})
    first, again, other = (solve(case, "auto", {"equation.seed": s}).u for s in (1, 1, 2**40 + 1))
    assert np.array_equal(first, again)
    assert np.abs(first - other).max() > 1e-2


def test_noise_without_loss_is_pointed_out():
    assert "no effect" in solve(box(equation={"temperature": 1}), "auto").warnings[0]
