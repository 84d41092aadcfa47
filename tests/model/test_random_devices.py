"""Seeded random mixtures of shapes, materials, loads and potentials."""

import numpy as np
import pytest
from mpi4py import MPI
from solving import assert_batches_change_no_bit, box, changing_materials, random_device, solve

import sgmpi


def assert_close(found, expected, tolerance):
    for name in "uv":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 0, tolerance)


@pytest.mark.parametrize("seed", range(60))
def test_the_budget_closes_and_the_solvers_agree(seed):
    first, second = (solve(random_device(seed), solver) for solver in ("cg-amg", "matrix-free"))
    assert max(first.budget_error, second.budget_error) <= 1e-10
    assert_close(first, second, 1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(60, 78))
def test_ranks_do_not_matter(seed):
    case = random_device(seed, "implicit" if seed % 3 else "explicit")
    case["time"]["end"] = case["time"]["start"] + 3 * case["time"]["dt"]
    spread = solve(case, "cg-amg" if seed % 3 == 1 else "matrix-free")
    alone = solve(case, "matrix-free", comm=MPI.COMM_SELF)
    assert spread.budget_error <= 1e-10 or seed % 3 == 0
    assert_close(spread, alone, 1e-8)
    assert spread.last == pytest.approx(alone.last, rel=1e-8, abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["implicit", "explicit"])
def test_terms_of_y_and_t_in_blocks_of_one_row(comm, kind):
    terms = dict.fromkeys(("beta", "phi", "forcing", "temperature"), "1 + sin(5*y + 3*t)")
    case = box((1, comm.size), 0.05, 0.2, equation=terms, initial={"v": 1}, scheme={"kind": kind})
    assert_close(solve(case, "auto"), solve(case, "auto", comm=MPI.COMM_SELF), 1e-10)


@pytest.mark.parametrize("seed", range(100, 130))
def test_the_explicit_scheme_converges_to_the_implicit_one(seed):
    case = random_device(seed, "explicit", noise=False)
    defects = []
    for dt in (0.004, 0.001):
        time = {"time": {"dt": dt, "end": case["time"]["start"] + 0.12}}
        explicit = solve(case, "auto", time)
        implicit = solve(case, "auto", time | {"scheme.kind": "implicit"})
        heat = explicit.last.get("load_heat", 0) - implicit.last.get("load_heat", 0)
        defects.append(
            [np.nanmax(np.abs(explicit.u - implicit.u)), explicit.budget_error, abs(heat)]
        )
    assert np.all(np.array(defects[1]) < np.array(defects[0]) / 10 + 1e-9)


@pytest.mark.parametrize("seed", range(130, 160))
def test_batches_and_resuming_give_the_same_bits(seed, comm):
    tables = random_device(seed, "implicit" if seed % 3 else "explicit")
    case = sgmpi.load_case(tables, {"solver.method": "cg-amg" if seed % 3 == 1 else "auto"})
    assert_batches_change_no_bit(case, comm)


@pytest.mark.parametrize("name", ["implicit-4-4", "explicit-4-4"])
def test_time_order_4_holds_with_materials_that_change(name):
    case = changing_materials(name)
    runs = [solve(case, "auto", {"time": {"dt": 1 / n, "end": 1}}) for n in (20, 40, 80)]
    coarse, fine = (np.abs(runs[k].u - runs[k + 1].u).max() for k in (0, 1))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.15)
    assert runs[1].budget_error < max(1e-10, runs[0].budget_error / 13)
