"""A stack's arrays in runs: against the same values as formulas, stored, and resumed."""

import numpy as np
import pytest
from solving import box, solve
from support import assert_one_error

import sgmpi
from sgmpi.case import case_to_toml

LAYER, Y, X = np.ix_(np.arange(3.0), np.linspace(0, 1, 7), np.linspace(0, 2, 9))
KEYS = ["initial.u", "initial.v"]
KEYS += [f"equation.{key}" for key in ("inertia", "beta", "phi", "forcing", "temperature")]


def stack(cells=(8, 6), boundary=None, **tables):
    boundary = boundary or {"all": {"du_dn": 0}}
    tables = {"stack": {"layers": 3, "coupling": -0.3}, "solver": {"method": "auto"}, **tables}
    return box(cells, 0.05, 0.2, boundary, **tables)


@pytest.mark.mpi
@pytest.mark.parametrize("flat", [True, False])
def test_arrays_give_the_run_of_their_formulas(flat):
    case = stack((8, 6)[: 2 - flat])
    whole = 1 + LAYER * X + (LAYER + 1) * Y
    arrays = {key: (whole[:, 0] if flat else whole) / n for n, key in enumerate(KEYS, 2)}
    formulas = {key: f"(1 + layer*x + (layer + 1)*y)/{n}" for n, key in enumerate(KEYS, 2)}
    found, expected = (solve(case, "auto", given) for given in (arrays, formulas))
    assert np.abs(found.u - expected.u).max() < 1e-12 < np.abs(found.u[0] - found.u[1]).max()


def test_each_layer_fills_its_own_gaps_at_a_regions_edge():
    case = sgmpi.load_case(stack(), {"domain.region": "x + y < 2.1"})
    given = np.where(X + Y < 2.1, 1 + LAYER, np.nan)
    found, expected = (solve(case, "auto", {"initial.u": u}).u for u in (given, "1 + layer"))
    assert np.array_equal(found, expected, equal_nan=True)


def test_a_potential_may_differ_by_layer():
    """With u = w - θ and a phase θ that is constant in each layer, w obeys the plain equation."""
    case = stack((8,), initial={"u": "cos(x*layer)"})
    shifted = {"equation.potential": "1 - cos(u + layer)", "initial.u": "cos(x*layer) - layer"}
    assert np.abs(solve(case, "auto", shifted).u + LAYER - solve(case, "auto").u).max() < 1e-11
    scaled = {"equation.potential": "(1 + layer)*(1 - cos(u))"}, {"equation.phi": "1 + layer"}
    assert np.abs(np.subtract(*(solve(case, "auto", given).u for given in scaled))).max() < 1e-11


def test_random_fields_differ_by_layer_except_in_a_shared_value():
    case = sgmpi.load_case(stack(), {"initial.u": "normal(1)", "equation.alpha": "uniform(1)"})
    u, alpha = (f.bind(X[0], Y[0])(0.0) for f in (case.initial.u, case.equation.alpha))
    assert np.unique(u).size == case.nodes and alpha.shape == (7, 9)


def last(path):
    with sgmpi.open_results(path) as results:
        return results.u[-1]


@pytest.mark.mpi
def test_arrays_are_stored_and_a_run_resumes_only_with_the_same_layers(shared_path, comm):
    given, path, file = 1 + LAYER * X + Y, shared_path / "a.h5", shared_path / "phi.npy"

    def run(u, phi, end, path=path):
        if comm.rank == 0:
            np.save(file, phi)
        comm.barrier()
        arrays = {"initial.u": u, "equation.phi": {"file": str(file)}, "time.end": end}
        sgmpi.run(sgmpi.load_case(stack(), arrays), path, resume=True)

    run(given, given, 0.1)
    for u, phi, key in ((given[::-1], given, "initial.u"), (given, given[::-1], "equation.phi")):
        with pytest.raises(sgmpi.CaseError, match=f"cannot resume.*{key}"):
            run(u, phi, 0.2)
    run(given, given, 0.2)
    run(given, given, 0.2, shared_path / "b.h5")
    assert np.array_equal(last(path), last(shared_path / "b.h5"))
    with sgmpi.open_results(path) as results:
        assert np.array_equal(results.case.initial.u.held.values, given)


