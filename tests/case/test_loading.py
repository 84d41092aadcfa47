import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sgmpi
from sgmpi.case import Axis, Output, Solver, load_case
from sgmpi.errors import CaseError

LINE = {"domain.y": None, "domain.cells": 6}


def test_defaults(tables):
    case = load_case(tables)
    equation = case.equation
    assert (case.name, case.dimensions, case.notes, case.exact) == ("case", 2, (), None)
    assert (case.x, case.y) == (Axis(-3, 3, 6, False), Axis(0, 2, 4, False))
    assert (equation.alpha, equation.sigma, equation.temperature, equation.seed) == (1, 0, 0, 0)
    assert [f.constant for f in (equation.beta, equation.phi, equation.forcing)] == [0, 1, 0]
    assert (case.initial.u.constant, case.initial.v.constant) == (0, 0)
    assert case.solver == Solver("cg-amg", 1e-11, 200)


@pytest.mark.parametrize(
    ("end", "every", "series_every"), [(0.5, 0.1, 0.1), (50, 2.5, 0.1), (3000, 150, 3)]
)
def test_default_output_intervals(tables, end, every, series_every):
    expected = Output(pytest.approx(every), None, pytest.approx(series_every))
    assert load_case(tables, {"time.end": end}).output == expected


@pytest.mark.parametrize(
    ("end", "dt", "steps"),
    [(1, "1/65", 65), (0.3, 0.1, 3), (3, 0.001, 3000), (3, "1/6", 18), ("160*pi", "pi/50", 8000)],
)
def test_round_off_adds_no_step(tables, end, dt, steps):
    case = load_case(tables, {"time": {"end": end, "dt": dt}})
    assert (case.steps, case.notes) == (steps, ())


@pytest.mark.parametrize(("end", "steps"), [(1.01, 11), (1e-9, 1), (1000.0000001, 10001)])
def test_an_end_between_steps_moves_on_and_says_so(tables, end, steps):
    case = load_case(tables, {"time.end": end})
    assert case.steps == steps
    assert f"t = {case.end:.15g}" in case.notes[0]


def test_noise_without_loss_is_pointed_out(tables):
    assert "no effect" in load_case(tables, {"equation.temperature": 1}).notes[0]


def test_a_1d_case_is_one_periodic_row(tables):
    case = load_case(tables, {**LINE, "output.probes": [[1.5]]})
    assert (case.dimensions, case.y) == (1, Axis(0, 1, 1, True))
    assert set(case.sides) == {"left", "right"}
    assert case.output.probes == ((1.5, 0.0),)


def test_a_side_wins_over_its_axis_and_an_axis_over_all(tables):
    tables["boundary"] = {"top": {"u": 3}, "y": {"du_dy": 2}, "all": {"du_dx": 1}}
    sides = load_case(tables).sides
    assert {name: (s.kind, s.sign * s.value.constant) for name, s in sides.items()} == {
        "left": ("neumann", -1),
        "right": ("neumann", 1),
        "bottom": ("neumann", -2),
        "top": ("dirichlet", 3),
    }


def test_periodic_axes(tables):
    both_sides = {"left": "periodic", "right": "periodic", "y": {"periodic_jump": "2*pi"}}
    case = load_case(tables, {"boundary": both_sides})
    assert (case.x, case.y) == (Axis(-3, 3, 6, True), Axis(0, 2, 4, True, 2 * np.pi))
    assert case.sides == {}


def test_the_spacings_that_a_refusal_offers_work(tables):
    with pytest.raises(CaseError, match=r"h = 0\.75 \(cells = 8\) or h = 0\.666666666667 "):
        load_case(tables, {"domain.h": 0.7})
    assert load_case(tables, {"domain.h": 0.666666666667}).x.cells == 9


@pytest.mark.parametrize("seed", [2**63 - 1, str(2**63 - 1), np.int64(2**63 - 1)])
def test_a_large_seed_keeps_every_digit(tables, seed):
    assert load_case(tables, {"equation.seed": seed}).equation.seed == 2**63 - 1


