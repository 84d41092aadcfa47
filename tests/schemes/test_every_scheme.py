"""Wide stencils, time order 4 and the explicit scheme, on seeded random cases."""

import numpy as np
import pytest
from mpi4py import MPI
from plain_scheme import PlainScheme
from solving import assert_batches_change_no_bit, bits, box, random_case_for, solve

import sgmpi
from sgmpi.running.integrator import Integrator
from sgmpi.schemes import scheme as choice
from sgmpi.schemes.explicit import step as explicit_step

IMPLICIT = ["implicit-2-4", "implicit-4-2", "implicit-8-4", "implicit-12-2"]
EXPLICIT = ["explicit-2-2", "explicit-4-4", "explicit-8-4", "explicit-12-2"]


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("scheme", IMPLICIT + EXPLICIT)
def test_the_solution_is_that_of_the_plain_scheme(scheme, seed):
    solver = "cg-amg" if seed % 3 == 0 else "matrix-free"
    result = solve(random_case_for(scheme, seed), solver)
    plain = PlainScheme(result.case)
    plain.advance(result.case.steps)
    assert np.abs(result.u - plain.u).max() < 1e-9
    assert np.abs(result.v - plain.v)[plain.fixed == 0].max(initial=0) < 1e-8
    assert result.budget_error <= 1e-10 or scheme in EXPLICIT


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(20, 23))
@pytest.mark.parametrize("scheme", IMPLICIT + EXPLICIT)
def test_ranks_do_not_matter_when_blocks_are_barely_wide_enough(scheme, seed, comm):
    seed += 3 * (IMPLICIT + EXPLICIT).index(scheme)
    case = random_case_for(scheme, seed, comm.size, noise=True)
    case["time"]["end"] = 2 * case["time"]["dt"]
    spread = solve(case, "cg-amg" if seed % 3 == 0 else "matrix-free")
    alone = solve(case, "matrix-free", comm=MPI.COMM_SELF)
    assert np.abs(spread.u - alone.u).max() < 1e-8
    assert np.abs(spread.v - alone.v).max() < 1e-8
    assert spread.last == pytest.approx(alone.last, rel=1e-8, abs=1e-8)
    assert spread.budget_error <= 1e-10 or scheme in EXPLICIT


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["implicit", "explicit"])
def test_a_narrower_block_is_refused(kind, comm):
    case = box((6 * comm.size - 1,), dt=0.01, scheme={"kind": kind, "space_order": 12})
    cause = "order of at most 10" if comm.size == 1 else f"6 nodes wide. Use {comm.size - 1} "
    with pytest.raises(sgmpi.CaseError, match=cause):
        solve(case, "cg-amg")


@pytest.mark.parametrize("seed", range(50, 58))
@pytest.mark.parametrize("scheme", IMPLICIT[1:3] + EXPLICIT)
def test_batches_and_resuming_give_the_same_bits(scheme, seed, comm):
    case = sgmpi.load_case(random_case_for(scheme, seed, noise=True), {"solver.method": "auto"})
    assert_batches_change_no_bit(case, comm)


STEADY_SIDES = [
    {"all": "periodic"},
    {"all": {"du_dn": "0.3*x + y"}},
    {"all": {"u": "x*y"}},
    {"x": "periodic", "bottom": {"u": 1}, "top": {"du_dn": 0}},
    {"left": {"du_dn": 1}, "right": {"u": 0}, "y": "periodic"},
]


@pytest.mark.mpi
@pytest.mark.parametrize("sides", STEADY_SIDES)
@pytest.mark.parametrize(("space", "time"), [(2, 2), (4, 4)])
@pytest.mark.parametrize("cells", [(24, 25), (50, 7), (45,)])
def test_a_wavefront_gives_the_bits_of_single_stages(cells, space, time, sides, comm, monkeypatch):
    sides = {k: v for k, v in sides.items() if len(cells) > 1 or k not in ("y", "bottom", "top")}
    case = box(
        cells,
        dt=0.01,
        boundary=sides,
        equation={"beta": "x*(1 + y)", "phi": "cos(x + y)", "forcing": "sin(9*t)"},
        initial={"u": "sin(3*x + 1) + cos(5*y)", "v": "x - y"},
        scheme={"kind": "explicit", "space_order": space, "time_order": time},
    )
    found = []
    for stages, batches in ((1, [7]), (3, [7]), (3, [2, 1, 4])):
        monkeypatch.setattr(choice, "stages_per_pass", lambda case, grid, stages=stages: stages)
        with Integrator(sgmpi.load_case(case), comm) as integrator:
            for steps in batches:
                integrator.scheme.advance(steps)
            found.append(bits(integrator))
    assert found[0][0] == found[1][0] and found[1] == found[2]
    assert found[0][1] == pytest.approx(found[1][1], rel=1e-12)


@pytest.mark.mpi
def test_an_explicit_batch_has_few_exchanges_and_no_reduction(comm):
    case = box((400,), dt=1e-3, equation={"forcing": "sin(t)"}, scheme={"kind": "explicit"})
    with Integrator(sgmpi.load_case(case), comm) as integrator:
        before = integrator.grid.costs
        integrator.scheme.advance(120)
        spent = integrator.grid.costs.since(before)
        assert spent.reductions == 0
        assert 20 <= spent.exchanges <= (120 if comm.size == 1 else 21)


@pytest.mark.mpi
@pytest.mark.parametrize("stages", [1, 3])
@pytest.mark.parametrize("sides", STEADY_SIDES)
def test_a_recorded_acceleration_changes_no_bit(sides, stages, comm, monkeypatch):
    """It is forgotten when the state is replaced."""
    monkeypatch.setattr(choice, "stages_per_pass", lambda case, grid: stages)
    monkeypatch.setattr(explicit_step, "_RECORDED_NODES", range(1000))
    equation = {"beta": 0.3, "forcing": "0.2 + sin(3*t)"}
    tables = {
        "equation": equation,
        "initial": {"u": "sin(x + 2*y)"},
        "scheme": {"kind": "explicit"},
    }
    case = sgmpi.load_case(box((24, 25), 0.01, 1, sides, **tables))
    with Integrator(case, comm) as plain, Integrator(case, comm, looks_every=case.dt) as pieces:
        start = plain.state.snapshot().copy()
        plain.scheme.advance(9)
        for _ in range(2):
            pieces.start(start)
            for steps in (1, 1, 2, 5):
                pieces.scheme.advance(steps)
            assert pieces.scheme._plan["recalls"][0] and bits(pieces) == bits(plain)
