"""What a sweep's columns take from the window: `over`, and the line of --spectrum."""

import json
import math

import numpy as np
import pytest
from solving import StopAfter, box
from support import assert_one_error, assert_rows_close

import sgmpi
from sgmpi.case.measures import OVER
from sgmpi.machine.stopping import Stop
from sgmpi.observers.series import Series
from sgmpi.output.claim import Target
from sgmpi.studies.sweep import chain, record
from sgmpi.studies.sweep.line import line_columns
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.sweeping import run_sweep
from sgmpi.studies.sweep.vary import parse_vary

AUTO = {"method": "auto"}
WALLS = {"all": {"du_dn": 0}}


def falling(measure, end=10, **tables):
    """v = a t."""
    equation = {"phi": 0, "forcing": "a"}
    more = {"parameters": {"a": 1}, "equation": equation, "measure": measure, "solver": AUTO}
    return box((8,), 0.1, end, WALLS, **more | tables)


def junction(end, **tables):
    """Overdamped, so that above gamma = 1 its voltage is near √(gamma² - 1)."""
    equation = {"inertia": 0.01, "beta": 1, "forcing": "gamma"}
    return (
        box((2,), 0.05, end, WALLS, parameters={"gamma": 2}, equation=equation, solver=AUTO)
        | tables
    )


def resumed(plan, comm, path, polls):
    target, stops = Target(path, resume=True), 0
    while (swept := run_sweep(plan, comm, target, StopAfter(polls), 2)).stopped_by:
        stops += 1
        assert stops < 60
    assert stops > 1
    return swept.rows


@pytest.mark.parametrize(
    "measure",
    [
        {"max": "v"},
        {"value": "mean_v"},
        {"value": "sqrt(energy_scale)"},
        {"mean": lambda x, y, t: t},
    ],
    ids=["of the field", "derived", "from a row", "in Python"],
)
def test_each_kind_of_column_of_a_ramp(measure):
    """The trapezoidal rule adds dt²/6 to the variance of a ramp."""
    measures = {f"its_{over}": measure | {"over": over} for over in OVER}
    (row,) = sgmpi.sweep(falling(measures), {"a": [1]})
    expected = {"mean": 7.5, "last": 10, "max": 10, "min": 5, "std": math.sqrt(25 / 12 + 0.01 / 6)}
    assert {over: row[f"its_{over}"] for over in OVER} == pytest.approx(expected, rel=1e-8)


def test_the_std_keeps_its_digits_beside_a_large_mean_in_every_lane():
    waves = {f"w{k}": {"value": f"1e9 + {k}*sin(2*pi*t)", "over": "std"} for k in range(20)}
    (row,) = sgmpi.sweep(falling(waves), {"a": [1]})
    assert [row[name] for name in waves] == pytest.approx(np.arange(20) / math.sqrt(2), rel=1e-6)


def test_last_is_the_value_at_the_stop():
    measures = {over: {"value": "2*t + 1", "over": over} for over in ("last", "std")}
    case = sgmpi.load_case(falling(measures), {"time.stop_when": "last >= 1 + 2*a"})
    rows = sgmpi.sweep(case, {"a": [0, 2, 7, 11]})
    assert [row["last"] for row in rows] == pytest.approx([1, 5, 15, 21])
    assert rows[0]["std"] == 0


def test_python_does_not_see_the_steps(monkeypatch):
    calls, row = [], Series.row
    monkeypatch.setattr(Series, "row", lambda self: calls.append(1) or row(self))
    monkeypatch.delattr(Series, "measure")
    measures = {"top": {"max": "v"}, "scale": {"value": "energy_scale", "over": "last"}}
    case = sgmpi.load_case(falling(measures), {"time.stop_when": "top > 9"})
    assert sgmpi.sweep(case, {"a": [1]}, spectrum="top")[0]["status"] == "complete"
    assert len(calls) < 8


@pytest.mark.parametrize("measure", [{"max": "sqrt(7.25 - v)"}, {"value": "sqrt(7.25 - mean_v)"}])
@pytest.mark.parametrize("over", ["max", "last"])
def test_a_value_that_is_not_finite_fails_its_point_at_that_step(measure, over):
    case = falling({"root": measure | {"over": over}})
    good, bad = sgmpi.sweep(case, {"a": [0.5, 1]}, spectrum="root" if over == "last" else None)
    assert (good["status"], bad["status"]) == ("complete", "failed")
    assert "measure.root" in bad["message"] and "t = 7.3." in bad["message"]


def test_a_junction_radiates_at_its_voltage_and_one_at_rest_has_no_line(rows, case_file):
    """The rows are far too few for the line, and play no part."""
    case = case_file(**junction(400, output={"series_every": 20, "probes": [[0], [1]]}))
    for series in ("mean_v", "probe_u:1"):
        still, *running = rows("sweep", case, "--vary", "gamma=0.5,1.5,3", "--spectrum", series)
        assert (still["line_omega"], still["line_width"]) == (None, None)
        assert still["status"] == "complete" and f"no line in {series}" in still["message"]
        for row in running:
            assert row["line_omega"] == pytest.approx(math.sqrt(row["gamma"] ** 2 - 1), rel=0.01)
            # The window of 200 ends within a turn, which moves mean_v by less than π/200.
            assert row["line_omega"] == pytest.approx(row["mean_v"], abs=math.pi / 200)
            assert row["line_width"] is None and row["message"] is None


