"""The schemes on an OpenCL device give the CPU's numbers.

Each kind of case compiles a few programs, at about half a second each. So the cases are few, and
each has much in it. SGMPI_DEVICE_SEEDS=50 takes that many random ones.
"""

import os

import pytest
from on_device import assert_agrees_with_the_cpu, for_a_gpu
from solving import box, changing_materials, random_case_for, random_device

WAVES = {"u": "2*sin(pi*x + 1)*cos(2*pi*y) + x*y/3", "v": "cos(2*pi*x - y)"}
MORE = range(int(os.environ.get("SGMPI_DEVICE_SEEDS", "0")))


def scheme(name):
    kind, space, time = name.split("-")
    return {"kind": kind, "space_order": int(space), "time_order": int(time)}


def wide(name, dt=0.004, cells=(70, 23), **tables):
    """Several strips and bands for each rank, and passes that are full and that are not."""
    initial = {
        key: text if len(cells) > 1 else text.replace("y", "0") for key, text in WAVES.items()
    }
    return box(cells, dt, 8 * dt, initial=initial, scheme=scheme(name), **tables)


JUNCTION = wide(
    "explicit-2-2",
    boundary={
        "left": {"u": 0.3},
        "right": {"du_dn": 0.2, "resistance": 2, "stiffness": 3},
        "bottom": "absorbing",
        "top": {"du_dn": "x/3"},
    },
    equation={
        "inertia": "1 + x*y/3",
        "beta": "0.1 + x/5",
        "forcing": "sin(40*t)",
        "potential": "1 - cos(u + x*y)",
    },
    output={"probes": [[0.31, 0.2], [1.99, 0.9]]},
    measure={
        "flux": {"integral": "u_x*sin(x + t) + u_y"},
        "hottest": {"max": "energy_density"},
        "least": {"min": "v^3 - y"},
        "at_the_load": {"at": [2, 0.52], "value": "u_x + v"},
    },
    exact={"u": "x*cos(y - t)", "v": "t"},
)
JUNCTION["domain"]["region"] = "hypot(x - 1.2, y - 0.5) > 0.2"
JUMPS = {"x": {"periodic_jump": 2.0}, "y": {"periodic_jump": -0.7}}
ON_ALL_RANKS = {
    "plain": (wide("explicit-2-2"), 32),
    "junction": (JUNCTION, 32),
    "several passes of sweeps": (wide("implicit-2-2", 0.2, boundary=JUMPS), 32),
    "noise and moving walls": (
        wide(
            "implicit-2-2",
            0.05,
            (9, 8),
            boundary={"left": {"u": "sin(3*t + y)"}, "top": {"du_dn": "t*x", "resistance": 2}}
            | {"right": {"du_dn": 0, "resistance": 1, "stiffness": 2}, "bottom": {"u": "t"}},
            equation={"beta": "1 + sin(x*y + t)", "phi": "cos(y - t)", "temperature": 0.05},
        ),
        32,
    ),
}
ALONE = {
    "order 8": (wide("explicit-8-4", boundary={"all": {"du_dn": 0.3}}), 128),
    "a long line": (wide("explicit-6-2", 0.001, (700,)), 64),
    "a stiff line": (
        wide("implicit-2-2", 0.01, (300,), equation={"inertia": "where(x < 1, 1, 1e7)"}),
        256,
    ),
    "a point": ({"equation": {"forcing": 0.9, "beta": 0.2}, "time": {"dt": 0.1, "end": 1}}, 64),
    **{
        name: (changing_materials(name) | {"time": {"dt": 0.05, "end": 0.3}}, 64)
        for name in ("explicit-4-4", "implicit-4-4")
    },
}


@pytest.mark.mpi
@pytest.mark.parametrize("name", ON_ALL_RANKS)
def test_on_any_number_of_ranks(name, comm):
    if comm.size == 2 and not MORE:
        pytest.skip("three ranks have the same ends, and the random devices run on two")
    assert_agrees_with_the_cpu(ON_ALL_RANKS[name][0], comm, ON_ALL_RANKS[name][1])


@pytest.mark.parametrize("name", ALONE)
def test_orders_lines_and_points(name, comm):
    assert_agrees_with_the_cpu(ALONE[name][0], comm, ALONE[name][1])


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["explicit", "implicit"])
@pytest.mark.parametrize("seed", MORE or [3])
def test_random_devices(seed, kind, comm):
    assert_agrees_with_the_cpu(for_a_gpu(random_device(seed, kind)), comm, 32)


@pytest.mark.parametrize("seed", MORE or [0])
def test_random_sides_at_high_order(seed, comm):
    name = ("explicit-8-2", "implicit-6-4", "explicit-4-4", "implicit-8-2")[seed % 4]
    assert_agrees_with_the_cpu(for_a_gpu(random_case_for(name, seed, comm.size, True)), comm)
