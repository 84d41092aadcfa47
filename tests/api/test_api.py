import signal

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from output.runs import SMALL, assert_same, before_step, contents, small
from support import run_python

import sgmpi
from sgmpi.machine.parallel import idle_barrier


@pytest.mark.mpi
def test_a_simulation_takes_the_steps_of_a_run(comm):
    summary = sgmpi.run(small({"time.end": 0.375}))
    assert comm.allgather(summary) == [summary] * comm.size
    with sgmpi.Simulation(SMALL) as sim:
        sim.advance(until=0.3)
        assert (sim.time, sim.energy()) == (0.375, summary["energy"]["final"])
        u = sim.gather("u")
    assert u.shape == (4, 12) if comm.rank == 0 else u is None


def test_misusing_a_simulation():
    with sgmpi.Simulation(SMALL) as sim:
        sim.advance()
        sim.advance(until=1)
        assert sim.time == 1
        for until in (0.5, float("nan"), float("inf")):
            with pytest.raises(sgmpi.CaseError, match="cannot advance"):
                sim.advance(until)
        with pytest.raises(sgmpi.CaseError, match="no field 'w'"):
            sim.gather("w")
    with pytest.raises(ValueError, match="closed"):
        sim.energy()


@pytest.mark.parametrize(
    "options",
    [
        {"resume": True},
        {"walltime": "1h"},
        {"checkpoint_every": 0},
        {"comm": MPI.COMM_NULL},
        {"output": "a.h5", "resume": True, "overwrite": True},
    ],
)
def test_bad_options(options):
    with pytest.raises(sgmpi.CaseError):
        sgmpi.run(SMALL, **options)


@pytest.mark.mpi
def test_groups_of_ranks_run_cases_of_their_own(comm, shared_path, solver):
    colour = comm.rank % 2
    group = comm.Split(colour)
    case = small({"time.end": 0.25, "equation.phi": 1 + colour, "solver.method": solver})
    summary = sgmpi.run(case, shared_path / f"{colour}.h5", comm=group)
    alone = sgmpi.run(case, comm=MPI.COMM_SELF)
    assert summary["ranks"] == group.size
    assert summary["energy"]["final"] == pytest.approx(alone["energy"]["final"], abs=1e-8)
    group.Free()


@pytest.mark.parametrize("order", ["alone, together", "together, alone, together"])
def test_one_rank_may_run_alone_before_or_between_runs_of_all(order):
    program = f"""
from mpi4py import MPI
import sgmpi
case = sgmpi.load_case("ring", {{"domain.cells": 8, "time.end": 0.2}})
def alone():
    return MPI.COMM_WORLD.rank == 0 and sgmpi.run(case, comm=MPI.COMM_SELF)
def together():
    return sgmpi.run(case)["ranks"]
print([run() for run in ({order})][-1])
"""
    result = run_python("-c", program, ranks=2, timeout=60)
    assert (result.returncode, "".join(result.stdout.split())) == (0, "22"), result.stderr


def test_the_other_ranks_need_not_call():
    program = """
from mpi4py import MPI
import sgmpi
if MPI.COMM_WORLD.rank == 1:
    case = sgmpi.load_case("ring", {"domain.cells": 8, "time.end": 0.2})
    print(sgmpi.run(case, comm=MPI.COMM_SELF)["status"])
MPI.COMM_WORLD.barrier()
"""
    result = run_python("-c", program, ranks=2)
    assert (result.returncode, result.stdout.strip()) == (0, "complete"), result.stderr


def test_callables_stand_for_formulas_but_cannot_be_resumed(tmp_path):
    functions = small(equation={"forcing": lambda x, y, t: np.sin(t) * x})
    sgmpi.run(functions, tmp_path / "a.h5")
    sgmpi.run(small(equation={"forcing": "sin(t)*x"}), tmp_path / "b.h5")
    assert_same(tmp_path / "a.h5", tmp_path / "b.h5", 1e-10)
    with pytest.raises(sgmpi.CaseError, match="callables"):
        sgmpi.run(functions, tmp_path / "a.h5", resume=True)
    with pytest.raises(sgmpi.CaseError, match=r"equation\.forcing"):
        sgmpi.run(small(), tmp_path / "a.h5", resume=True)


def test_ctrl_c_saves_and_then_interrupts_the_program(tmp_path):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with (
            before_step(2, lambda: signal.raise_signal(signal.SIGINT)),
            pytest.raises(KeyboardInterrupt),
        ):
            sgmpi.run(SMALL, tmp_path / "a.h5")
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (tmp_path / "a.checkpoint.h5").exists()


@pytest.mark.mpi
def test_ranks_read_their_parts_of_arrays(comm, shared_path):
    u, v = np.random.default_rng(0).random((2, 4, 12))
    if comm.rank == 0:
        np.save(shared_path / "u.npy", u)
        with h5py.File(shared_path / "v.h5", "w") as file:
            file["v"] = v
    comm.barrier()
    initial = {"u": {"file": str(shared_path / "u.npy")}, "v": {"file": str(shared_path / "v.h5")}}
    with sgmpi.Simulation(small(initial=initial)) as sim:
        found = comm.bcast([sim.gather("u"), sim.gather("v")])
    assert np.array_equal(found, [u, v])


@pytest.mark.mpi
def test_starting_from_an_earlier_run_on_a_finer_grid(comm, shared_path):
    path, boundary = shared_path / "a.h5", {"x": {"periodic_jump": 6}, "y": "periodic"}
    if comm.rank == 0:
        sgmpi.run(
            small({"initial.u": "x + sin(pi*y)"}, boundary=boundary), path, comm=MPI.COMM_SELF
        )
    idle_barrier(comm)
    case = small({"domain.h": 0.25}, boundary=boundary, initial={"from": str(path)})
    with sgmpi.Simulation(case) as sim:
        u, v = comm.bcast([sim.gather("u"), sim.gather("v")])
    last = {name: contents(path)[name][-1] for name in "uv"}
    for found, coarse, jump in ((u, last["u"], 6), (v, last["v"], 0)):
        np.testing.assert_allclose(found[::2, ::2], coarse, atol=1e-14)
        seam = (coarse[:, -1] + coarse[:, 0] + jump) / 2
        np.testing.assert_allclose(found[::2, -1], seam, atol=1e-14)


def test_an_earlier_run_gives_its_checkpoint_or_a_whole_last_frame(tmp_path):
    def start_from(name):
        with sgmpi.Simulation(small(initial={"from": str(tmp_path / name)})) as sim:
            return sim.gather("u")

    sgmpi.run(small(), tmp_path / "whole.h5")
    sgmpi.run(small({"output.dtype": "float32"}), tmp_path / "reduced.h5")
    (tmp_path / "whole.checkpoint.h5").unlink()
    (tmp_path / "link.h5").symlink_to("reduced.h5")
    for name in ("whole.h5", "reduced.h5", "reduced.checkpoint.h5", "link.h5"):
        assert np.array_equal(start_from(name), contents(tmp_path / "whole.h5")["u"][-1])
    (tmp_path / "reduced.checkpoint.h5").unlink()
    with pytest.raises(sgmpi.CaseError, match="frames were reduced"):
        start_from("reduced.h5")
    with pytest.raises(sgmpi.CaseError, match=r"initial\.from"):
        start_from("missing.h5")
