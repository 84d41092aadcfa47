"""`sweep --keep-runs`: each run as a results file."""

import json
import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from solving import StopAfter, box
from support import assert_one_error, assert_rows_close

import sgmpi
from sgmpi.machine.stopping import Stop
from sgmpi.output.claim import Target
from sgmpi.studies.sweep import chain
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.sweeping import run_sweep
from sgmpi.studies.sweep.vary import parse_vary

CASE = box(
    (8,),
    0.1,
    1.2,
    {"all": {"du_dn": 0}},
    parameters={"last": 9},
    equation={"forcing": "cos(t)", "beta": 1, "temperature": 0.1},
    measure={"top": {"max": "v", "over": "std"}},
    output={"times": [0.3], "series_every": 0.2},
    solver={"method": "auto"},
)
CASE["time"]["stop_when"] = "t > last"


def contents(path):
    with sgmpi.open_results(path) as results:
        assert results.complete
        return {"frames": results.time[:], "u": results.u[:], **results.series}


def assert_same_run(path, other):
    found, expected = contents(path), contents(other)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-8, err_msg=name)


def names_in(folder):
    return sorted(path.name for path in folder.glob("*[0-9].h5"))


def test_each_file_is_the_run_of_its_row_and_its_case_repeats_it(tmp_path):
    vary = {"last": [-1, 0.3, 0.9, 9]}
    rows = sgmpi.sweep(CASE, vary, repeat=2, keep_runs=tmp_path / "new" / "runs")
    assert rows == sgmpi.sweep(CASE, vary, repeat=2)
    paths = [tmp_path / f"new/runs/point-{row['point']}-repeat-{row['repeat']}.h5" for row in rows]
    assert names_in(paths[0].parent) == [path.name for path in paths]
    for row, path in zip(rows, paths, strict=True):
        run = contents(path)
        assert (run["time"][-1], run["energy"][-1]) == pytest.approx(
            (1.2 if row["stop_time"] is None else row["stop_time"], row["energy"])
        )
    for path in paths[3::2]:
        with sgmpi.open_results(path) as results:
            sgmpi.run(results.case, tmp_path / "again.h5", overwrite=True)
        assert_same_run(path, tmp_path / "again.h5")


def test_the_files_of_a_walk_join_up_on_its_clock(tmp_path):
    options = {"vary": {"last": [9, 2.1, 9]}, "carry": True, "keep_time": True}
    assert sgmpi.sweep(CASE, keep_runs=tmp_path, **options) == sgmpi.sweep(CASE, **options)
    runs = [contents(tmp_path / f"point-{point}.h5") for point in range(3)]
    frames = [[0, 0.3, 1.2], [1.2, 1.5, 2.2], [2.2, 2.5, 3.4]]
    np.testing.assert_allclose([run["frames"] for run in runs], frames)
    for before, after in pairwise(runs):
        np.testing.assert_array_equal(before["u"][-1], after["u"][0])


def plan_for(folder, values):
    case = sgmpi.load_case(CASE)
    return Plan(case, (parse_vary(f"last={values}", case),), keep_runs=Target(folder, resume=True))


@pytest.mark.mpi
def test_a_stop_anywhere_changes_no_file(comm, shared_path, monkeypatch):
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    plan = replace(plan_for(shared_path / "runs", "0.3,9"), carry=True, keep_time=True)
    alone, whole = comm.Split(comm.rank), shared_path / f"whole-{comm.rank}"
    expected = run_sweep(replace(plan, keep_runs=Target(whole)), alone, None, Stop()).rows
    alone.Free()
    target, stops = Target(shared_path / "a.csv", resume=True), 0
    while (swept := run_sweep(plan, comm, target, StopAfter(3), 2)).stopped_by:
        stops += 1
        assert stops < 30
    assert stops > 1
    assert_rows_close(swept.rows, expected)
    for name in ("point-0.h5", "point-1.h5"):
        assert_same_run(shared_path / "runs" / name, whole / name)


@pytest.mark.parametrize("fate", ["complete", "further on", "older", "damaged", "missing"])
def test_a_paused_run_goes_on_whatever_became_of_its_file(comm, tmp_path, monkeypatch, fate):
    """A kill leaves the first two, by a journal that is behind the file."""
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    plan, target = plan_for(tmp_path / "runs", "0.9"), Target(tmp_path / "a.csv", resume=True)
    expected = run_sweep(plan_for(tmp_path / "whole", "0.9"), comm, None, Stop()).rows
    file, state = tmp_path / "runs/point-0.h5", tmp_path / "a.csv.state"
    assert run_sweep(plan, comm, target, StopAfter(2)).stopped_by
    early, saved = file.read_bytes(), shutil.copytree(state, tmp_path / "saved")
    swept = run_sweep(plan, comm, target, Stop() if fate == "complete" else StopAfter(4))
    assert bool(swept.stopped_by) != (fate == "complete")
    if fate in ("complete", "further on"):
        shutil.copytree(saved, state, dirs_exist_ok=True)
    elif fate == "missing":
        file.unlink()
    else:
        file.write_bytes(early if fate == "older" else b"junk")
    assert run_sweep(plan, comm, target, Stop()).rows == expected
    assert_same_run(file, tmp_path / "whole/point-0.h5")


def test_the_runs_of_another_sweep_are_replaced_only_on_request(cli, case_file, tmp_path):
    command, folder = ["sweep", case_file(**CASE), "--keep-runs=runs"], tmp_path / "runs"
    first = [*command, "--vary=last=0.9,9", "-o", "a.csv", "--resume"]
    assert cli(*first).returncode == 0
    (folder / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for more in ([], ["--no-output"], ["-o", "b.csv", "--resume"]):
        assert_one_error(cli(*command, "--vary=last=1", *more), 2, "holds runs of an")
    reading = cli(*command, "--vary=last=1", "--set=initial.from=runs/point-0.h5", "--overwrite")
    assert_one_error(reading, 2, "is an input")
    assert "warning" not in cli(*first).stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert "lacks the files of 2" in cli(*first, "--keep-runs=late").stderr
    assert cli(*command, "--vary=last=1", "--overwrite").returncode == 0
    assert names_in(folder) == ["point-0.h5"] and (folder / "notes.txt").exists()
    assert_one_error(cli(*first), 2, "holds runs of another sweep")
    assert_one_error(cli(*first, "--keep-runs=a.csv"), 2, "cannot write a.csv")


def test_a_failed_run_keeps_its_rows_and_a_failed_file_fails_no_point(cli, case_file, tmp_path):
    case = case_file(**CASE | {"measure": {"root": {"value": "sqrt(last/10 - t)"}}})
    command = ["sweep", case, "--vary=last=7,99", "--keep-runs=runs", "-o", "a.csv", "--resume"]
    (tmp_path / "runs").mkdir()
    (blocked := tmp_path / "runs/point-0.h5.lock").mkdir()
    assert_one_error(cli(*command), 1, "--keep-runs cannot save point-0.h5")
    blocked.rmdir()
    rows = json.loads(cli(*command, "--json").stdout)["rows"]
    assert [row["status"] for row in rows] == ["failed", "complete"]
    with sgmpi.open_results(tmp_path / "runs/point-0.h5") as results:
        assert not results.complete and results.series["time"][-1] == pytest.approx(0.6)