def test_numpy_values_and_tuples(tables):
    given = {
        "domain": {"x": (np.float32(-3), 3), "cells": np.array([6, 4])},
        "output": {"times": np.arange(3)[::-1], "dtype": np.float32, "probes": np.ones((1, 2))},
    }
    case = load_case(tables, given)
    assert case.x == Axis(-3, 3, 6, False)
    assert case.output == Output(None, (0, 1, 2), 0.1, ((1, 1),), dtype="float32")
    assert pickle.loads(pickle.dumps(case)) == case


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"time.dtt": 1}, "time.dtt: unknown key. Did you mean time.dt"),
        ({"ouput.every": 1}, "ouput: unknown key. Did you mean output"),
        ({"solver.dt": 1}, "Did you mean time.dt"),
        ({"time": None}, r"\[time\] is missing"),
        ({"time": 3}, "time: 3 is not a table"),
        ({"time.dt": None}, "time.dt: missing"),
        ({"time.dt": 0}, "time.dt: 0 must be positive"),
        ({"time.dt": "1 - 2"}, "which is -1, must be positive"),
        ({"time.dt": True}, "time.dt: true is not a number"),
        ({"time.dt": float("nan")}, "time.dt: nan is not finite"),
        ({"time.dt": "x"}, "time.dt: .*constant"),
        ({"time.dt": 1e-200}, "time.dt: .*at least"),
        ({"time.end": 1e300}, "time.end: .*steps"),
        ({"time.end": 10**400}, "time.end: .*too large"),
        ({"domain.x": [1, 1]}, "domain.x: .*empty"),
        ({"domain.x": [0, 1, 2]}, "domain.x: .*list like"),
        ({"domain.x": [-1e308, 1e308]}, "domain.x: .*at least"),
        ({"domain.x": [1e16, 1e16 + 2]}, "domain.x: .*double precision"),
        ({"domain.h": 1e-20}, "domain.h: .*cells along x"),
        ({"domain.h": 100}, "domain.h: .*does not divide"),
        ({"domain.cells": 2.5}, "domain.cells: .*whole number"),
        ({"domain.cells": 0}, "domain.cells: .*whole number"),
        ({"domain.cells": None}, "one of h and cells"),
        ({"domain.y": None}, "domain.cells: .*1D"),
        ({"equation.alpha": -1}, "equation.alpha: .*at least 0"),
        ({"equation.beta": -1}, "equation.beta: .*at least 0"),
        ({"equation.alpha": "t"}, "equation.alpha: .*depends on t"),
        ({"equation.inertia": "1 + 0*t"}, "equation.inertia: .*depends on t"),
        ({"equation.phi": np.ones((5, 7), complex)}, "equation.phi: .*real numbers"),
        ({"equation.phi.resample": True}, "equation.phi.file: missing"),
        ({"equation.phi.file": "a.xlsx"}, "equation.phi.file: .*format"),
        ({"equation.phi": {"file": "a.npy", "dataset": "a"}}, "equation.phi.dataset"),
        ({"equation.seed": -1}, "equation.seed: .*whole number"),
        ({"equation.seed": 2**63}, "equation.seed: .*whole number"),
        ({"equation.seed": "2^60 + 1"}, "equation.seed: .*lost digits"),
        ({"initial.u": "1/t"}, "initial.u: .*not finite at t = 0"),
        ({"initial.from": {}}, "initial.from: "),
        ({"exact.v": 0}, "exact.u: missing"),
        ({"exact.u.file": "a.npy"}, "Arrays are for"),
        ({"boundary.left": "periodic"}, "boundary.left: .*partner boundary.right"),
        ({"boundary.top": "periodic"}, "boundary.top: .*partner boundary.bottom"),
        ({"boundary.x": "periodic", "boundary.left.periodic_jump": 1}, "jump differs"),
        ({"boundary.x.periodic_jump": "t"}, "periodic_jump: .*constant"),
        ({"boundary.all": None, "boundary.x.u": 0}, "boundary.bottom: .*no condition"),
        ({"boundary.left": {"u": 0, "du_dn": 0}}, "boundary.left: .*not one condition"),
        ({"boundary.left": "neumann"}, "boundary.left: .*du_dn = 0"),
        ({"boundary.all.du_dx": 0}, "boundary.all.du_dx: .*bottom"),
        ({**LINE, "boundary.top.u": 0}, "boundary.top: a 1D problem"),
        ({**LINE, "output.probes": [[0, 1]]}, "output.probes: .*outside a 1D"),
        ({"output.probes": [[0, 2.1]]}, r"output.probes: .*outside.*y within \[0, 2\]"),
        ({"output.probes": [[0]]}, "output.probes: .*not a point"),
        ({"output.times": [-1]}, "output.times: .*at least 0"),
        ({"output.every": 1e300}, "output.every: .*steps"),
        ({"output.fields": ["w"]}, "output.fields: .*u, v"),
        ({"output.stride": 0}, "output.stride: "),
        ({"output.dtype": "float16"}, "output.dtype: "),
        ({"solver.method": "matrixfree"}, "Did you mean matrix-free"),
        ({"solver.tolerance": 0}, "solver.tolerance: "),
        ({"solver.max_iterations": 0}, "solver.max_iterations: "),
    ],
)
def test_bad_input_is_explained(tables, overrides, message):
    with pytest.raises(CaseError, match=f"^case: .*{message}"):
        load_case(tables, overrides)


@pytest.mark.parametrize(
    ("section", "keys"),
    [
        ("domain", {"h": 1}),
        ("output", {"every": 1, "times": [1]}),
        ("time", {"DT": 1}),
    ],
)
def test_keys_that_contradict_each_other_are_refused(tables, section, keys):
    tables.setdefault(section, {}).update(keys)
    with pytest.raises(CaseError, match=f"^case: {section}"):
        load_case(tables)


def test_loading_imports_nothing_heavy():
    code = "import sys, sgmpi.case; sgmpi.case.load_case('ring'); print(*sys.modules)"
    root = Path(sgmpi.__file__).parent.parent
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()
    assert not {"mpi4py", "petsc4py", "numba", "h5py", "tomli_w"} & set(modules)


@pytest.mark.parametrize(
    ("kind", "cells", "steps", "between_rows"),
    [
        ("explicit", 400, 2000, 16),
        ("explicit", 400, 50_000, 50),
        ("explicit", 300, 2000, 2),
        ("implicit", 400, 2000, 2),
    ],
)
def test_only_cheap_steps_on_a_large_grid_get_fewer_rows(tables, kind, cells, steps, between_rows):
    changes = {"scheme.kind": kind, "domain.cells": cells, "time.dt": 1, "time.end": steps}
    case = load_case(tables, changes)
    assert (case.output.series_every, case.look_interval) == (between_rows, steps / 1000)
    given = load_case(case, {"output.series_every": 3})
    assert given.output.series_every == given.look_interval == 3


def test_noise_with_sigma_on_a_wide_stencil_is_pointed_out(tables):
    noisy = load_case(tables, {"equation.temperature": 1, "equation.sigma": 0.1})
    assert not noisy.notes
    assert "--scheme implicit-2-2" in load_case(noisy, {"scheme.space_order": 4}).notes[0]
