"""Stops, kills and other rank counts leave the table of a batched study as it is."""

import json
import math
import shutil

import pytest
from agreeing import LINE, POINT, assert_close, changed
from solving import StopAfter
from support import ROOT

import sgmpi
from sgmpi.machine.stopping import Stop
from sgmpi.output.claim import Target
from sgmpi.studies.sweep import batches, sweeping
from sgmpi.studies.sweep.pool import Pool

NOISY = changed(LINE, parameters={"theta": 0.002})
STOPPING = changed(NOISY, time={"stop_when": "mean_u > 5"}, measure={"swing": {"max": "v"}})
MANY = {"beta": "0.3:1.2:0.025"}
STUDIES = {
    "points": lambda **more: sgmpi.sweep(STOPPING, {"gamma": "0:4:0.1"}, **more),
    "walks": lambda **more: sgmpi.sweep(
        changed(NOISY, time={"end": 4}),
        MANY | {"gamma": [2, 1]},
        carry=True,
        keep_time=True,
        **more,
    ),
    "spectra": lambda **more: sgmpi.sweep(NOISY, {"gamma": [2, 3]}, spectrum="mean_v", **more),
    "searches": lambda **more: sgmpi.threshold(
        NOISY, ("gamma", 0, 4), {"beta": [0.5, 1]}, tolerance=1, carry=True, **more
    ),
}


@pytest.fixture(autouse=True)
def short_slices(monkeypatch):
    """Each call to the Engine takes as few steps as a first one, however fast the machine is."""
    advance = Pool.advance

    def briefly(pool):
        pool._seconds_per_step = math.inf
        advance(pool)

    monkeypatch.setattr(Pool, "advance", briefly)


@pytest.fixture
def stopped(monkeypatch):
    """Runs a study that goes on from its table, and is stopped after so many polls."""

    def run(study, table, polls, **options):
        run_sweep = sweeping.run_sweep

        def with_stop(plan, comm, target: Target, stop, *more):
            return run_sweep(plan, comm, target, StopAfter(polls) if polls else Stop(), *more)

        with monkeypatch.context() as patch:
            patch.setattr(sweeping, "run_sweep", with_stop)
            return study(output=table, resume=True, **options)

    return run


@pytest.mark.parametrize("name", STUDIES)
def test_many_stops_give_the_unbroken_table(name, stopped, tmp_path, alone):
    """No launch is long enough for a whole run, so each must go on from within one."""
    study, table, rows = STUDIES[name], tmp_path / "stopped.csv", []
    expected = study(output=tmp_path / "unbroken.csv")
    for launches in range(1, 40):  # noqa: B007
        before, rows = rows, stopped(study, table, 2)
        assert all(row in rows for row in before)
        if len(rows) == len(expected):
            break
    assert launches > 2 and rows == expected and not alone
    assert table.read_bytes() == (tmp_path / "unbroken.csv").read_bytes()


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["points", "walks"])
def test_the_ranks_and_a_stop_on_one_of_them_change_no_bit(name, stopped, comm, shared_path):
    own, study, table = comm.Split(comm.rank), STUDIES[name], shared_path / "a.csv"
    expected = study(comm=own)
    assert len(stopped(study, table, 2 * (comm.rank == comm.size - 1))) < len(expected)
    assert stopped(study, table, 0) == expected
    own.Free()


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize("batches", [(None, 1), (1, None)])
def test_batches_and_single_runs_go_on_from_each_other(name, batches, stopped, tmp_path):
    study, table = STUDIES[name], tmp_path / "a.csv"
    expected = study()
    assert len(stopped(study, table, 4, batch=batches[0])) < len(expected)
    assert_close(stopped(study, table, 0, batch=batches[1]), expected)


def walks(**more):
    case = changed(POINT, parameters={"theta": 0.01}, time={"end": 2})
    return sgmpi.sweep(case, {"beta": [0.5, 1], "gamma": [2, 1, 0]}, carry=True, **more)


@pytest.mark.parametrize("is_saving", [False, True])
def test_a_journal_that_is_cut_anywhere_resumes(is_saving, tmp_path, monkeypatch):
    monkeypatch.setattr(batches.Batches, "_is_overdue", lambda self: is_saving)
    monkeypatch.setattr(batches, "_AT_ONCE", 1)
    expected, journal = walks(output=tmp_path / "a.csv"), tmp_path / "a.csv.state/journal.jsonl"
    lines = journal.read_text().splitlines(keepends=True)
    assert any('"lane": [' in line for line in lines) == is_saving
    for count in range(1, len(lines)):
        journal.write_text("".join(lines[:count]) + lines[count][:20])
        assert walks(output=tmp_path / "a.csv", resume=True) == expected


def test_a_changed_digit_of_a_saved_state_is_noticed(stopped, tmp_path):
    stopped(walks, tmp_path / "a.csv", 1)
    journal = tmp_path / "a.csv.state/journal.jsonl"
    head, mark, tail = journal.read_text().partition("AAAA")
    assert mark
    journal.write_text(f"{head}AAAB{tail}")
    with pytest.raises(sgmpi.CaseError, match="damaged"):
        walks(output=tmp_path / "a.csv", resume=True)


def test_a_journal_of_release_1_0_goes_on_in_batches(cli, tmp_path, alone):
    shutil.copytree(ROOT / "tests/studies/sweep-version-1", tmp_path / "iv.csv.state")
    command = ["sweep", "hysteresis", "--set=time.end=2", "--vary=gamma=1,2,3", "--carry", "--json"]
    rows = json.loads(cli(*command, "-o", "iv.csv", "--resume").stdout)["rows"]
    assert alone == [1]  # It was stopped on its way.
    assert_close(rows, json.loads(cli(*command, "--batch", 1).stdout)["rows"])


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("carried", "sweep junction.toml --vary gamma=0.5,1.2,0.6 --carry"),
        ("escapes", "sweep escape.toml --vary gamma=2,2.2,4"),
    ],
)
def test_a_journal_of_release_1_1_goes_on_in_batches(name, command, cli, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/release-1.1", tmp_path, dirs_exist_ok=True)
    result = cli(*command.split(), "-o", f"{name}.csv", "--resume", "--json")
    expected = json.loads((tmp_path / f"{name}.resumed.json").read_text())
    rows = [{key: row[key] for key in expected[0]} for row in json.loads(result.stdout)["rows"]]
    assert "in batches" in result.stderr
    assert_close(rows, expected)
