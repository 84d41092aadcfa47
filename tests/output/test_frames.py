"""What lands where in a results file."""

import h5py
import numpy as np
import pytest
import xarray
from output.runs import assert_same, contents, small, stopping_at

import sgmpi
from sgmpi.output.bands import as_band
from sgmpi.output.schedule import Schedule

SLOPE = {"initial": {"u": "x + 100*y", "v": "y"}, "boundary": {"all": {"du_dn": 0}}}


@pytest.mark.mpi
@pytest.mark.parametrize("stride", [1, 2, 7])
def test_orientation_and_stride(shared_path, stride):
    """A stride of 7 leaves all ranks but the first with nothing to write."""
    case = small(
        {"time.end": 0.125},
        domain={"x": [0, 6], "y": [0, 4], "h": 1},
        output={"stride": stride, "fields": ["u"], "dtype": "float32"},
        **SLOPE,
    )
    sgmpi.run(case, shared_path / "a.h5")
    x, y = np.arange(0, 7, stride), np.arange(0, 5, stride)
    with h5py.File(shared_path / "a.h5") as file:
        assert np.array_equal(file["u"][0], x + 100 * y[:, None])
        assert (list(file["x"]), list(file["y"])) == (list(x), list(y))
        assert file["u"].dtype == "float32" and "v" not in file


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(1, 9), (2, 9), (7, 5), (3, 1)])
def test_blocks_become_stretches_of_the_file(comm, shape):
    whole = np.arange(np.prod(shape), dtype=float).reshape(shape)
    first, last = (shape[1] * k // comm.size for k in (comm.rank, comm.rank + 1))
    band, (row, column) = as_band(whole[:, first:last], (0, first), comm)
    assert np.array_equal(band.ravel(), row * shape[1] + column + np.arange(band.size))
    assert sorted(np.concatenate(comm.allgather(band.ravel()))) == list(whole.ravel())


@pytest.mark.parametrize(
    ("dt", "every", "frames", "apart"), [(0.001, 0.1, 31, 100), ("1/6", 0.5, 7, 3)]
)
def test_frame_times_do_not_drift(tmp_path, dt, every, frames, apart):
    case = small({"time.dt": dt, "time.end": 3, "output.every": every})
    sgmpi.run(case, tmp_path / "a.h5")
    found = contents(tmp_path / "a.h5")
    assert np.array_equal(found["time"], np.arange(frames) * apart * case.dt)
    assert np.isin(found["time"], found["series/time"]).all()


@pytest.mark.parametrize(("dt", "end", "steps"), [("1/65", 1, 65), (0.1, 0.3, 3), (0.1, 0.31, 4)])
def test_step_counts(dt, end, steps):
    assert sgmpi.run(small({"time.dt": dt, "time.end": end}))["steps"] == steps


def test_listed_times_land_on_the_nearest_step():
    schedule = Schedule.of(small({"output.times": [0.3, 0.26, 0.6, 7], "output.series_every": 0.5}))
    assert (list(schedule.frames), list(schedule.rows)) == ([0, 2, 5, 8], [0, 2, 4, 5, 8])


def test_the_stored_case_runs_again(tmp_path):
    sgmpi.run(small({"equation.beta": 0.2}), tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        (tmp_path / "a.toml").write_bytes(file["case"][()])
        # A time that lay across two pages could be half written by a kill.
        assert file["time"].id.get_offset() % 8 == file["series/time"].id.get_offset() % 8 == 0
    sgmpi.run(tmp_path / "a.toml", tmp_path / "b.h5")
    assert_same(tmp_path / "b.h5", tmp_path / "a.h5")


def test_xarray_opens_frames_and_series(tmp_path):
    path = tmp_path / "a.h5"
    with stopping_at(5):
        sgmpi.run(small(), path)
    expected = contents(path)
    with xarray.open_dataset(path, engine="h5netcdf") as frames:
        assert frames.u.dims == ("time", "y", "x")
        assert np.array_equal(frames.u[frames.time.notnull()], expected["u"])
    with xarray.open_dataset(path, engine="h5netcdf", group="series") as series:
        assert series.probe_u.dims == ("time", "probe")
        assert np.array_equal(series.energy[series.time.notnull()], expected["series/energy"])


@pytest.mark.mpi
def test_a_path_that_mpi_io_could_misread(comm, shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)
    sgmpi.run(small({"time.end": 0.125}), "ufs:é b.h5")
    assert len(contents(shared_path / "ufs:é b.h5")["time"]) == 2
    names = {path.name for path in shared_path.glob("*.h5")}
    assert names == {"ufs:é b.h5", "ufs:é b.checkpoint.h5"}


def test_xarray_opens_all_groups_at_once(tmp_path):
    if not hasattr(xarray, "open_groups"):
        pytest.skip("this xarray is too old")
    sgmpi.run(small(), tmp_path / "a.h5")
    groups = xarray.open_groups(tmp_path / "a.h5", engine="h5netcdf")
    assert {name: dict(group.sizes) for name, group in groups.items()} == {
        "/": {"time": 5, "y": 4, "x": 12},
        "/schedule": {"frames": 5, "rows": 9},
        "/series": {"time": 9, "probe": 1},
    }
    for group in groups.values():
        group.close()