@pytest.mark.parametrize("cells", [(8,), (8, 6)])
def test_a_run_goes_on_from_a_stack_with_its_charges_and_jumps(cells, tmp_path):
    sides = {"all": {"resistance": 1, "capacitance": "1 + layer"}}
    sides |= {"x": {"periodic_jump": "2*layer"}} if len(cells) > 1 else {}
    case = sgmpi.load_case(stack(cells, sides, initial={"u": "layer*x", "v": "y + layer"}))
    sgmpi.run(case, tmp_path / "a.h5")
    found = solve(case, "auto", {"initial.from": str(tmp_path / "a.h5")})
    assert np.abs(found.u - solve(case, "auto", {"time.end": 0.4}).u).max() < 1e-9


@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_each_layer_goes_to_another_grid_across_its_own_jump(has_checkpoint, tmp_path):
    """A straight u, with no force on it, stays as it is."""
    sides, path = {"x": {"periodic_jump": "2*layer"}, "y": {"du_dn": 0}}, tmp_path / "a.h5"
    case = stack((8, 6), sides, initial={"u": "layer*x"}, equation={"phi": 0})
    sgmpi.run(case, path)
    if not has_checkpoint:
        (tmp_path / "a.checkpoint.h5").unlink()
    found = solve(case, "auto", {"initial.from": str(path), "domain.cells": [20, 3]})
    assert np.abs(found.u - LAYER * np.arange(20) / 10).max() < 1e-10 > np.abs(found.v).max()


@pytest.mark.parametrize("cells", [(8,), (8, 6)])
def test_an_exported_frame_starts_a_stack_in_every_format(cells, cli, tmp_path):
    case = stack(cells, initial={"u": "sin(x + layer) + y"})
    sgmpi.run(case, tmp_path / "a.h5")
    for suffix in ("csv", "npy", "npz", "mat", "nc"):
        for name, flags, layers in (("all", [], [0, 1, 2]), ("one", ["--layer", 1], [1, 1, 1])):
            assert not cli(
                "export", "a.h5", "--field=u", "-o", f"{name}.{suffix}", *flags
            ).returncode
            found = solve(case, "auto", {"initial.u.file": f"{name}.{suffix}"}, times=[])
            assert np.array_equal(found.u, last("a.h5")[layers])


def test_another_count_of_layers_is_bad_input(cli, tmp_path):
    sgmpi.run(stack((8,)), tmp_path / "three.h5")
    sgmpi.run(box((8,), 0.05, 0.1), tmp_path / "plain.h5")
    np.save("a.npy", np.ones((3, 9)))
    (tmp_path / "case.toml").write_text(case_to_toml(sgmpi.load_case(stack((8,)))))
    for flags in ([], ["--dry-run"]):
        for layers, setting, cure in (
            (2, "initial.from=three.h5", "has 3 layers, but this case has 2. Set stack.layers = 3"),
            (3, "initial.from=plain.h5", "has 1 layer, but this case has 3"),
            (4, "initial.v.file=a.npy", "Give [layer, x] with 4, or one array [x] for all"),
            (3, "equation.alpha.file=a.npy", "the layers share this value. Give one array [x]"),
        ):
            result = cli(
                "run", "case.toml", f"--set=stack.layers={layers}", "--set", setting, *flags
            )
            assert_one_error(result, 2, setting.partition("=")[0].removesuffix(".file"), cure)
    one = {"stack.layers": 1, "initial.from": "plain.h5"}
    assert solve(stack((8,)), "auto", one).u.shape == (1, 1, 9)
