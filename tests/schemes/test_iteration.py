"""The linear iteration: its contraction, its stopping rule, and its failures."""

import itertools
import math
import mmap
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from petsc4py import PETSc
from plain_scheme import PlainScheme
from solving import box, petsc_options, solve, whole

import sgmpi
from sgmpi.inputs.bounds import plain_bounds
from sgmpi.jit.tasks import Task
from sgmpi.machine import libraries
from sgmpi.machine import petsc_options as amg
from sgmpi.machine.memory import peak_memory
from sgmpi.running.integrator import Integrator
from sgmpi.schemes.implicit import step
from sgmpi.schemes.implicit.iteration import iteration
from sgmpi.schemes.implicit.matrix import StepMatrix

WAVE = "sin(pi*x)*cos(2*pi*y)"


def matrix_of(*given):
    case = sgmpi.load_case(*given)
    return StepMatrix.of(case, 1, plain_bounds(case))


def at_bound(beta, phi, fraction):
    dt = fraction * (beta + math.sqrt(beta**2 + 8 * phi)) / (2 * phi)
    return box(
        dt=dt,
        end=3 * dt,
        size=(20, 10),
        equation={"beta": beta, "phi": f"{phi}*cos(pi*x/10)"},
        initial={"u": "3*sin(x + y)", "v": "cos(x*y)"},
    )


@pytest.mark.parametrize("fraction", [0.2, 0.7, 0.999])
@pytest.mark.parametrize(("beta", "phi"), [(0, 1), (0.5, 4), (3, 0.5)])
def test_it_contracts_up_to_the_papers_bound(beta, phi, fraction, solver, comm, monkeypatch):
    case = sgmpi.load_case(at_bound(beta, phi, fraction), {"solver.method": solver})
    *_, limit = itertools.islice(PlainScheme(case).iterates(), 100)
    distances = []

    def solving_exactly(model, status, rule, by):
        def exactly():
            distances.append(np.linalg.norm(start + whole(integrator, "d") - limit))
            status["reduction"] = 1e-6

        by = by._replace(task=Task.of_all([Task.python(exactly), by.task]))
        return iteration(model, status, rule, by)

    monkeypatch.setattr(step, "iteration", solving_exactly)
    with Integrator(case, comm) as integrator:
        start = whole(integrator, "u")
        integrator.advance_to(1)
        assert not integrator.warnings
        assert np.abs(whole(integrator, "u") - limit).max() < 1e-9
    factors = np.array(distances[1:]) / distances[:-1]
    assert 0 < factors.max() <= integrator.scheme.matrix.contraction < 0.5


def test_past_the_bound_it_warns_and_tries(solver):
    result = solve(at_bound(0, 1, 1.1), solver)
    assert "1.414" in result.warnings[0]
    assert result.budget_error <= 1e-10


@pytest.mark.mpi
def test_a_step_that_does_not_converge_suggests_a_dt(solver):
    with pytest.raises(sgmpi.SolverError, match=r"did not converge.*time\.dt = 0\.71"):
        solve(at_bound(0, 1, 10), solver, {"solver.max_iterations": 20})


@pytest.mark.mpi
def test_a_value_that_is_not_finite_is_an_error(solver):
    with pytest.raises(sgmpi.SolverError, match="not finite"):
        solve(box(equation={"forcing": "where(t > 0.3 and x > 1.5, 1e200, 0)"}), solver)


@pytest.mark.parametrize("u", [0, "2*pi", "2*pi*16000"])
def test_a_field_at_rest_stays_there(u, solver):
    result = solve(box(end=20, initial={"u": u}), solver)
    assert np.abs(result.u - result.rows[0]["mean_u"]).max() <= 1e-15 * result.rows[0]["mean_u"]
    assert result.budget_error <= 1e-10


