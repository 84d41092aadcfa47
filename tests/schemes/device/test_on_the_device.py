"""What stays on the device, what a step costs there, and what happens when it fails."""

import numpy as np
import pytest
from on_device import device_with
from solving import box

import sgmpi
from sgmpi.errors import DeviceError
from sgmpi.running.devices import device_memory
from sgmpi.running.integrator import Integrator

RING = {"initial": {"u": "4*atan(exp(3 - hypot(x - 4, y - 4)))"}, "size": (8, 8)}
EXPLICIT = {"scheme": {"kind": "explicit"}}


def counted(device, action):
    before = np.array([device.launches, device.bytes_copied, device.bytes_allocated])
    action()
    return np.array([device.launches, device.bytes_copied, device.bytes_allocated]) - before


@pytest.mark.parametrize(("kind", "most"), [("explicit", 40), ("implicit", 80)])
def test_the_memory_of_a_node_is_within_its_bound_and_as_foretold(kind, most, comm):
    case = sgmpi.load_case(box((400, 400), 0.01, scheme={"kind": kind}, **RING))
    with device_with(32) as device:
        taken = counted(device, lambda: Integrator(case, comm, device=device).close())[2]
    assert taken < most * case.nodes
    assert taken == pytest.approx(device_memory(case, 1)[0], rel=0.1)


def test_six_steps_take_two_launches_and_no_field_crosses_for_steps_or_rows(comm):
    case = sgmpi.load_case(box((100, 100), 0.01, 10, **EXPLICIT, **RING))
    with device_with(32) as device, Integrator(case, comm, device=device) as run:
        assert counted(device, lambda: run.scheme.advance(59)).tolist() == [20, 0, 0]
        assert counted(device, lambda: (run.advance_to(200), run.row()))[1] < 8 * case.nodes / 10
        assert counted(device, run.state.snapshot)[1] > 16 * case.nodes


def test_a_program_sees_and_sets_the_state_as_on_the_cpu():
    case = box((30, 20), 0.05, 5, **EXPLICIT, **RING, output={"probes": [[3, 4]]})
    case["time"]["stop_when"] = "probe_v < -1.5 and mean_v < 0"

    def seen(device):
        with device_with(32), sgmpi.Simulation(case, device=device) as sim:
            sim.advance(0.5)
            found = [sim.measure({"mean": lambda x, y, t: np.tanh(y) * x}), sim.gather("v")[5, 7]]
            sim.advance(0.6)
            found.append(sim.measure({"at": [2.1, 3], "value": "u*v"}))
            sim.set(v="v - energy_density/100")
            sim.advance()
            return [*found, sim.time, sim.measure("work"), sim.energy(), sim.local().u[3, 4]]

    expected = seen("cpu")
    assert 0.6 < expected[3] < 5
    assert seen("opencl") == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("forcing", "sqrt(0.22 - t + x*y)", "not finite"),
        ("phi", "exp(100*t*(t > 0.2) - y)", "stability limit"),
    ],
)
def test_a_term_that_goes_wrong_on_the_device_has_the_cpus_error(key, value, words):
    case = box((6, 5), 0.05, 0.5, equation={key: value}, **EXPLICIT)
    for device in ("cpu", "opencl"):
        with pytest.raises(sgmpi.SolverError, match=f"equation.{key}.*{words}"), device_with(32):
            sgmpi.run(case, device=device)


def test_a_step_that_does_not_converge_says_so():
    case = box((20, 20), 0.5, 1, solver={"max_iterations": 1}, **RING)
    with pytest.raises(sgmpi.SolverError, match="t = 0 did not converge"), device_with(32):
        sgmpi.run(case, device="opencl")


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["explicit", "implicit"])
def test_a_device_that_fails_on_one_rank_ends_all_and_the_cpu_resumes(kind, comm, shared_path):
    case, path = box((70, 23), 0.05, 1, scheme={"kind": kind}, **RING), shared_path / "run.h5"

    def break_it(sim):
        if sim.time > 0.4 and comm.rank == comm.size - 1:
            device.read(device.zeros(1), np.zeros(2))  # OpenCL refuses to read past an array.

    with device_with(32) as device, pytest.raises(DeviceError, match=r"failed.*--device cpu"):
        sgmpi.run(case, path, device="opencl", checkpoint_every=1e-9, every=0.25, observer=break_it)
    resumed, whole = sgmpi.run(case, path, resume=True), sgmpi.run(case)
    assert resumed["energy"]["final"] == pytest.approx(whole["energy"]["final"], rel=1e-11)
    assert resumed["iterations"]["outer"] > 0 or kind == "explicit"
