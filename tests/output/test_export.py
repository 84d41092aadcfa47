import csv

import numpy as np
import pytest
import scipy.io
import xarray
from solving import box
from support import assert_one_error

import sgmpi
from sgmpi.output import export

WALLS = {"all": {"du_dn": 0}}
CASES = {
    "line": box((9,), boundary=WALLS),
    "square": box((5, 5), size=(1, 1)),
    "disc": box((9, 7), boundary={"edge": {"du_dn": 0}}),
}
CASES["disc"]["domain"]["region"] = "(x - 1)^2 + 4*(y - 0.5)^2 < 0.6"


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(export, "_PIECE", 7)
    monkeypatch.setattr(export, "_TEXT_PIECE", 40)


@pytest.mark.parametrize("suffix", ["csv", "npy", "npz", "mat", "nc"])
@pytest.mark.parametrize("name", CASES)
def test_a_frame_reads_back(cli, name, suffix):
    sgmpi.run(CASES[name] | {"initial": {"u": "sin(3*x) + x*y^2"}}, "a.h5")
    assert (
        cli("export", "a.h5", "--field", "v", "--time", "0.52", "-o", f"v.{suffix}").returncode == 0
    )
    with sgmpi.open_results("a.h5") as results:
        x, y, frame = results.x, results.y, results.v[5]
    with sgmpi.Simulation(CASES[name] | {"initial": {"v": {"file": f"v.{suffix}"}}}) as sim:
        np.testing.assert_array_equal(sim.gather("v"), frame)
    if suffix in ("npz", "mat", "nc"):
        load = {"npz": np.load, "mat": scipy.io.loadmat, "nc": xarray.load_dataset}[suffix]
        found = load(f"v.{suffix}")
        np.testing.assert_array_equal(np.atleast_2d(found["v"]), frame)
        assert np.ravel(found["x"]).tolist() == x.tolist()
        assert name == "line" or np.ravel(found["y"]).tolist() == y.tolist()


def test_the_series_has_a_column_for_each_probe(cli):
    tables = {"initial": {"v": "x"}, "measure": {"top": {"max": "u"}}}
    sgmpi.run(CASES["line"] | tables | {"output": {"probes": [[0], [1.5]]}}, "a.h5")
    assert cli("export", "a.h5", "-o", "a.csv").returncode == 0
    with open("a.csv", newline="") as file, sgmpi.open_results("a.h5") as results:
        rows = list(csv.DictReader(file))
        assert len(rows[0]) == len(results.series) + 2
        for column in rows[0]:
            name, _, probe = column.partition(":")
            expected = results.series[name][:, int(probe)] if probe else results.series[name]
            assert [float(row[column]) for row in rows] == expected.tolist()


def test_bad_requests_write_nothing(cli, tmp_path):
    sgmpi.run(CASES["line"] | {"output": {"fields": ["u"]}}, "a.h5")
    (tmp_path / "mine.csv").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for options, word in [
        ("-o b.npy", "--field"),
        ("--time 1 -o b.csv", "--field"),
        ("--field u -o b.xls", ".mat"),
        ("--field v -o b.csv", "output.fields"),
        ("--field u --time 3 -o b.csv", "outside the frames"),
        ("-o mine.csv", "--overwrite"),
        ("-o nowhere/b.csv", "no folder"),
    ]:
        assert_one_error(cli("export", "a.h5", *options.split()), 2, word)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
