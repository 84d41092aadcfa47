"""What programs were written against. Entries may be added, but none may change or go.

The signatures stand here, and all other names in fixtures/public_names.toml.
"""

import csv
import inspect
import json
import pkgutil
import re
import tomllib
from pathlib import Path

import h5py
import pytest
import tomli_w

import sgmpi
from sgmpi.case.formulas.operations import COMPOSED, FUNCTIONS, SPELLINGS
from sgmpi.case.schema import known_keys
from sgmpi.cli.parser import parse
from sgmpi.plots.drawing import KINDS
from sgmpi.plots.options import Options
from sgmpi.studies import paper

PINNED = tomllib.loads((Path(__file__).parent / "fixtures/public_names.toml").read_text("utf-8"))
EMPTY = inspect.Parameter.empty
POSITIONAL = {
    "load_case": [("case", EMPTY), ("overrides", None)],
    "open_results": [("path", EMPTY)],
    "run": [("case", EMPTY), ("output", None)],
    "Simulation": [("case", EMPTY)],
    "Simulation.advance": [("self", EMPTY), ("until", None)],
    "Simulation.energy": [("self", EMPTY)],
    "Simulation.gather": [("self", EMPTY), ("name", EMPTY)],
    "Simulation.measure": [("self", EMPTY), ("what", EMPTY)],
    "Simulation.local": [("self", EMPTY)],
    "Simulation.set": [("self", EMPTY), ("u", None), ("v", None)],
    "sweep": [("case", EMPTY), ("vary", None), ("output", None)],
    "threshold": [("case", EMPTY), ("find", EMPTY), ("vary", None), ("output", None)],
    "static": [("case", EMPTY), ("stable", False), ("modes", 1), ("output", None)],
    "branch": [("case", EMPTY), ("along", EMPTY), ("vary", None), ("output", None)],
    "plot": [("source", EMPTY), ("kind", None), ("output", None)],
    "Simulation.close": [("self", EMPTY)],
}
JOB = {"comm": None, "overwrite": False, "resume": False, "walltime": None}
WATCHING = {"every": None, "observer": None}
CARRYING = {"carry": False, "keep_time": False}
KEYWORDS = {
    "run": {**JOB, **WATCHING, "checkpoint_every": "15min", "device": "cpu"},
    "sweep": {**JOB, **CARRYING, "and_back": False, "average_from": None, "repeat": None}
    | {"spectrum": None, "keep_runs": None, "batch": None, "device": "cpu"},
    "threshold": {**JOB, **CARRYING, "when": None, "tolerance": None, "batch": None}
    | {"static": False, "device": "cpu"},
    "static": {"comm": None, "overwrite": False},
    "branch": {"comm": None, "overwrite": False, "stable": False, "folds": None, "max_points": 500},
    "plot": {"overwrite": False, "comm": None},
    "Simulation.advance": WATCHING,
    "Simulation": {"comm": None, "device": "cpu"},
}


def test_the_names():
    functions = {name for name in POSITIONAL if "." not in name}
    assert set(sgmpi.__all__) == {*functions, "CaseError", "SolverError", "__version__"}
    members = {name.partition(".")[2] for name in POSITIONAL if "." in name}
    assert {name for name in vars(sgmpi.Simulation) if name[0] != "_"} == {*members, "time"}
    assert issubclass(sgmpi.CaseError, ValueError) and issubclass(sgmpi.SolverError, RuntimeError)