def test_each_probe_has_its_own_line():
    case = box((40,), 0.05, 100, WALLS, (2,), output={"probes": [[0], [1]]}, solver=AUTO)
    case["initial"] = {"u": "0.01*(3*cos(pi*x/2) + cos(pi*x))"}
    found = [sgmpi.sweep(case, repeat=1, spectrum=f"probe_u:{k}")[0]["line_omega"] for k in (0, 1)]
    assert found == pytest.approx([math.hypot(1, math.pi / 2), math.hypot(1, math.pi)], rel=5e-3)


def test_a_warm_oscillator_has_the_width_beta_as_spectrum_finds_it(cli, rows, case_file):
    equation = {"beta": 0.1, "temperature": 1e-4}
    tables = box((2,), 0.25, 6000, WALLS, equation=equation, output={"series_every": 0.25})
    options = ["--repeat=1", "--average-from=100", "--spectrum=mean_v", "--keep-runs=runs"]
    (row,) = rows("sweep", case_file(**tables), *options)
    assert row["line_omega"] == pytest.approx(1, abs=0.02)
    assert row["line_width"] == pytest.approx(0.1, rel=0.2)
    found = json.loads(cli("spectrum", "runs/point-0-repeat-0.h5", "--from=100", "--json").stdout)
    assert [row["line_omega"], row["line_width"]] == pytest.approx(
        [found["peak"], found["linewidth"]]
    )


def test_a_long_window_is_thinned_only_as_far_as_its_line_allows(monkeypatch):
    monkeypatch.setattr(record, "MOST_SAMPLES", 513)
    slow, fast = sgmpi.sweep(
        junction(200), {"gamma": [1.5, 12]}, average_from=10, spectrum="mean_v"
    )
    for row in (slow, fast):
        assert row["line_omega"] == pytest.approx(row["mean_v"], rel=0.01)
    assert slow["message"] is None and "window up to t = 61.2," in fast["message"]


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (np.ones(5), "fewer than 16"),
        (1e-12 * np.sin(np.arange(999)), "at rest"),
        (np.arange(999.0), "constant rate"),
        (np.random.default_rng(0).normal(size=999), "none stands out"),
    ],
)
def test_samples_without_a_line_give_empty_cells(samples, words):
    columns, (message,) = line_columns(samples, 1.0, "mean_v", 1.0)
    assert columns == {"line_omega": None, "line_width": None} and words in message


def test_bad_series_are_refused(cli, case_file):
    case = case_file(**junction(2, output={"probes": [[0], [1]]}))
    command = ["sweep", case, "--vary", "gamma=2", "-o", "a.csv", "--resume"]
    for series, words in (
        ("meanv", "Did you mean mean_v"),
        ("probe_v", "several"),
        ("", "no series"),
    ):
        assert_one_error(cli(*command, "--spectrum", series), 2, words)
    taken = [*command, "--set", "measure.line_width.max=v"]
    assert_one_error(cli(*taken, "--spectrum=mean_v"), 2, "measure.line_width")
    assert cli(*taken).returncode == 0
    assert cli(*command, "-o", "b.csv").returncode == 0
    assert_one_error(cli(*command, "-o", "b.csv", "--spectrum=mean_v"), 2, "another --spectrum")


@pytest.mark.mpi
def test_a_stop_anywhere_changes_no_column(comm, shared_path, monkeypatch):
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    monkeypatch.setattr(record, "MOST_SAMPLES", 33)
    measures = {f"its_{over}": {"value": "top*t", "over": over} for over in OVER}
    measures |= {"top": {"max": "v"}, "wave": {"value": "sin(6*t)", "over": "last"}}
    case = sgmpi.load_case(falling(measures, 6), {"equation.temperature": 1, "equation.beta": 1})
    plan = Plan(case, (parse_vary("a=1", case),), average_from="0.5", spectrum="wave")
    alone = comm.Split(comm.rank)
    expected = run_sweep(plan, alone, None, Stop()).rows
    alone.Free()
    assert expected[0]["line_omega"] == pytest.approx(6, rel=0.03)
    found = resumed(plan, comm, shared_path / "a.csv", 8)
    assert_rows_close(found, expected)
    assert found == expected or comm.size > 1


def test_a_point_that_release_1_1_paused_in_its_window_has_only_the_sums(
    comm, tmp_path, monkeypatch
):
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    case = sgmpi.load_case(falling({"top": {"max": "v"}, "twice": {"integral": "v"}}, 2))
    plan = Plan(case, (parse_vary("a=1", case),), average_from="0")
    target, journal = (
        Target(tmp_path / "a.csv", resume=True),
        tmp_path / "a.csv.state/journal.jsonl",
    )
    assert run_sweep(plan, comm, target, StopAfter(8)).stopped_by
    header, entry = map(json.loads, journal.read_text().splitlines())
    assert entry["progress"].pop("spreads") and not entry["progress"].pop("record")
    journal.write_text(f"{json.dumps(header)}\n{json.dumps(entry)}\n")
    (row,) = run_sweep(plan, comm, target, Stop()).rows
    assert [row["top"], row["twice"]] == pytest.approx([1, 2])
