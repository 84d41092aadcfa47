"""The XDMF index, as VTK's own reader sees it."""

import shutil
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import sgmpi
from sgmpi.output.hdf5 import allocate
from sgmpi.output.paraview import write_index

CASE = {
    "domain": {"x": [1, 4], "y": [2, 3], "cells": [6, 4]},
    "initial": {"u": "x + 100*y", "v": "x"},
    "boundary": {"all": {"du_dn": 0}},
    "time": {"dt": 0.1, "end": 0.4},
    "output": {"times": [0.1]},
    "solver": {"method": "matrix-free"},
}


def read_with_vtk(index):
    """For each time, the nodes' positions and the fields."""
    pytest.importorskip("vtkmodules")  # The extra `dev` has it. A VTK that cannot load must fail.
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(index))
    reader.UpdateInformation()
    frames = {}
    for time in reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS()):
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        points = np.array([grid.GetPoint(i) for i in range(grid.GetNumberOfPoints())])
        data = grid.GetPointData()
        arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
        frames[time] = points, {array.GetName(): vtk_to_numpy(array).copy() for array in arrays}
    return frames


def assert_shows(index, path):
    frames = read_with_vtk(index)
    with sgmpi.open_results(path) as run:
        assert list(frames) == pytest.approx(run.time)
        for number, (points, fields) in enumerate(frames.values()):
            assert tuple(fields) == run.case.output.fields
            for name, values in fields.items():
                np.testing.assert_array_equal(values, getattr(run, name)[number].ravel())
                assert values.dtype == run.case.output.dtype
            assert not points[:, 2].any()
    points, fields = frames[0]
    np.testing.assert_allclose(fields["u"], points[:, 0] + 100 * points[:, 1], rtol=1e-7)


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"boundary": {"all": "periodic"}},
        {"domain": {"x": [1, 4], "cells": 6}, "initial": {"u": "x"}},
        {"output": {"dtype": "float32", "stride": 4, "fields": ["u"]}},
    ],
    ids=["2d", "periodic", "1d", "reduced"],
)
def test_times_orientation_and_values(tmp_path, tables):
    sgmpi.run(CASE | tables, tmp_path / "a.h5")
    assert write_index(tmp_path / "a.h5") == tmp_path / "a.xdmf"
    assert_shows(tmp_path / "a.xdmf", tmp_path / "a.h5")


def test_plot_indexes_the_saved_frames_of_a_killed_run_and_the_pair_can_move(cli, tmp_path):
    old, new, name = tmp_path / "old", tmp_path / "new", "é & <b>.h5"
    (old / "views").mkdir(parents=True)
    sgmpi.run(CASE, old / name)
    with h5py.File(old / name, "r+") as file:
        file["time"][2:] = np.nan
    assert cli("plot", old / name, "-o", "old/views/a.xdmf").returncode == 0
    shutil.move(old, new)
    assert list(read_with_vtk(new / "views/a.xdmf")) == [0, 0.1]
    assert_shows(new / "views/a.xdmf", new / name)


@pytest.mark.parametrize("gibibytes", [3, 5])
def test_frames_far_into_a_sparse_file(tmp_path, gibibytes):
    path = tmp_path / "a.h5"
    sgmpi.run(CASE, path)
    with h5py.File(path, "r+") as file:
        allocate(file, "gap", (gibibytes * 2**30,), "uint8")
        file.move("u", "near")
        file["u"] = file["near"][...]
        assert file["u"].id.get_offset() > gibibytes * 2**30
    try:
        assert_shows(write_index(path), path)
    finally:
        path.unlink()


def test_the_selection_for_the_xdmf3_readers_is_the_same(tmp_path):
    """PyPI's VTK lacks these readers."""
    sgmpi.run(CASE, tmp_path / "a.h5")
    item = ElementTree.parse(write_index(tmp_path / "a.h5")).findall(".//Attribute/DataItem")[-1]
    assert item.text == "./a.h5:/v|2 0 0:1 1 1:1 5 7:3 5 7"
    assert "ItemType" not in item.attrib
    assert all("Format" in child.attrib for child in item.iter())


@pytest.mark.parametrize("name", ["gamma=0.1", "a.xdmf"])
def test_only_an_hdf5_extension_is_replaced(tmp_path, name):
    sgmpi.run(CASE, tmp_path / name)
    assert write_index(tmp_path / name).name == f"{name}.xdmf"


@pytest.mark.parametrize("name", ["12:30.h5", "a|b.h5"])
def test_a_name_that_the_readers_would_split(tmp_path, name):
    sgmpi.run(CASE, tmp_path / name)
    with pytest.raises(sgmpi.CaseError, match="Rename"):
        write_index(tmp_path / name)
    assert not list(tmp_path.glob("*.xdmf*"))