@pytest.mark.parametrize("amplitude", [1e-8, 1e-60])
def test_a_tiny_wave_keeps_its_digits(amplitude, solver):
    result = solve(box((8, 8), end=10, initial={"u": f"{amplitude}*{WAVE}"}), solver)
    # In the linear limit a mode turns by 2 atan(ω dt/2) in each step.
    omega = math.sqrt(1 + (8 * math.sin(math.pi / 8)) ** 2 + (16 * math.sin(math.pi / 8)) ** 2)
    expected = amplitude * math.cos(100 * 2 * math.atan(omega * 0.05))
    assert result.u[0, 2] == pytest.approx(expected, rel=1e-9, abs=0)
    assert result.last["energy"] == pytest.approx(result.rows[0]["energy"], rel=1e-10, abs=0)


def test_a_field_may_decay_to_nothing(solver):
    result = solve(box((4,), dt=0.5, end=1000, equation={"beta": 2}, initial={"u": 1}), solver)
    assert np.abs(result.u).max() < 1e-130


def test_a_tiny_dt_does_not_stop_early(solver):
    case = box(dt=1e-5, end=0.005, initial={"u": WAVE, "v": "cos(pi*x)"})
    result = solve(case, solver, times=[0.005])
    converged = solve(case, solver, {"solver.tolerance": 1e-16}, times=[0.005])
    # One step may miss v by twice the tolerance. All 500 together must not do much worse.
    assert np.abs(result.v - converged.v).max() < 4e-11
    assert result.budget_error < 1e-12


@pytest.mark.mpi
def test_a_phase_of_1e5_keeps_its_voltage():
    start = sgmpi.load_case("annular-fluxon").source["initial"]["u"]
    rises = []
    for turns in (0, 16000):
        overrides = {"initial.u": f"{start} + 2*pi*{turns}"}
        result = solve("annular-fluxon", "auto", overrides, times=[20, 40])
        rises.append(result.rows[2]["mean_u"] - result.rows[1]["mean_u"])
        assert result.outer < 4
    assert rises[1] == pytest.approx(rises[0], rel=1e-8)


def test_a_phase_of_1e5_converges_at_a_tight_tolerance(solver):
    case = box(initial={"u": f"1e5 + {WAVE}"}, solver={"tolerance": 1e-16})
    shifted = solve(case, solver, {"initial.u": f"{math.remainder(1e5, 2 * math.pi)} + {WAVE}"})
    assert np.abs(solve(case, solver).v - shifted.v).max() < 1e-8


@pytest.mark.parametrize("dt", [0.1, 0.4])
def test_the_ring_keeps_its_energy(dt, solver):
    assert solve("ring", solver, {"time.dt": dt, "time.end": 20}).budget_error <= 1e-10


def test_a_tighter_tolerance_closes_the_budget_further(solver):
    overrides = {"time.dt": 0.4, "time.end": 20, "solver.tolerance": 1e-14}
    assert solve("ring", solver, overrides).budget_error < 1e-12


STIFF = {"domain.cells": 96, "time.dt": 16 / 12, "equation.phi": 0.2, "time.end": 4}


@pytest.mark.mpi
def test_a_crippled_ksp_never_gives_a_wrong_answer():
    with petsc_options(ksp_max_it=1, pc_type="none"):
        with pytest.raises(sgmpi.SolverError, match="did not converge"):
            solve("ring", "cg-amg", STIFF)
        easy = solve("ring", "cg-amg", {"time.end": 0.3})
    assert easy.inner == easy.outer > 10
    assert np.abs(easy.u - solve("ring", "auto", {"time.end": 0.3}).u).max() < 1e-9


@pytest.mark.mpi
def test_gamg_serves_where_there_is_no_hypre(monkeypatch):
    monkeypatch.setattr(amg, "has_hypre", lambda: False)
    assert amg.amg_options(matrix_of("ring").condition)["pc_type"] == "gamg"
    assert np.abs(solve("ring", "cg-amg", STIFF).u - solve("ring", "auto", STIFF).u).max() < 1e-8


