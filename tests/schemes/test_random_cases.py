"""Seeded random cases: any sides, sizes and coefficients."""

import numpy as np
import pytest
from mpi4py import MPI
from plain_scheme import PlainScheme
from solving import solve


def random_case(seed, fewest_cells=1, noise=False):
    random = np.random.default_rng(seed)

    def formula(variables):
        """A constant, or a wave in some of the variables."""
        terms = [f"{random.uniform(-2, 2)}*{name}" for name in variables if random.random() < 0.6]
        return f"{random.uniform(-1.5, 1.5)}*sin({' + '.join([str(random.random()), *terms])})"

    def sometimes(value, otherwise=0):
        return value if random.random() < 0.6 else otherwise

    axes = "xy" if random.random() < 0.8 else "x"
    cells = [int(random.integers(1, 10)) for _ in axes]
    longer = random.integers(len(axes))
    cells[longer] = max(cells[longer], fewest_cells)
    boundary = {}
    for axis, sides in zip(axes, (("left", "right"), ("bottom", "top")), strict=False):
        if random.random() < 0.35:
            boundary[axis] = sometimes({"periodic_jump": random.uniform(-7, 7)}, "periodic")
            continue
        for side in sides:
            kind = ("u", "u", "du_dn", f"du_d{axis}")[random.integers(4)]
            boundary[side] = {kind: sometimes(formula(axes + "t"))}
    dt = float(random.choice([0.02, 0.1, 0.4]))
    return {
        "domain": {
            **{axis: [-1, random.uniform(0, 3)] for axis in axes},
            "cells": cells if len(cells) > 1 else cells[0],
        },
        "equation": {
            "alpha": random.uniform(0.1, 2) * (random.random() < 0.9),
            "beta": sometimes(f"abs({formula(axes)})"),
            "phi": sometimes(formula(axes), 1),
            "forcing": sometimes(formula(axes + "t")),
            "sigma": sometimes(random.uniform(0, 0.3)),
            "temperature": sometimes(random.uniform(0, 0.1)) * noise,
            "seed": seed,
        },
        "initial": {"u": f"2*{formula(axes)}", "v": formula(axes)},
        "boundary": boundary,
        "time": {"dt": dt, "end": 6 * dt},
    }


@pytest.mark.parametrize("seed", range(100))
def test_the_solution_is_that_of_the_plain_scheme(seed, solver):
    result = solve(random_case(seed), solver)
    plain = PlainScheme(result.case)
    plain.advance(result.case.steps)
    assert np.abs(result.u - plain.u).max() < 1e-9
    assert np.abs(result.v - plain.v)[plain.fixed == 0].max(initial=0) < 1e-8
    assert result.budget_error <= 1e-10


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(100, 130))
def test_the_budget_closes_and_ranks_do_not_matter(seed, solver):
    case = random_case(seed, fewest_cells=4, noise=True)
    spread, alone = solve(case, solver), solve(case, "matrix-free", comm=MPI.COMM_SELF)
    assert spread.budget_error <= 1e-10
    assert np.abs(spread.u - alone.u).max() < 1e-8
    assert np.abs(spread.v - alone.v).max() < 1e-8
    assert spread.last == pytest.approx(alone.last, rel=1e-8, abs=1e-8)
