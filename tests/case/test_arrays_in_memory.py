import h5py
import numpy as np
import pytest
import xarray as xr
from solving import box

import sgmpi
from sgmpi.case import case_from_toml, case_to_toml, differences, load_case, read_block
from sgmpi.case.schema import ARRAY_KEYS
from sgmpi.errors import CaseError

VALUES = 1 + np.random.default_rng(0).random((5, 7))


def phi_of(case):
    return read_block(case.equation.phi, case.x, case.y, slice(None), slice(None))


@pytest.mark.parametrize("key", ARRAY_KEYS)
def test_an_array_stands_wherever_a_file_may(tables, key):
    section, name = key.split(".")
    whole = {**tables, section: {**tables.get(section, {}), name: VALUES}}
    for case in (load_case(tables, {key: VALUES}), load_case(whole), load_case(load_case(whole))):
        (array,) = case.array_files
        assert array.key == key
        assert np.array_equal(read_block(array, case.x, case.y, slice(1, 3), slice(7)), VALUES[1:3])


def test_it_is_copied_in_y_x_order(tables):
    mine = np.asfortranarray(VALUES)
    case = load_case(tables, {"equation.phi": mine})
    mine[:] = 0
    assert np.array_equal(phi_of(case), VALUES)


@pytest.mark.parametrize(
    "overrides",
    [
        {"equation.phi": {"file": np.array([[0, 6], [0, 6]]), "resample": True}},
        {"equation.phi": np.array([[0, 6], [0, 6]]), "equation.phi.resample": True},
    ],
)
def test_it_may_be_resampled(tables, overrides):
    np.testing.assert_allclose(phi_of(load_case(tables, overrides)), [np.arange(7)] * 5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (VALUES.T, "transpose"),
        (np.zeros((0, 7)), "2D array"),
        (np.where(VALUES > 1.9, np.inf, 1), "not finite"),
        (np.ma.masked_greater(VALUES, 1.9), "not finite"),
        (np.full((5, 7), None), "real numbers"),
    ],
)
def test_it_is_checked_like_a_file(tables, values, message):
    with pytest.raises(CaseError, match=f"equation.phi: .*{message}"):
        phi_of(load_case(tables, {"equation.phi": values}))


def test_a_mask_hides_numbers_wherever_a_case_takes_them(tables, formula):
    hidden = np.ma.masked_equal([0.5, 1.0], 1)
    for overrides in (
        {"equation.phi": hidden[1]},
        {"equation.beta": np.ma.array(2.0, mask=True)},
        {"output.probes": [hidden]},
        {"output.times": hidden},
    ):
        with pytest.raises(CaseError, match="nan"):
            load_case(tables, overrides)
    root = formula(lambda x, y, t: np.ma.sqrt(x))
    with pytest.raises(CaseError, match=r"not finite \(nan\) at x = -4"):
        root.bind(np.array([[4.0, -4.0]]), np.zeros((1, 1)))(0.0)


def test_a_stored_case_describes_it(tables):
    case = load_case(tables, {"equation.phi": VALUES})
    text = case_to_toml(case)
    stored = case_from_toml(text, "stored")
    assert "shape (5, 7), float64, sha256" in text
    assert case_to_toml(stored) == text and differences(stored, case) == []
    assert case != load_case(tables, {"equation.phi": 2 * VALUES})
    with pytest.raises(CaseError, match="array in memory: a stored case does not hold"):
        phi_of(stored)


@pytest.mark.mpi
def test_a_run_resumes_with_the_same_values_only(shared_path, comm):
    def run(name, phi, end, **options):
        case = load_case(box((7, 5)), {"equation.phi": phi, "initial.u": VALUES, "time.end": end})
        return sgmpi.run(case, shared_path / name, **options)

    np.save(own := shared_path / f"phi{comm.rank}.npy", VALUES)
    run("file.h5", {"file": own}, 0.4)
    run("memory.h5", VALUES, 0.2)
    with pytest.raises(CaseError, match=r"equation\.phi: other values"):
        run("memory.h5", VALUES[::-1], 0.4, resume=True)
    run("memory.h5", VALUES.copy(), 0.4, resume=True)
    with h5py.File(shared_path / "file.h5") as file, h5py.File(shared_path / "memory.h5") as memory:
        np.testing.assert_allclose(memory["u"][-1], file["u"][-1], rtol=1e-10)


def test_a_results_file_keeps_it_for_plots_and_describes_it(tmp_path, cli):
    arrays = {"equation.phi": VALUES, "domain.region": VALUES > 0, "initial.u": VALUES}
    case = load_case(box((7, 5), end=0.2), arrays)
    sgmpi.run(case, tmp_path / "a.h5")
    with sgmpi.open_results(tmp_path / "a.h5") as results:
        stored = results.case
    assert np.array_equal(phi_of(stored), VALUES)
    assert cli("plot", "a.h5", "--kind", "energy").returncode == 0
    assert "equation.phi: from Python, shape (5, 7), float64" in cli("info", "a.h5").stdout
    with xr.open_datatree(tmp_path / "a.h5", engine="h5netcdf") as tree:
        assert np.array_equal(tree["arrays/equation.phi/values"], VALUES)


@pytest.mark.mpi(min_size=2)
def test_the_ranks_must_give_the_same_array(comm):
    with pytest.raises(CaseError, match=r"equation\.phi: the ranks gave different arrays"):
        sgmpi.run(load_case(box((7, 5)), {"equation.phi": VALUES + comm.rank}))