@pytest.mark.parametrize(
    ("build", "version", "expected"),
    [("_DEVICE", (3, 23, 7), "gamg"), ("_DEVICE", (3, 24, 0), "hypre"), ("", (3, 18, 5), "hypre")],
)
def test_gamg_serves_where_hypre_needs_a_gpu(build, version, expected, monkeypatch):
    header = f"#define PETSC_HAVE_HYPRE 1\n#define PETSC_HAVE_HYPRE{build} 1\n"
    monkeypatch.setattr(amg, "has_hypre", lambda: True)
    monkeypatch.setattr(libraries, "_petsc_header", lambda name: header)
    monkeypatch.setattr(PETSc, "Sys", SimpleNamespace(getVersion=lambda: version))
    assert amg.amg_options(matrix_of("ring").condition)["pc_type"] == expected


@pytest.mark.mpi
def test_options_that_petsc_refuses_are_bad_input():
    with petsc_options(pc_type="nonsense"), pytest.raises(sgmpi.CaseError, match="nonsense"):
        solve(box(), "cg-amg")
    assert not PETSc.Options().hasName("ksp_type")


@pytest.mark.mpi
@pytest.mark.parametrize(("cells", "dt"), [((700, 9), 0.01), ((40, 30), 0.5), ((3000,), 0.5)])
def test_solvers_agree_on_wide_grids_and_at_large_dt(cells, dt):
    """Several strips, several passes, and double-precision sweeps, in this order."""
    across = "y" if len(cells) > 1 else "0"
    case = box(
        cells,
        dt,
        2 * dt,
        {"left": {"u": "sin(t)"}, "all": {"du_dn": 0}},
        equation={"beta": f"x*(1 + {across})"},
        initial={"u": f"sin(9*x)*cos({across})"},
    )
    assert np.abs(solve(case, "cg-amg").u - solve(case, "matrix-free").u).max() < 1e-8


def test_auto_follows_the_condition_number():
    def chosen(cells):
        return matrix_of("ring", {"domain.cells": cells}).resolve("auto")

    assert (chosen(80), chosen(40_000)) == ("matrix-free", "cg-amg")


def test_memory_stays_flat(solver, comm):
    case = box((20,), initial={"u": "sin(pi*x)"}, equation={"forcing": "sin(t)"})
    with Integrator(sgmpi.load_case(case, {"solver.method": solver}), comm) as integrator:
        integrator.advance_to(500)
        before = resident()
        integrator.advance_to(20_500)
        assert resident() - before < 1e6


def resident():
    statm = Path("/proc/self/statm")
    return int(statm.read_text().split()[1]) * mmap.PAGESIZE if statm.exists() else peak_memory()


@pytest.mark.parametrize(("solver", "steps"), [("matrix-free", 100_000), ("cg-amg", 4000)])
def test_the_ring_drifts_by_less_than_1e_10_in_100_000_steps(solver, steps):
    """The benchmark takes all the steps with `cg-amg` too."""
    result = solve("ring", solver, times=np.linspace(0, steps / 10, 41)[1:])
    assert result.budget_error <= 1e-10 * steps / 100_000


@pytest.mark.mpi
@pytest.mark.parametrize(("solver", "inner"), [("matrix-free", 26), ("cg-amg", 13)])
def test_the_ring_needs_few_iterations(solver, inner):
    result = solve("ring", solver, {"time.end": 1}, times=[1])
    assert result.outer <= 4.5
    assert result.inner <= inner


def test_a_line_on_one_rank_is_solved_directly_however_stiff():
    case = box((10,), end=20, size=(1e-4,), boundary={"all": {"du_dn": 0}}, initial={"u": 2})
    result = solve(case, "auto", times=[20])
    assert result.inner == result.outer
    assert result.u == pytest.approx(-1.641711, abs=1e-6)


def test_petsc_running_out_of_memory_is_not_blamed_on_its_options():
    with pytest.raises(MemoryError), amg.petsc_errors(sgmpi.CaseError):
        raise PETSc.Error(55)
