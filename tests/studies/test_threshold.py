import json

import numpy as np
import pytest
from solving import StopAfter
from support import assert_one_error, finish, run_sgmpi, start_python, wait_for_rows

import sgmpi
from sgmpi.errors import OutputError
from sgmpi.machine.stopping import Stop
from sgmpi.output.claim import Target
from sgmpi.studies.sweep import chain
from sgmpi.studies.sweep.plan import Plan
from sgmpi.studies.sweep.search import Bracket, Search
from sgmpi.studies.sweep.sweeping import run_sweep
from sgmpi.studies.sweep.vary import Varied, parse_find

IC = ["threshold", "fraunhofer", "--find", "gamma=0:1.5"]


@pytest.mark.parametrize("carry", [False, True])
def test_the_search_brackets_any_threshold_from_either_side(carry):
    """A carried trial is thrown out early, by up to half of the jump that led to it."""
    random = np.random.default_rng(1)
    for _ in range(300):
        a, b, sign = *np.sort(random.uniform(-5, 5, 2)), random.choice([-1, 1])
        edge, throw = random.uniform(a, b), random.uniform(0, 0.5) * carry
        search, switched, last = Search(Varied("a", "a", (a, b))), [], None
        while not isinstance(value := search.after(switched, carry), Bracket):
            jump = 0 if last is None else abs(value - last)
            switched.append(sign * (value - edge) + throw * jump > 0)
            last = last if switched[-1] else value
            assert a <= value <= b and len(switched) < 60
        assert 0 < sign * (value.switches_at - value.holds_at) <= search.width
        assert (
            sign * value.holds_at <= sign * edge <= sign * value.switches_at + throw * search.width
        )


def test_the_table_and_a_tolerance_below_rounding(rows, read_table):
    (row,) = rows(
        "threshold",
        "hysteresis",
        "--find",
        "gamma=1:0",
        "--when",
        "gamma > 0.3",
        "--tolerance",
        "1e-30",
        "--set",
        "time.end=0.1",
    )
    assert row["switches_at"] > 0.3 >= row["holds_at"] and row["gamma"] == pytest.approx(
        0.3, abs=1e-15
    )
    (line,) = read_table("hysteresis.csv")
    assert ",".join(line) == "point,gamma,holds_at,switches_at,runs,status,message"


def test_a_trial_ends_when_it_switches(rows):
    """Both would take days to reach their end."""
    (row,) = rows(*IC[:3], "gamma=2:3", "--set", "time.end=1e10", code=1)
    assert "both ends switch" in row["message"]


@pytest.mark.parametrize(
    ("ends", "advice"),
    [
        ("2:3", "The lower end switches later, so lower that end until it holds"),
        ("-3:-2", "The upper end switches later, so raise that end until it holds"),
        ("3:2", "The lower end switches later, so lower that end until it holds"),
    ],
)
def test_ends_that_both_switch_get_the_way_toward_one_that_holds(rows, ends, advice):
    (row,) = rows(*IC[:3], f"gamma={ends}", code=1)
    assert row["message"].endswith(f". {advice}")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--find", "gamma=0:0.3"], ["neither end switches", "gamma = 0.3 holds", "4*pi*beta/T"]),
        (["--find", "gamma=0:1", "--when", "t > -1"], ["both ends switch", "true from the start"]),
        (["--find", "gamma=0:1", "--when", "t < -1"], ["neither end", "--when can come true"]),
        (["--find", "gamma=0:1", "--set", "time.stop_when=t < 1"], ["holds from the start"]),
        (["--find", "gamma=0:1", "--when", "1/t"], ["at gamma = 0", "not finite"]),
    ],
)
def test_a_point_without_a_bracket_fails_and_says_why(cli, options, words):
    result = cli(*IC[:2], *options, "--json")
    assert_one_error(result, 1, "1 of 1 points failed", *words)
    (row,) = json.loads(result.stdout)["rows"]
    assert (row["status"], row["gamma"], row["holds_at"]) == ("failed", None, None)


