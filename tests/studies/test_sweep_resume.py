import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from solving import StopAfter
from support import (
    assert_one_error,
    assert_rows_close,
    finish,
    run_sgmpi,
    start_python,
    wait_for_rows,
)

from sgmpi import load_case
from sgmpi.errors import OutputError
from sgmpi.machine import throttle
from sgmpi.machine.stopping import Stop
from sgmpi.output.claim import Target
from sgmpi.studies.sweep import chain, journal
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.sweeping import run_sweep as sweep
from sgmpi.studies.sweep.vary import parse_vary

SHORT = ["sweep", "hysteresis", "--set", "time.end=2", "--vary", "gamma=1,2,3", "--carry"]
RESUMED = [*SHORT, "-o", "iv.csv", "--resume"]
# The first point has ended, and the second was stopped within its average.
VERSION_1 = Path(__file__).with_name("sweep-version-1")


def plan_of(overrides, *varied):
    case = load_case("thermal-noise", overrides)
    return Plan(case, tuple(parse_vary(text, case) for text in varied), carry=True)


def test_a_killed_sweep_goes_on_with_more_ranks(rows, tmp_path):
    options = "--set equation.temperature=0.01 --vary beta=0.2,1 --vary gamma=0:1.2:0.3 --carry"
    command = ["sweep", "hysteresis", *options.split(), "-o", "iv.csv", "--resume"]
    process = start_python("-m", "sgmpi", *command, cwd=tmp_path)
    wait_for_rows(process, tmp_path / "iv.csv", 2)
    process.kill()
    finish(process)
    result = run_sgmpi(*command, ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    rows(*command[:-3])
    assert (tmp_path / "iv.csv").read_text() == (tmp_path / "hysteresis.csv").read_text()


def test_the_files_of_any_moment_resume(rows, tmp_path, tmp_path_factory, monkeypatch):
    moments = []

    def copy_files(descriptor):
        moments.append(shutil.copytree(tmp_path, tmp_path_factory.mktemp("moment") / "work"))

    monkeypatch.setattr(os, "fsync", copy_files)
    expected = rows(*RESUMED)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    assert len(moments) > 10
    for folder in moments:
        monkeypatch.chdir(folder)
        if (path := folder / "iv.csv.state" / "journal.jsonl").exists():
            path.write_bytes(path.read_bytes() + b'{"point": 2, "resu')
        assert rows(*RESUMED) == expected
        assert (folder / "iv.csv").read_text() == (tmp_path / "iv.csv").read_text()
        assert os.listdir(folder / "iv.csv.state") == ["journal.jsonl"]


def test_rows_are_saved_during_a_long_point_and_a_signal_stops_it(tmp_path, read_table):
    command = ["sweep", "hysteresis", "--vary", "time.end=1e9,1,2,3", "--json"]
    process = start_python("-m", "sgmpi", *command, ranks=2, cwd=tmp_path)
    wait_for_rows(process, tmp_path / "hysteresis.csv", 3)
    process.send_signal(signal.SIGUSR1)
    result = finish(process)
    assert (result.returncode, json.loads(result.stdout)["status"]) == (75, "stopped")
    assert "SIGUSR1" in result.stderr
    assert [row["point"] for row in read_table("hysteresis.csv")] == ["1", "2", "3"]


def test_the_walltime_stops_it(cli, rows):
    result = cli(*RESUMED, "--walltime", "0.001s")
    assert (result.returncode, "walltime" in result.stderr) == (75, True)
    assert rows(*RESUMED) == rows(*SHORT)


@pytest.mark.mpi
def test_stops_within_points_change_nothing(comm, shared_path, monkeypatch):
    """Teams of several ranks, a chain too small for its team, and a stop on one rank alone."""
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    plan = plan_of({"time.end": 0.4}, "domain.cells=8,2", "beta=1,2")
    alone = comm.Split(comm.rank)
    expected = sweep(plan, alone, None, Stop()).rows
    alone.Free()
    target, stops = Target(shared_path / "iv.csv", resume=True), 0
    for stopping in (0, comm.size - 1, 0, None):
        swept = sweep(plan, comm, target, StopAfter(4) if comm.rank == stopping else Stop(), 16)
        stops += swept.stopped_by is not None
    assert stops > 0
    assert_rows_close(swept.rows, expected)


def test_a_stop_after_any_step_is_exact(comm, tmp_path, monkeypatch):
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    plan = plan_of({"time.end": 0.4, "domain.cells": 4}, "beta=1,2")
    target = Target(tmp_path / "iv.csv", resume=True)
    launches = [sweep(plan, comm, target, StopAfter(1)) for _ in range(8)]
    assert launches[4].stopped_by
    assert launches[-1].rows == sweep(plan, comm, None, Stop()).rows


@pytest.mark.mpi
def test_a_failed_write_ends_all_ranks(comm, shared_path, monkeypatch):
    def fail(*arguments):
        raise OutputError("the disk is full")

    plan = plan_of({"time.end": 0.1, "domain.cells": 4}, "temperature=1,2,3", "beta=1,2")
    for place in ((journal.Journal, "append"), (chain, "write_checkpoint")):
        with monkeypatch.context() as patch, pytest.raises(OutputError, match="disk is full"):
            patch.setattr(*place, fail)
            sweep(plan, comm, Target(shared_path / "iv.csv", overwrite=True), Stop())


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(VERSION_1, tmp_path / "iv.csv.state")


def test_format_version_1_resumes(cli, rows, state):
    result = cli(*RESUMED, "--json")
    assert "1 of them saved already" in result.stderr
    assert "warning" not in result.stderr
    assert_rows_close(json.loads(result.stdout)["rows"], rows(*SHORT))


def test_a_damaged_checkpoint_is_computed_again(cli, rows, state):
    path = state / "point-0-step-20.h5"
    path.write_bytes(path.read_bytes()[:-100])
    result = cli(*RESUMED, "--json")
    assert "damaged" in result.stderr
    assert json.loads(result.stdout)["rows"] == rows(*SHORT)


def test_a_complete_sweep_computes_nothing(rows, monkeypatch):
    expected = rows(*RESUMED)
    monkeypatch.delattr(chain.Chain, "run")
    assert rows(*RESUMED) == expected


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("--set parameters.beta=1", "parameters.beta"),
        ("--set time.end=3", "time.end"),
        ("--vary beta=1", "--vary"),
        ("--and-back", "--and-back"),
        ("--average-from 0.5", "--average-from"),
    ],
)
def test_another_sweep_is_refused(cli, state, options, word):
    assert_one_error(cli(*RESUMED, *options.split()), 2, "cannot resume", word)
    assert (state / "journal.jsonl").read_text() == (VERSION_1 / "journal.jsonl").read_text()


