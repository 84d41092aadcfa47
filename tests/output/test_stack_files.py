"""A stack's results and checkpoint, which have format version 2, and those of a point junction."""

import csv
import json
import shutil

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from output.runs import assert_same, contents, failing_at, stopping_at
from output.test_paraview import read_with_vtk
from support import ROOT, assert_one_error

import sgmpi
from sgmpi.output import export
from sgmpi.output.digest import combine, partial_digest
from sgmpi.output.shared import _next_box

FIXTURES = ROOT / "tests/fixtures"
LINE = FIXTURES / "version2.toml"
PLANE = {"domain.y": [0, 2], "output.probes": [[1, 1], [2, 0]]}
POINT = {"equation": {"forcing": 1.5, "beta": 1}, "time": {"dt": 0.1, "end": 1}}


def stack(overrides=None):
    """Three layers of 9 nodes, or with PLANE of 9 x 5. At first u = x + 10 y + 100 layer."""
    return sgmpi.load_case(LINE, overrides)


def at_start(results):
    return results.x + 10 * results.y[:, None] + 100 * results.layer[:, None, None]


@pytest.mark.parametrize("layers", [1, 3])
def test_the_layout_and_its_names_in_xarray(tmp_path, layers):
    path = tmp_path / "a.h5"
    sgmpi.run(stack({"stack.layers": layers}), path)
    with xarray.open_dataset(path, engine="h5netcdf") as frames:
        assert dict(frames.u.sizes) == {"time": 5, "layer": layers, "y": 1, "x": 9}
        assert frames.u.sel(time=0, layer=layers - 1, x=2).item() == 2 + 100 * (layers - 1)
        assert frames.attrs["format_version"] == 2
    with xarray.open_dataset(path, engine="h5netcdf", group="series") as series:
        assert series.probe_u.dims == ("time", "probe", "layer")
        assert series.layer_mean_v.dims == ("time", "layer")
        np.testing.assert_allclose(series.layer_mean_u[0], 2 + 100 * np.arange(layers))
    with h5py.File(tmp_path / "a.checkpoint.h5") as file, sgmpi.open_results(path) as results:
        assert (file.attrs["format_version"], file["u"].dims[0][0].name) == (2, "/layer")
        assert np.array_equal(file["u"], results.u[-1])
        whole = results.u[:]
        for index in [(..., 3), (1, -1), (slice(1, 3), ..., 0, 2), (..., 2, 0, 0, 1), (0, [0])]:
            assert np.array_equal(results.u[index], whole[index])


def test_a_case_without_a_stack_keeps_format_1(tmp_path):
    sgmpi.run(POINT, tmp_path / "a.h5")
    for name in ("a.h5", "a.checkpoint.h5"):
        with h5py.File(tmp_path / name) as file:
            assert file.attrs["format_version"] == 1 and "layer" not in file
            assert file["u"].shape[-3:] in [(11, 1, 1), (1, 1)]


@pytest.mark.mpi
@pytest.mark.parametrize("overrides", [{}, PLANE], ids=["1d", "2d"])
def test_any_rank_count_resumes_and_extends_what_one_rank_began(shared_path, comm, overrides):
    """More than 25 frames, so that some are written in batches."""
    case = stack(overrides | {"time.end": 4, "output.every": 0.125})
    path, alone = shared_path / "a.h5", comm.Split(comm.rank)
    if comm.rank == 0:
        sgmpi.run(case, shared_path / "unbroken.h5", comm=alone)
        with stopping_at(3):
            sgmpi.run(sgmpi.load_case(case, {"time.end": 0.5}), path, comm=alone)
    alone.Free()
    with failing_at(6):
        sgmpi.run(sgmpi.load_case(case, {"time.end": 1}), path, resume=True)
    sgmpi.run(case, path, resume=True)
    assert_same(path, shared_path / "unbroken.h5", 1e-6)


def test_the_fixture_of_format_2_opens_and_resumes(tmp_path, cli):
    for name in ("version2.h5", "version2.checkpoint.h5"):
        shutil.copy(FIXTURES / name, tmp_path)
    with sgmpi.open_results("version2.h5") as results:
        assert (list(results.time), results.complete) == ([0, 0.25], False)
        assert np.array_equal(results.u[0], at_start(results))
    info = json.loads(cli("info", "version2.h5", "--json").stdout)
    assert (info["nodes"], info["layers"], info["checkpoint"]["time"]) == ([9, 1], 3, 0.375)
    refusal = cli("run", LINE, "--set", "stack.layers=2", "-o", "version2.h5", "--resume")
    assert_one_error(refusal, 2, "stack.layers: 3 -> 2")
    assert "resuming at t = 0.375" in cli("run", LINE, "-o", "version2.h5", "--resume").stderr
    sgmpi.run(LINE, "unbroken.h5")
    assert_same("version2.h5", "unbroken.h5", 1e-6)