@pytest.mark.parametrize("name", POSITIONAL)
def test_the_signatures(name):
    owner, _, member = name.partition(".")
    function = getattr(getattr(sgmpi, owner), member) if member else getattr(sgmpi, owner)
    found = inspect.signature(function).parameters.values()
    positional = [(p.name, p.default) for p in found if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert positional == POSITIONAL[name]
    assert {p.name: p.default for p in found if p.kind == p.KEYWORD_ONLY} == KEYWORDS.get(name, {})


def test_no_module_would_replace_a_public_name_when_imported():
    modules = {module.name for module in pkgutil.iter_modules(sgmpi.__path__)}
    assert not modules & set(sgmpi.__all__)


def assert_has_pinned(group, name, found):
    gone = set(PINNED[group][name].split()) - set(found)
    assert not gone, f"{group} of {name}: {sorted(gone)} must keep working"


@pytest.mark.parametrize("command", PINNED["flags"])
def test_the_commands_their_flags_and_their_choices(command, capsys):
    with pytest.raises(SystemExit):
        parse([*command.split()[1:], "--help"])
    # Only the declarations count: a help text may still mention a flag that is gone.
    lines = re.findall(r"(?m)^  (-\S+(?: \S+)*)", capsys.readouterr().out)
    assert_has_pinned("flags", command, re.findall(r"-*[a-z][-a-z]*", " ".join(lines)))


@pytest.mark.parametrize("table", PINNED["keys"])
def test_the_case_keys(table):
    for parent in table.split():
        assert_has_pinned("keys", table, known_keys(tuple(parent.split(".")[1:])))


def test_the_words_that_cases_and_plots_take(cli):
    assert_has_pinned("words", "functions", [*FUNCTIONS, *COMPOSED, *SPELLINGS])
    assert_has_pinned("words", "plot kinds", KINDS)
    assert_has_pinned("words", "plot keywords", vars(Options()))
    examples = json.loads(cli("examples", "--json").stdout)["examples"]
    assert_has_pinned("words", "examples", [example["name"] for example in examples])


# A short junction that has every optional series and column.
JUNCTION = {
    "parameters": {"gamma": 0.5},
    "domain": {"x": [0, 1], "h": 0.25},
    "equation": {"beta": 0.2, "forcing": "gamma"},
    "boundary": {"left": {"du_dn": 0}, "right": {"du_dn": 0, "resistance": 10}},
    "time": {"dt": 0.1, "end": 8, "stop_when": "mean_u > 100"},
    "exact": {"u": "t", "v": 1},
    "measure": {"peak": {"max": "v"}},
    "output": {"probes": [[0.5]], "series_every": 0.1},
    "solver": {"method": "auto"},
}
COMMANDS = {
    "version": "--version",
    "examples": "examples",
    "one example": "examples ring",
    "error": "info missing.h5",
    "run": "run a.toml --no-output",
    "dry run": "run a.toml --dry-run",
    "info": "info a.h5",
    "export series": "export a.h5 -o table.csv",
    "export frame": "export a.h5 --field u -o table.csv",
    "plot": "plot a.h5 -o b.xdmf",
    "spectrum": "spectrum a.h5 --from 0 -o table.csv",
    "spectrum of a frame": "spectrum a.h5 --field u -o table.csv",
    "sweep": "sweep a.toml --vary gamma=0.5 --repeat 1 --spectrum mean_v -o table.csv",
    "threshold": "threshold a.toml --find gamma=0:2 --tolerance 2 -o table.csv",
    "static": "static a.toml --no-output",
    "branch": "branch a.toml --along gamma=0:1 --max-points 2 -o table.csv",
    "converge": "converge hysteresis --set time.end=0.2 --levels 2 -o table.csv",
    "scale": "scale hysteresis --mode strong --steps 1 --repeats 1 -o table.csv",
    "verify": "verify",
}


@pytest.fixture
def junction(tmp_path):
    (tmp_path / "a.toml").write_text(tomli_w.dumps(JUNCTION))
    sgmpi.run(JUNCTION, tmp_path / "a.h5")
    return tmp_path / "a.h5"


def json_fields(value, prefix=""):
    """Yield the dotted name of every field. Those of a list's items follow the list's name."""
    for item in value if isinstance(value, list) else [value]:
        for key, inner in item.items() if isinstance(item, dict) else ():
            yield prefix + key
            yield from json_fields(inner, f"{prefix}{key}.")


@pytest.mark.parametrize("name", PINNED["json"])
def test_the_json_fields_and_the_columns(cli, junction, monkeypatch, name):
    for table, levels in (("TABLE_1", 2), ("TABLE_2", 1), ("ENERGIES", 1)):  # A quicker verify
        monkeypatch.setattr(paper, table, dict(list(getattr(paper, table).items())[:levels]))
    result = cli(*COMMANDS[name].split(), "--json")
    assert result.returncode == (2 if name == "error" else 0), result.stderr
    assert_has_pinned("json", name, json_fields(json.loads(result.stdout)))
    if "table.csv" in COMMANDS[name]:
        with open("table.csv", newline="") as file:
            assert_has_pinned("columns", name, next(csv.reader(file)))


def test_the_series_and_the_members_of_results(junction):
    with sgmpi.open_results(junction) as results:
        assert_has_pinned("results", "members", dir(results))
        assert_has_pinned("results", "series", results.series)
    with h5py.File(junction) as file:
        file.visit((paths := []).append)
        assert_has_pinned("results", "datasets", paths)
        assert_has_pinned("results", "attributes", file.attrs)


def test_the_members_of_a_local_part():
    with sgmpi.Simulation(JUNCTION) as simulation:
        assert_has_pinned("simulation", "local", dir(simulation.local()))