def test_a_changed_array_is_refused(cli, rows, tmp_path):
    command = [*RESUMED, "--set", "equation.phi.file=phi.npy"]
    np.save(tmp_path / "phi.npy", np.ones((1, 5)))
    rows(*command)
    np.save(tmp_path / "phi.npy", np.zeros((1, 5)))
    assert_one_error(cli(*command), 2, "equation.phi", "other values")


@pytest.mark.parametrize(
    ("old", "new", "word"),
    [
        ('"format_version": 1', '"format_version": 2', "newer sgmpi"),
        ('"options"', '"other"', "damaged"),
        ('{"point": 0', '{"point": 9', "damaged"),
        ('{"point": 0', "garbage", "damaged"),
    ],
)
def test_an_unusable_journal_is_refused(cli, state, old, new, word):
    path = state / "journal.jsonl"
    path.write_text(path.read_text().replace(old, new))
    assert_one_error(cli(*RESUMED), 2, word)


def test_a_table_without_its_state_is_not_replaced(cli, tmp_path):
    (tmp_path / "iv.csv").write_text("mine")
    assert_one_error(cli(*RESUMED), 2, "--overwrite")
    assert (tmp_path / "iv.csv").read_text() == "mine"


def test_a_batch_of_points_that_is_cut_anywhere_resumes(cli, rows, tmp_path, monkeypatch):
    """Only its last entry has a checkpoint."""
    command = [*SHORT[:4], "--vary", "gamma=0.1:0.8:0.1", "--carry", "-o", "iv.csv", "--resume"]
    monkeypatch.setattr(chain, "_AT_ONCE", 1)
    monkeypatch.setattr(throttle, "_SHORTEST_PAUSE", 1e9)
    with monkeypatch.context() as patch:
        patch.setattr(journal.Journal, "remove", lambda self, checkpoints: None)
        expected = rows(*command)
    state, whole = tmp_path / "iv.csv.state", tmp_path / "whole"
    lines = (state.rename(whole) / "journal.jsonl").read_text().splitlines(keepends=True)
    assert (len(lines), len(list(whole.glob("*.h5")))) == (9, 1)
    for count in range(2, 9):
        shutil.copytree(whole, state, dirs_exist_ok=True)
        (state / "journal.jsonl").write_text("".join(lines[:count]))
        result = cli(*command, "--json")
        assert "1 of them saved already" in result.stderr and "warning" not in result.stderr
        assert json.loads(result.stdout)["rows"] == expected


def test_a_state_whose_table_was_moved_away_is_not_replaced(cli, state, tmp_path):
    assert_one_error(cli(*RESUMED[:-1]), 2, "iv.csv.state", "--overwrite")
    state = state.rename(tmp_path / "hysteresis.csv.state")
    assert "hysteresis-2.csv" in cli(*SHORT).stdout
    assert (state / "journal.jsonl").read_text() == (VERSION_1 / "journal.jsonl").read_text()