def test_a_checksum_tells_the_layers_apart_and_not_the_blocks():
    values = np.random.default_rng(0).normal(size=(3, 4, 5))

    def digest(*parts):
        return combine({"u": partial_digest(*part)} for part in parts)

    whole = digest((values, 0, 0))
    blocks = (values[:, :1], 0, 0), (values[:, 1:, :2], 1, 0), (values[:, 1:, 2:], 1, 2)
    assert digest(*blocks) == whole != digest((values[::-1], 0, 0))


def test_boxes_cover_any_stretch_of_rows_in_order():
    random = np.random.default_rng(1)
    for _ in range(200):
        lengths = tuple(random.integers(1, 4, random.integers(1, 4)).tolist())
        rows = np.arange(np.prod(lengths)).reshape(lengths)
        first, last = np.sort(random.integers(0, rows.size, 2)).tolist()
        found, boxes = [], 0
        while len(found) <= last - first:
            place, shape = _next_box(
                lengths, first + len(found), last + 1 - first - len(found), True
            )
            box = rows[tuple(slice(k, k + n) for k, n in zip(place, shape, strict=True))]
            assert box.shape == shape
            found, boxes = [*found, *box.ravel()], boxes + 1
        assert found == list(range(first, last + 1)) and boxes < 2 * len(lengths)


@pytest.mark.parametrize("overrides", [{}, PLANE, PLANE | {"stack.layers": 1}])
def test_paraview_has_the_layers_along_z(tmp_path, overrides):
    sgmpi.run(stack(overrides), tmp_path / "a.h5")
    frames, expected = read_with_vtk(tmp_path / "a.xdmf"), contents(tmp_path / "a.h5")
    points, fields = frames[0]
    np.testing.assert_allclose(fields["u"], points @ [1, 10, 100])
    assert np.array_equal(frames[1][1]["v"], expected["v"][-1].ravel())


@pytest.mark.parametrize("overrides", [{}, PLANE], ids=["1d", "2d"])
def test_export_takes_all_layers_or_one(cli, monkeypatch, overrides):
    monkeypatch.setattr(export, "_PIECE", 20)
    monkeypatch.setattr(export, "_TEXT_PIECE", 50)
    sgmpi.run(stack(overrides), "a.h5")
    with sgmpi.open_results("a.h5") as results:
        frame, series = np.squeeze(at_start(results)), dict(results.series)
    readers = {"npy": np.load, "npz": np.load, "mat": scipy.io.loadmat, "nc": xarray.load_dataset}
    for suffix, read in readers.items():
        for name, options, expected in [("all", [], frame), ("one", ["--layer", 2], frame[2])]:
            cli("export", "a.h5", "--field", "u", "--time", 0, *options, "-o", f"{name}.{suffix}")
            found = read(f"{name}.{suffix}")
            assert np.array_equal(np.squeeze(found if suffix == "npy" else found["u"]), expected)
    assert xarray.load_dataset("all.nc").u.dims[0] == "layer"
    cli("export", "a.h5", "--field", "u", "--time", 0, "-o", "u.csv")
    table = np.genfromtxt("u.csv", delimiter=",", names=True)
    y = table["y"] if overrides else 0
    assert np.array_equal(table["x"] + 10 * y + 100 * table["layer"], frame.ravel())
    assert np.array_equal(table["u"], frame.ravel())
    cli("export", "a.h5", "-o", "series.csv")
    with open("series.csv", newline="") as file:
        *_, last = csv.DictReader(file)
    assert float(last["probe_v:1:2"]) == series["probe_v"][-1, 1, 2]
    assert float(last["layer_mean_u:1"]) == series["layer_mean_u"][-1, 1]
    for options, word in [("--field u --layer 3", "0 to 2"), ("--layer 0", "--field")]:
        assert_one_error(cli("export", "a.h5", *options.split(), "-o", "b.csv"), 2, word)


def test_a_point_junction_in_info_export_and_paraview(cli):
    sgmpi.run(POINT, "a.h5")
    assert "a point junction, dt = 0.1" in cli("info", "a.h5").stdout
    last = contents("a.h5")["series/mean_u"][-1]
    assert xarray.load_dataset("a.h5", engine="h5netcdf").u.sel(time=1, x=0, y=0) == last
    assert cli("export", "a.h5", "--field", "u", "-o", "u.npy").returncode == 0
    assert np.load("u.npy").tolist() == [last] == read_with_vtk("a.xdmf")[1][1]["u"].tolist()
