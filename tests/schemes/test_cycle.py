"""`cg-amg` with no matrix on its finest level, and how PETSc's options steer the solver."""

import re

import numpy as np
import pytest
from petsc4py import PETSc
from solving import (
    assert_batches_change_no_bit,
    box,
    petsc_options,
    random_case_for,
    random_device,
    solve,
)
from support import run_sgmpi

import sgmpi
from sgmpi.running.integrator import Integrator
from sgmpi.schemes.implicit import cg_amg, matrix

BRIEF = {"time.end": 0.3}
WALLS = {"left": {"u": 0}, "all": {"du_dn": 0}}


@pytest.fixture
def always_cycle(monkeypatch):
    """Grids as small as the random ones would get an assembled matrix."""
    monkeypatch.setattr(matrix.StepMatrix, "suits_cycle", lambda self, case: True)


@pytest.fixture
def solvers(monkeypatch):
    """The KSPs of the Integrators that a test makes."""
    made, real = [], cg_amg._Solver
    monkeypatch.setattr(cg_amg, "_Solver", lambda ksp, *rest: made.append(ksp) or real(ksp, *rest))
    return made


def preconditioner(case, overrides, comm):
    with Integrator(sgmpi.load_case(case, overrides), comm) as integrator:
        return integrator.scheme.preconditioner


@pytest.mark.mpi
def test_the_default_has_no_matrix_and_a_chosen_preconditioner_gets_one(comm, solvers):
    with Integrator(sgmpi.load_case("ring"), comm) as integrator:
        assert re.fullmatch(r"stencil\+(hypre|gamg)", integrator.scheme.preconditioner)
        assert (solvers[-1].getType(), solvers[-1].getOperators()[0].getType()) == ("cg", "python")
    with petsc_options(pc_type="jacobi"), Integrator(sgmpi.load_case("ring"), comm) as integrator:
        assert integrator.scheme.preconditioner == "jacobi"
        assert "aij" in solvers[-1].getOperators()[1].getType()


@pytest.mark.parametrize("overrides", [{"domain.cells": 16}, {"equation.alpha": 1000}])
def test_tiny_and_stiff_problems_keep_the_matrix(overrides, comm):
    assert preconditioner("ring", overrides, comm) in ("hypre", "gamg")


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(6))
def test_random_devices_get_the_solution_of_the_other_solver(seed, always_cycle):
    cycle, sweeps = (solve(random_device(seed), name) for name in ("cg-amg", "matrix-free"))
    assert np.nanmax(np.abs(cycle.u - sweeps.u)) < 1e-9
    assert cycle.budget_error <= 1e-10


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["implicit-2-2", "implicit-8-4"])
@pytest.mark.parametrize("seed", range(3))
def test_random_cases_agree_and_resume_to_the_bit(scheme, seed, always_cycle, comm):
    case = random_case_for(scheme, seed, comm.size)
    assert np.abs(solve(case, "cg-amg").u - solve(case, "matrix-free").u).max() < 1e-9
    assert_batches_change_no_bit(sgmpi.load_case(case), comm)


@pytest.mark.mpi
def test_the_operator_is_the_assembled_one_and_the_cycle_is_symmetric(comm, solvers):
    tables = box((40, 31), boundary=WALLS, equation={"beta": "x + y"})
    random = np.random.default_rng(comm.rank)
    with (
        Integrator(sgmpi.load_case(tables), comm) as run,
        petsc_options(pc_type="none"),
        Integrator(run.case, comm),
    ):
        cycle, assembled = solvers
        values = random.normal(size=(2, *run.grid.shape)) * run.model.is_free()
        x, y = map(run.grid.vector, values)
        first, second = x.duplicate(), x.duplicate()
        cycle.getOperators()[0].mult(x, first)
        assembled.getOperators()[0].mult(x, second)
        assert (first - second).norm() < 1e-13 * second.norm()
        cycle.getPC().apply(x, first)
        cycle.getPC().apply(y, second)
        assert x.dot(first) > 0
        assert abs(y.dot(first) - x.dot(second)) < 1e-5 * x.dot(first)


def iterations_to_1e_9(cells):
    """Of one solve at dt = 16 h, where the long waves need the coarse levels."""
    overrides = {"domain.cells": cells, "equation.alpha": (16 * 8 / cells / 0.1) ** 2, **BRIEF}
    with petsc_options(ksp_rtol=1e-9):
        result = solve("ring", "cg-amg", overrides | {"time.end": 0.1})
    return result.inner / result.outer


