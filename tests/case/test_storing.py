from dataclasses import replace

import pytest

from sgmpi.case import case_from_toml, case_to_toml, differences, load_case, used_parameters

FULL = {
    "title": 'A "title" with \\, é and\na second line',
    "parameters": {"γ": 0.1, "drive": "γ*sin(t)", "L": 8, "T": 5, "turns": 1, "spare": 3},
    "domain": {"x": [0, "L"], "y": [0, 4], "h": 0.1},
    "equation": {
        "forcing": "drive + 2*x",
        "phi": {"file": "phi.h5", "dataset": "a"},
        "seed": 2**62,
    },
    "initial": {"u": "x + y"},
    "boundary": {"all": {"u": "spare"}, "x": {"du_dx": 1}, "y": {"periodic_jump": "2*pi*turns"}},
    "time": {"dt": 0.1, "end": "T"},
    "exact": {"u": "x"},
    "output": {"probes": [[1, 2]]},
}


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"initial.from": "old.h5", "output": {"times": [], "fields": "u", "dtype": "float32"}},
        {"domain.y": None, "boundary.y": None, "output.probes": [[1]], "time.end": 1.23},
    ],
)
def test_stored_text_gives_the_same_case_from_another_directory(overrides, tmp_path, monkeypatch):
    case = load_case(FULL, overrides)
    text = case_to_toml(case)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    for again in (case_from_toml(text, "case"), load_case("case.toml")):
        # A case without a condition does not store when one would be tested.
        time = replace(again.time, check_every=case.time.check_every)
        assert replace(again, source=case.source, time=time) == case
        assert differences(case, again) == []
        assert case_to_toml(again) == text


def test_stored_intervals_outlast_a_later_end():
    stored = case_from_toml(case_to_toml(load_case(FULL)), "case")
    assert load_case(stored, {"time.end": 500}).output == stored.output


def test_used_parameters_leave_out_those_of_overruled_conditions():
    assert used_parameters(load_case(FULL)) == {"γ", "drive", "L", "T", "turns"}


@pytest.mark.parametrize(
    "overrides",
    [
        {"title": "other"},
        {"time.end": 9, "parameters.T": 7},
        {"time.dt": "1/10"},
        {"solver": {"method": "auto", "tolerance": 1e-13}},
        {"output": {"times": [1], "series_every": 1, "fields": ["v", "u"]}},
        {"parameters.spare": 4},
        {"domain.cells": [80, 40]},
        {"equation.forcing": "x * (1+1)+0.1*np.sin( t )"},
        {"equation.phi.file": "moved/phi.h5"},
        {"equation.beta": "0.0", "initial.u": "y + x"},
        {"boundary.left.du_dn": -1, "boundary.right.du_dn": 1},
    ],
)
def test_what_is_no_difference(overrides):
    assert differences(load_case(FULL), load_case(FULL, overrides)) == []


@pytest.mark.parametrize(
    ("overrides", "line"),
    [
        ({"time.dt": 0.05}, "time.dt: 0.1 -> 0.05"),
        ({"domain.h": 0.2}, "domain.cells: [80, 40] -> [40, 20]"),
        ({"parameters.γ": 0.2}, "parameters.γ: 0.1 -> 0.2 (changes equation.forcing)"),
        ({"parameters.L": 4}, "parameters.L: 8 -> 4 (changes domain.x)"),
        (
            {"parameters.turns": 0},
            "parameters.turns: 1 -> 0 (changes boundary.bottom, boundary.top)",
        ),
        ({"equation.seed": 2**62 + 1}, f"equation.seed: {2**62} -> {2**62 + 1}"),
        ({"equation.sigma": 1}, "equation.sigma: 0 -> 1"),
        ({"equation.phi": 1}, "equation.phi: dataset a of a file -> 1"),
        ({"initial.u": "x - y"}, 'initial.u: "x + y" -> "x - y"'),
        ({"initial.from": "a.h5"}, "initial.from: none -> an earlier run"),
        ({"boundary.left.du_dn": 1}, "boundary.left: {du_dx = 1} -> {du_dn = 1}"),
        ({"boundary.right.u": 1}, "boundary.right: {du_dx = 1} -> {u = 1}"),
        ({"boundary.x": "periodic"}, "boundary.left: {du_dx = 1} -> periodic"),
        ({"exact": None}, 'exact.u: "x" -> none'),
        ({"output.probes": []}, "output.probes: [[1, 2]] -> []"),
        ({"output.fields": ["u"]}, 'output.fields: ["u", "v"] -> ["u"]'),
        ({"output.stride": 2}, "output.stride: 1 -> 2"),
        ({"output.dtype": "float32"}, 'output.dtype: "float64" -> "float32"'),
    ],
)
def test_a_difference_is_named(overrides, line):
    assert line in differences(load_case(FULL), load_case(FULL, overrides))


def test_only_the_parameter_that_was_changed_is_blamed():
    assert len(differences(load_case(FULL), load_case(FULL, {"parameters.γ": 0.2}))) == 1


def test_every_declared_key_is_compared_unless_it_may_change():
    case, free = load_case(FULL, {"stack.layers": 2}), set()
    for name, key, value in case.settings():
        section, attribute = name.replace("from", "earlier").split(".")
        changed = value + 1 if name == "stack.layers" else (value, "changed")
        other = replace(getattr(case, section), **{attribute: changed})
        lines = differences(case, replace(case, **{section: other}))
        assert bool(lines) != key.may_change, name
        free |= {name} if key.may_change else set()
    assert {name.partition(".")[0] for name in free} == {"domain", "time", "solver", "output"}