def test_it_says_when_the_length_of_a_trial_limits_the_result(cli):
    result = cli(*IC, "--vary", "H=2*pi,4*pi,pi", "--json")
    null, _, lobe = json.loads(result.stdout)["rows"]
    assert "4*pi*beta/T = 0.021" in null["message"] and lobe["message"] is None
    assert (result.returncode, result.stderr.count("warning")) == (0, 1)
    sides = ["--set", "boundary.right.du_dx=H + gamma", "--set", "equation.forcing=0"]
    assert "time.end limits" in cli(*IC, *sides, "--set", "parameters.H=2*pi").stderr


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("--find gamma=0", "NAME=A:B"),
        ("--find gamma=0:1:0.1", "NAME=A:B"),
        ("--find gamma=1:1", "equal"),
        ("--find gama=0:1", "Did you mean gamma"),
        ("--find beta=1:-1", "equation.beta"),
        ("--find gamma=0:1 --vary gamma=1,2", "both"),
        ("--find gamma=0:1 --tolerance 0", "positive"),
        ("--find gamma=0:1 --tolerance nan", "positive"),
        ("--find gamma=0:1 --when v>1", "[measure]"),
        ("--find gamma=0:1 --set equation.forcing=0", "nothing in the case uses"),
        ("--find H=0:1 --set boundary.x.periodic_jump=H --carry", "periodic_jump"),
    ],
)
def test_bad_input_is_refused(cli, tmp_path, options, word):
    assert_one_error(cli(*IC[:2], *options.split()), 2, word)
    assert not list(tmp_path.iterdir())


def test_three_ranks_and_a_kill_give_the_same_table(cli, tmp_path):
    command = [*IC, "--vary", "H=0:15:0.5", "--carry", "-o", "ic.csv", "--resume"]
    table, process = tmp_path / "ic.csv", start_python("-m", "sgmpi", *command, cwd=tmp_path)
    wait_for_rows(process, table, 2)
    process.kill()
    finish(process)
    result = run_sgmpi(*command, ranks=3, cwd=tmp_path)
    assert result.returncode == 0 and "saved already" in result.stderr, result.stderr
    cli(*command[:-3])
    assert table.read_text() == (tmp_path / "fraunhofer.csv").read_text()
    for other in ("--tolerance=0.1", "--when=mean_u>9", "--find=gamma=0:2", "--keep-time"):
        assert_one_error(cli(*command, other), 2, "cannot resume", other.partition("=")[0])
    assert_one_error(cli("sweep", "fraunhofer", *command[4:]), 2, "cannot resume", "--find")


@pytest.mark.mpi
@pytest.mark.parametrize(("carry", "when"), [(False, "mean_u > 3"), (True, None)])
def test_stops_within_trials_change_nothing(comm, shared_path, monkeypatch, carry, when):
    monkeypatch.setattr(chain, "_POLL_EVERY", 0)
    monkeypatch.setattr(chain, "_WORTH_SAVING", 0)
    forcing = "gamma*(1 + 0.3*sin(t))"
    settings = {"time.dt": 0.25, "time.end": 4, "domain.h": 0.125, "equation.forcing": forcing}
    case = sgmpi.load_case("hysteresis", settings | {"equation.temperature": 0.01})
    search = Search(parse_find("gamma=0:4", case), when, 0.6)
    plan = Plan(case, (), carry, keep_time=carry, search=search)
    alone = comm.Split(comm.rank)
    expected = run_sweep(plan, alone, None, Stop()).rows
    alone.Free()
    target = Target(shared_path / "ic.csv", resume=True)
    launches = [run_sweep(plan, comm, target, StopAfter(n), 2) for n in (3, 9, 14, 9, 10**9)]
    assert launches[2].stopped_by and expected[0]["status"] == "complete"
    assert launches[-1].rows == expected
    assert [path.name for path in (shared_path / "ic.csv.state").iterdir()] == ["journal.jsonl"]


def test_saving_the_same_moment_twice_keeps_its_checkpoint(comm, tmp_path, monkeypatch, caplog):
    """Each job dies just after its first save, so the second saves the moment that it resumed."""
    commit = chain.Chain.commit

    def die_after(self):
        commit(self)
        raise OutputError("gone")

    monkeypatch.setattr(chain, "_WORTH_SAVING", 0)
    case = sgmpi.load_case("hysteresis", {"time.end": 20})
    plan = Plan(case, (), search=Search(parse_find("gamma=0:2", case), None, 0.5))
    target = Target(tmp_path / "ic.csv", resume=True)
    run_sweep(plan, comm, target, StopAfter(25))
    monkeypatch.setattr(chain.Chain, "commit", die_after)
    for _ in range(3):
        with pytest.raises(OutputError, match="gone"):
            run_sweep(plan, comm, target, Stop())
        assert len(list((tmp_path / "ic.csv.state").glob("*.h5"))) == 1
    assert "damaged" not in caplog.text
