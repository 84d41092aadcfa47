"""Seeded random cases: any sides, sizes and coefficients."""

import numpy as np
import pytest
from mpi4py import MPI
from plain_scheme import PlainScheme
from solving import random_case, solve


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
