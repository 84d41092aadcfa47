"""The split among ranks changes nothing."""

import json
import re

import numpy as np
import pytest
from mpi4py import MPI
from solving import box, solve

import sgmpi
from sgmpi.grid.blocks import Grid
from sgmpi.grid.halo import Halo
from sgmpi.grid.partition import check_indices, choose_partition, thin_strips

WALLS = {"all": {"du_dn": 0}}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("cells", "boundary"),
    [
        ((17, 13), None),
        ((2, 2), WALLS),
        ((2, 2), {"all": {"u": "t"}}),
        ((200, 1), WALLS),
        ((1, 50), None),
    ],
)
def test_fields_are_the_serial_ones(cells, boundary, solver):
    case = box(cells, boundary=boundary, initial={"u": "sin(3*x + 1) + cos(5*y)"})
    spread, alone = solve(case, solver), solve(case, solver, comm=MPI.COMM_SELF)
    assert np.abs(spread.u - alone.u).max() < 1e-9
    assert np.abs(spread.v - alone.v).max() < 1e-8


@pytest.mark.mpi
def test_probes_are_counted_once_wherever_they_lie():
    # Where four ranks meet, on a node, on the walls, and across the seam.
    points = [[0.9, 0.43], [1, 0.5], [0.3, 0], [0.3, 1], [1.9, 0.2], [2, 1], [0, 0]]
    case = box(
        (8, 8),
        boundary={"x": {"periodic_jump": 2}, "y": {"du_dn": 0}},
        initial={"u": "x + 100*y", "v": "y"},
        output={"probes": points},
    )
    row = solve(case, "auto", times=[]).last
    assert row["probe_u"] == pytest.approx([x + 100 * y for x, y in points], abs=1e-12)
    assert row["probe_v"] == pytest.approx([y for _, y in points], abs=1e-14)


@pytest.mark.mpi
@pytest.mark.parametrize("depth", [1, 9])
@pytest.mark.parametrize(("boundary", "mode"), [(None, "wrap"), (WALLS, "reflect")])
def test_ghosts_hold_the_nodes_that_they_copy(boundary, mode, depth, comm):
    case = sgmpi.load_case(box((6, 5), boundary=boundary))
    grid = Grid(case, comm)
    values = np.arange(1.0, case.x.nodes * case.y.nodes + 1).reshape(case.y.nodes, -1)
    halo = Halo(grid, depth)
    field = halo.layout.coefficient(values[grid.block], whole=True)
    halo.exchange("phase", field)()
    deep = field[halo.layout.window(depth)]
    wide = np.pad(values, depth, mode)[grid.y.start :, grid.x.start :]
    assert np.array_equal(deep, wide[: deep.shape[0], : deep.shape[1]])
    grid.close()


@pytest.mark.parametrize(
    ("nx", "ny", "ranks", "most"), [(3, 3, 5, 4), (3, 3, 10, 9), (5, 1, 64, 5)]
)
def test_too_many_ranks_are_refused_with_a_count_that_works(nx, ny, ranks, most):
    with pytest.raises(sgmpi.CaseError, match=f"Use {most} "):
        choose_partition(nx, ny, ranks)
    assert np.prod(choose_partition(nx, ny, most)) == most


def test_blocks_are_as_square_as_can_be():
    assert choose_partition(100, 100, 2) == (1, 2)
    assert choose_partition(400, 100, 16) == (8, 2)


def test_grids_beyond_the_index_range_are_refused():
    limit = 2**31 - 1
    check_indices(40_000, 40_000, 4, "cg-amg", limit)
    with pytest.raises(sgmpi.CaseError, match="more ranks"):
        check_indices(40_000, 40_000, 2, "cg-amg", limit)
    with pytest.raises(sgmpi.CaseError, match="coarser grid"):
        check_indices(50_000, 50_000, 1000, "matrix-free", limit)


def test_a_dry_run_warns_of_thin_strips(cli):
    plan = cli("run", "ring", "--set", "domain.cells=130", "--dry-run", "--ranks", 13, "--json")
    (warning,) = json.loads(plan.stdout)["warnings"]
    assert "thin strips" in warning and "Use 12 ranks" in warning


@pytest.mark.parametrize(
    ("cells", "thin"), [((900, 900), {11, 13, 97, 194}), ((4000, 500), {97}), ((9000, 4), set())]
)
def test_the_count_that_is_advised_for_thin_strips_has_none(cells, thin):
    case = sgmpi.load_case(box(cells, 0.001, 1))
    said = {ranks: thin_strips(case, ranks) for ranks in range(1, 200)}
    warned = {ranks for ranks in said if said[ranks]}
    assert warned >= thin and bool(warned) == bool(thin)
    assert not warned & {*range(9), 12, 16, 24, 32, 48, 64, 96, 128}
    for ranks in warned:
        assert int(re.search(r"Use (\d+) ranks", said[ranks][0])[1]) not in warned
