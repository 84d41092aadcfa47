"""What programs were written against. Entries may be added here, but none may change."""

import inspect
import pkgutil

import pytest

import sgmpi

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
    "plot": [("source", EMPTY), ("kind", None), ("output", None)],
    "Simulation.close": [("self", EMPTY)],
}
JOB = {"comm": None, "overwrite": False, "resume": False, "walltime": None}
WATCHING = {"every": None, "observer": None}
CARRYING = {"carry": False, "keep_time": False}
KEYWORDS = {
    "run": {**JOB, **WATCHING, "checkpoint_every": "15min"},
    "sweep": {**JOB, **CARRYING, "and_back": False, "average_from": None, "repeat": None},
    "threshold": {**JOB, **CARRYING, "when": None, "tolerance": None},
    "plot": {"overwrite": False, "comm": None},
    "Simulation.advance": WATCHING,
    "Simulation": {"comm": None},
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
