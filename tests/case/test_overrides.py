import copy

import pytest

from sgmpi.case import ArrayFile, load_case, parse_setting
from sgmpi.errors import CaseError


def with_settings(case, *settings):
    return load_case(case, dict(map(parse_setting, settings)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("time.dt=0.05", 0.05),
        ("time.dt = 1/65", "1/65"),
        ("domain.cells=[8, 4]", [8, 4]),
        ("boundary.left={u = 1}", {"u": 1}),
        ("equation.phi=x == 0", "x == 0"),
        ("equation.phi.resample=true", True),
        ("parameters.a=2000-10-10", "2000-10-10"),
        ("parameters.file=2", 2),
        ("time.dt=1\nend=2", "1\nend=2"),
        ("title=1.50", "1.50"),
        ('title="quoted"', "quoted"),
        ("initial.from=007", "007"),
    ],
)
def test_a_value_is_toml_or_else_a_string(text, value):
    assert parse_setting(text) == (text.split("=")[0].strip(), value)


@pytest.mark.parametrize("text", ["time.dt", "=1", "time.dt="])
def test_a_setting_needs_a_key_and_a_value(text):
    with pytest.raises(CaseError, match="KEY=VALUE"):
        parse_setting(text)


def test_alternatives_replace_each_other():
    case = with_settings("ring", "domain.cells=40", "Output.Times=[1, 2]", "initial.from=a.h5")
    assert (case.x.cells, case.output.every, case.output.times) == (40, None, (1, 2))
    assert (case.initial.u.constant, case.initial.earlier.name) == (0, "a.h5")
    case = with_settings(case, "domain.h=0.5", "output.every=3", "initial.u=1")
    assert (case.x.cells, case.output.every, case.output.times) == (16, 3, None)
    assert (case.initial.u.constant, case.initial.earlier) == (1, None)


@pytest.mark.parametrize(
    ("given", "settings", "left"),
    [
        ({"from": "a.h5", "v": 1}, [], {"from", "v"}),
        ({"from": "a.h5", "v": 1}, ["initial.from=b.h5"], {"from"}),
        ({"from": "a.h5", "v": 1}, ["initial.u=2"], {"u", "v"}),
        ({"u": 1, "v": 1}, ["initial.from=b.h5", "initial.v=2"], {"from", "v"}),
        ({"u": 1, "v": 1}, ["initial.v=2", "initial.from=b.h5"], {"from", "v"}),
        ({"from": "a.h5"}, ["initial.u.file=u.npy", "initial.from=b.h5"], {"from", "u"}),
    ],
)
def test_an_earlier_run_and_a_field_stand_together_if_they_are_given_together(
    tables, given, settings, left
):
    assert set(with_settings(tables | {"initial": given}, *settings).source["initial"]) == left


def test_a_condition_replaces_the_old_one_and_those_below_it(tables):
    case = with_settings(tables, "boundary.left.du_dx=2", "boundary.left.u=1")
    assert (case.sides["left"].kind, case.sides["left"].value.constant) == ("dirichlet", 1)
    assert set(with_settings(case, "boundary.x=periodic").sides) == {"bottom", "top"}
    assert with_settings(case, "boundary.all=periodic").sides == {}


def test_a_side_wins_among_overrides_in_any_order():
    sides = with_settings("ring", "boundary.left.u=1", "boundary.all.du_dn=0").sides
    assert (sides["left"].kind, sides["right"].kind) == ("dirichlet", "neumann")


def test_array_options_add_up_and_paths_start_at_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = with_settings("ring", "initial.u.dataset=u", "initial.u.file=a.h5")
    assert case.initial.u == ArrayFile("initial.u", tmp_path.resolve() / "a.h5", "u")
    case = with_settings(case, "initial.u.resample=true", "initial.u.file=b.npy")
    assert case.initial.u == ArrayFile("initial.u", tmp_path.resolve() / "b.npy", None, True)


@pytest.mark.parametrize("key", ["parameters.gama", "parameters.Gamma", "gamma"])
def test_only_a_declared_parameter_can_be_set(key):
    with pytest.raises(CaseError, match=r"example shapiro: .*Did you mean (parameters\.)?gamma"):
        load_case("shapiro", {key: 1})


def test_varying_a_case_keeps_its_name_and_earlier_overrides_and_leaves_it_unchanged():
    first = load_case("shapiro", {"parameters.gamma": 0.25, "boundary.left.u": 0})
    source = copy.deepcopy(first.source)
    second = load_case(first, {"time.end": "period", "boundary.left.u": 1})
    assert (second.name, second.steps) == ("shapiro", 200)
    assert second.source["parameters"]["gamma"] == 0.25
    assert second.output.every == pytest.approx(second.end / 20)
    assert first.source == source