@pytest.mark.mpi
def test_iterations_do_not_grow_with_the_grid_or_the_ranks():
    assert max(iterations_to_1e_9(cells) for cells in (48, 160)) <= 9


def test_the_coarse_levels_do_their_share(monkeypatch):
    whole = iterations_to_1e_9(96)
    monkeypatch.setattr(cg_amg.Cycle, "_correct_coarsely", lambda self: None)
    assert iterations_to_1e_9(96) > 1.7 * whole


@pytest.mark.mpi
def test_gamg_serves_the_coarse_levels_where_there_is_no_hypre(monkeypatch, comm):
    monkeypatch.setattr("sgmpi.machine.petsc_options.has_hypre", lambda: False)
    assert preconditioner("ring", {}, comm) == "stencil+gamg"
    assert np.abs(solve("ring", "cg-amg", BRIEF).u - solve("ring", "auto", BRIEF).u).max() < 1e-9


@pytest.mark.parametrize(
    "changes",
    [
        {"equation.alpha": 0},
        {"equation.beta": "1e3*(t > 0.1)*(x > 0)"},
        {"domain.region": "hypot(x, y) < 0.15"},
        {"initial.u": "1e-60*exp(-x^2 - y^2)"},
        {"equation.inertia": 1e30, "equation.alpha": 1e30, "equation.phi": 1e30},
    ],
)
def test_extremes_get_the_solution_of_the_other_solver(changes, comm):
    assert preconditioner("ring", changes, comm).startswith("stencil")
    cycle, sweeps = (solve("ring", name, BRIEF | changes).u for name in ("cg-amg", "matrix-free"))
    assert np.nanmax(np.abs(cycle - sweeps)) < 1e-9 * np.nanmax(np.abs(sweeps))


@pytest.mark.mpi
@pytest.mark.parametrize("boundary", [{"all": "periodic"}, WALLS])
def test_geometric_multigrid_runs_on_the_dmda(boundary, comm, solvers):
    case = box((32, 16), end=0.2, boundary=boundary, initial={"u": "sin(pi*x)*cos(2*pi*y)"})
    with petsc_options(pc_type="mg", pc_mg_levels=3):
        with Integrator(sgmpi.load_case(case), comm):
            coarsest = solvers[-1].getPC().getMGCoarseSolve().getOperators()[0]
            assert coarsest.size[0] == (9 * 5 if boundary is WALLS else 8 * 4)
        found = solve(case, "cg-amg")
    assert np.abs(found.u - solve(case, "matrix-free").u).max() < 1e-9


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [(30, 16), (4, 4)])
def test_a_grid_that_cannot_be_coarsened_so_often_is_bad_input(cells):
    with petsc_options(pc_type="mg", pc_mg_levels=4), pytest.raises(sgmpi.CaseError, match="cells"):
        solve(box(cells, boundary=WALLS), "cg-amg")


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("hypre"), reason="it needs hypre")
def test_a_smoother_for_all_legs_wins_over_the_defaults_of_each(capfd):
    with petsc_options(pc_hypre_boomeramg_relax_type_all="Jacobi", ksp_view=""):
        solve("ring", "cg-amg", {"time.end": 0.1})
    assert set(re.findall(r"Relax (?:down|up) +(\S+)", capfd.readouterr().out)) == {"Jacobi"}


def test_the_views_show_the_solver_and_the_stages(tmp_path):
    arguments = ["run", "ring", "--set", "time.end=0.2", "--", "-ksp_view", "-log_view"]
    result = run_sgmpi(*arguments, ranks=2, cwd=tmp_path)
    text = result.stdout + result.stderr
    assert result.returncode == 0, text
    assert "type: cg" in text and re.search("BoomerAMG|type: gamg", text)
    events = text.partition("Event Stage 0")[2].partition("Event Stage 0")[0]
    stages = dict(part.split("\n", 1) for part in re.split(r"--- Event Stage \d+: ", events))
    assert {"Set-up", "Stepping", "Output"} <= stages.keys()
    for event in ("SGResidual", "SGSolve", "SGExchange", "KSPSolve"):
        assert re.search(rf"^{event} +[1-9]", stages["Stepping"], re.MULTILINE)
