"""Saving less: a window, only the series, no checkpoint, and a file that is compressed later."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import xarray
from output.runs import RING, assert_same, contents, small, stopping_at
from output.test_paraview import read_with_vtk
from support import assert_one_error

import sgmpi
from sgmpi.running import storage

SLOPE = {"initial": {"u": "x + 100*y"}, "boundary": {"all": {"du_dn": 0}}}


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("output", "x", "y"),
    [
        ({"window": {"x": [0.4, 5], "y": [0.5, 9]}, "stride": 3}, [0.5, 2, 3.5, 5], [0.5, 2]),
        ({"window": {"x": [4.9, 4.9]}}, [5], [0, 0.5, 1, 1.5, 2]),
        ({"window": {"x": [-1, "pi/3"], "y": [1.2, 1.2]}}, [0, 0.5, 1], [1]),
    ],
)
def test_a_window_holds_its_nodes_also_after_a_copy(shared_path, output, x, y):
    path = shared_path / "a.h5"
    for end in (0.125, 0.25):
        sgmpi.run(small({"time.end": end}, output=output, **SLOPE), path, resume=True)
    with sgmpi.open_results(path) as results:
        assert (list(results.x), list(results.y), len(results.u)) == (x, y, 3)
        assert np.array_equal(results.u[0], results.x + 100 * results.y[:, None])


def test_the_readers_know_where_a_window_lies(cli):
    case = small({"output.window": {"x": [2, 5], "y": [1, 1]}}, **SLOPE)
    sgmpi.run(case, "a.h5")
    assert "7 x 1 nodes, float64, x = 2 to 5, y = 1\n" in cli("info", "a.h5").stdout
    points, fields = read_with_vtk("a.xdmf")[0]
    assert np.array_equal(fields["u"], points @ [1, 100, 0]) and len(points) == 7
    cli("export", "a.h5", "--field", "u", "--time", 0, "-o", "u.nc")
    assert xarray.load_dataset("u.nc").u.sel(x=3, y=1) == 103
    assert xarray.load_dataset("a.h5", engine="h5netcdf").u.sel(time=0, x=3, y=1) == 103
    with pytest.raises(sgmpi.CaseError, match=r"output\.window: \{x = \[2, 5\], y = \[1, 1\]\} ->"):
        sgmpi.run(sgmpi.load_case(case, {"output.window.x": [2, 4]}), "a.h5", resume=True)


def test_equal_ends_on_a_periodic_seam_take_the_first_node(tmp_path):
    sgmpi.run(small({"output.window.y": [2, 2], "time.end": 0.125}), tmp_path / "a.h5")
    with sgmpi.open_results(tmp_path / "a.h5") as results:
        assert list(results.y) == [0]


@pytest.mark.parametrize(
    ("window", "words"),
    [
        ([1, 2], "not a table"),
        ({"z": [1, 2]}, "unknown key"),
        ({"x": 1}, "output.window.x"),
        ({"x": [2, 1]}, "lowest, highest"),
        ({"x": [1.1, 1.2]}, "holds no node"),
        ({"y": [7, 7]}, "holds no node"),
        ({"x": [-1e100, -1]}, "output.window.x"),
    ],
)
def test_bad_windows(window, words):
    with pytest.raises(sgmpi.CaseError, match=words):
        small({"output.window": window})


def test_a_run_without_fields_keeps_its_series(cli, tmp_path):
    command = [*RING, "--set", "output.fields=[]", "-o", "a.h5", "--resume"]
    with stopping_at(3):
        assert "ParaView" not in cli(*command).stderr
    assert cli(*command, "--set", "time.end=1.2").returncode == 0
    assert names_in(tmp_path) == ["a.checkpoint.h5", "a.h5"]
    cli(*RING, "--set", "time.end=1.2", "-o", "whole.h5")
    with sgmpi.open_results("a.h5") as results:
        assert (results.u, results.v, results.complete) == (None, None, True)
        assert np.array_equal(results.series["energy"], contents("whole.h5")["series/energy"])
    assert "none, since output.fields" in cli("info", "a.h5").stdout
    assert cli("export", "a.h5", "-o", "a.csv").returncode == 0
    assert_one_error(cli("export", "a.h5", "--field", "u", "-o", "u.npy"), 2, "output.fields")
    assert_one_error(cli("plot", "a.h5", "-o", "a.xdmf"), 2, "output.fields")


@pytest.mark.parametrize("output", [{"fields": []}, {"window": {"x": [0, 3]}}])
def test_reduced_frames_start_no_run(tmp_path, output):
    sgmpi.run(small(output=output), tmp_path / "a.h5", checkpoint_every="never")
    with pytest.raises(sgmpi.CaseError, match="frames were reduced"):
        sgmpi.run(small({"initial.from": tmp_path / "a.h5"}))


@pytest.mark.parametrize("change", [{}, {"time.stop_when": "t > 0.3"}])
def test_never_writes_a_checkpoint_only_at_a_stop(tmp_path, change):
    case = small(change)
    sgmpi.run(case, tmp_path / "a.h5", checkpoint_every="never")
    assert names_in(tmp_path) == ["a.h5", "a.xdmf"]
    with stopping_at(2):
        sgmpi.run(case, tmp_path / "b.h5", checkpoint_every="never")
    assert (tmp_path / "b.checkpoint.h5").exists()
    sgmpi.run(case, tmp_path / "b.h5", resume=True, checkpoint_every="never")
    assert_same(tmp_path / "b.h5", tmp_path / "a.h5")


def test_never_still_saves_a_run_that_is_stopped_while_it_is_copied(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "copy_saved", lambda *arguments: False)
    case = small({"time.stop_when": "t > 0.3"})
    assert sgmpi.run(case, tmp_path / "a.h5", checkpoint_every="never")["status"] == "stopped"
    assert (tmp_path / "a.checkpoint.h5").exists()


def test_a_run_without_a_checkpoint_is_extended_from_its_start(cli):
    cli(*RING, "-o", "a.h5", "--checkpoint-every", "never")
    longer = [*RING, "--set", "time.end=1.2", "--resume", "-o"]
    assert "steps again from its start" in cli(*longer, "a.h5").stderr
    cli(*longer, "b.h5")
    assert_same("a.h5", "b.h5")
    assert_one_error(cli(*RING, "--checkpoint-every", "newer"), 2, "never")


@pytest.mark.skipif(not shutil.which("h5repack"), reason="h5repack is not installed")
def test_a_compressed_file_opens_and_goes_on(cli):
    def compress():
        subprocess.run(["h5repack", "-f", "SHUF", "-f", "GZIP=4", "a.h5", "b.h5"], check=True)
        shutil.move("b.h5", "a.h5")

    def run(end, path="a.h5"):
        sgmpi.run(small({"time.end": end}), path, resume=True)

    run(1.5, "unbroken.h5")
    with stopping_at(5):
        run(1)
    compress()
    run(1)
    expected = contents("a.h5")
    compress()
    with xarray.open_dataset("a.h5", engine="h5netcdf") as frames:
        assert frames.u.encoding["zlib"] and frames.u.dims == ("time", "y", "x")
    assert all(np.array_equal(expected[name], found) for name, found in contents("a.h5").items())
    assert json.loads(cli("info", "a.h5", "--json").stdout)["complete"]
    assert cli("export", "a.h5", "--field", "u", "-o", "u.npy").returncode == 0
    assert np.array_equal(np.load("u.npy"), expected["u"][-1])
    assert cli("plot", "a.h5", "--kind", "u", "--times", 1, "--dpi", 30).returncode == 0
    run(1.5)
    assert_same("a.h5", "unbroken.h5")
