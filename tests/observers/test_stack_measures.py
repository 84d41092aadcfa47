"""Measures and conditions in a stack, and at a point junction."""

import math

import numpy as np
import pytest
from solving import box, solve

import sgmpi
from sgmpi.case import differences
from sgmpi.case.series import single_series
from sgmpi.observers.series import Series

WALLS = {"all": {"du_dn": 0}}
STACK = {"layers": 3, "coupling": -0.4}


def stack(cells=(8,), boundary=WALLS, **tables):
    return box(cells, boundary=boundary, solver={"method": "auto"}, **{"stack": STACK} | tables)


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [(600,), (9, 6)])
def test_measures_cover_all_layers_or_one_as_numpy_does(cells):
    initial = {"u": "layer*pi*x + sin(pi*x + layer) + y^2", "v": "cos(pi*x*layer)"}
    boundary = {"x": {"periodic_jump": "2*pi*layer"}} | ({"y": {"du_dn": 0}} if cells[1:] else {})
    point = [1.999, 0.4][: len(cells)]
    case = stack(cells, boundary, initial=initial, output={"probes": [point]}, dt=0.01, end=0.02)
    texts = ["u*v", "layer", "sin(u + layer*x)/layers", "tanh(v)*(layer == 1) + t*layer + y"]
    kinds = [(kind, layer) for kind in ("integral", "mean", "max", "min") for layer in (None, 0, 2)]
    measures = {
        f"{kind}{k}_{layer}": {kind: text} | ({} if layer is None else {"layer": layer})
        for k, text in enumerate(texts)
        for kind, layer in kinds
    }
    measures |= {"total": {"integral": "energy_density"}}
    measures |= {"slowly": {"integral": "sinh(asinh(energy_density))"}}
    for k in range(3):
        measures |= {f"{name}{k}": {"at": point, "value": name, "layer": k} for name in "uv"}
        measures[f"charge{k}"] = {"mean": "u_x/pi", "layer": k}
        measures[f"energy{k}"] = {"integral": "energy_density", "layer": k}
    run = solve(case, "auto", {"measure": measures}, times=[0.02])
    row, x, y = run.last, run.case.x, run.case.y
    known = {"sin": np.sin, "tanh": np.tanh, "u": run.u, "v": run.v, "t": 0.02, "layers": 3}
    known |= {"x": x.coordinates(), "y": y.coordinates()[:, None]}
    known["layer"] = np.arange(3)[:, None, None]
    weights = np.full((y.nodes, 1), x.h * y.h)
    weights[[0, -1]] /= len(cells)
    for k, text in enumerate(texts):
        for kind, layer in kinds:
            values = np.broadcast_to(eval(text, known), run.u.shape)
            values = values if layer is None else values[layer, None]
            total = (values * weights).sum()
            expected = {"integral": total, "mean": total / (2 * len(values))}
            expected |= {"max": values.max(), "min": values.min()}
            assert row[f"{kind}{k}_{layer}"] == pytest.approx(expected[kind], abs=1e-11), text

    def by_layer(name):
        return [row[f"{name}{k}"] for k in range(3)]

    totals = [row["total"], row["slowly"], sum(by_layer("energy"))]
    assert totals == pytest.approx([row["energy"]] * 3, rel=1e-12)
    assert by_layer("charge") == pytest.approx([0, 1, 2], abs=1e-12)
    for name in "uv":
        assert by_layer(name) == pytest.approx(row[f"probe_{name}"][0], abs=1e-12)


def test_the_density_at_a_point_has_its_layers_term_of_the_coupled_energy():
    """With the slopes s, that term is s (M⁻¹ s)/2."""
    slopes = np.array([1.0, 2.0, 3.0])
    expected = slopes * np.linalg.solve(
        np.eye(3) - 0.4 * (np.eye(3, k=1) + np.eye(3, k=-1)), slopes
    )
    measures = {f"e{k}": {"at": [1, 0.5], "value": "energy_density", "layer": k} for k in range(3)}
    case = stack((8, 6), equation={"phi": 0}, initial={"u": "(layer + 1)*y"}, measure=measures)
    row = solve(case, "auto", times=[]).last
    assert [row[name] for name in measures] == pytest.approx(expected / 2)


@pytest.mark.parametrize(
    "boundary",
    [
        {"all": {"gradient": ["layer", "-2 + 0*t"]}},
        {"all": {"u": "layer*x - 2*y"}},
        {"x": {"periodic_jump": "2*layer"}, "y": {"periodic_jump": -2}},
    ],
)
def test_the_slopes_of_each_layers_plane_are_exact_at_every_node(boundary):
    case = stack((9, 6), boundary, initial={"u": "layer*x - 2*y"})
    measures = {"miss": {"max": "abs(u_x - layer) + abs(u_y + 2)"}}
    assert solve(case, "auto", {"measure": measures}, times=[]).last["miss"] < 1e-12


@pytest.mark.parametrize("periodic", [False, True])
def test_the_slope_at_a_load_joins_that_inside_though_the_layers_are_coupled(periodic):
    load = {"resistance": "1 + 3*(layer == 1)", "stiffness": 1, "du_dn": "0.2*layer*sin(t)^2"}
    initial = {"u": "(layer + 1)*exp(-4*(x - 2)^2)"}
    case = stack((400,), {"all": load}, size=(4,), dt=0.005, end=1.7, initial=initial)
    places = [(k, x) for k in range(3) for x in (0, 0.01, 0.02, 4, 3.99, 3.98)]
    measures = {f"s{n}": {"at": [x], "value": "u_x", "layer": k} for n, (k, x) in enumerate(places)}
    row = solve(case, "auto", {"measure": measures, "stack.periodic": periodic}, times=[1.7]).last
    for wall, near, far in np.reshape([row[name] for name in measures], (6, 3)):
        assert wall == pytest.approx(2 * near - far, abs=0.005)
    assert max(abs(row[name]) for name in measures) > 0.5


def test_a_condition_on_one_layer_is_tested_without_python(monkeypatch):
    calls, row = [], Series.row
    monkeypatch.setattr(Series, "row", lambda self: calls.append(1) or row(self))
    case = stack(end=9, equation={"phi": 0, "forcing": "layer"})
    case["measure"] = {"middle": {"max": "v*layer", "layer": "layers - 2"}}
    with sgmpi.Simulation(sgmpi.load_case(case, {"time.stop_when": "middle > 4.05"})) as sim:
        sim.advance()
        assert sim.time == pytest.approx(4.1) and len(calls) < 5


def test_one_that_is_not_finite_is_named_with_its_layer():
    case = stack(initial={"u": "1.5 - layer - x/4"})
    assert (
        solve(case, "auto", {"measure.a": {"min": "log(u)", "layer": 0}}, times=[]).last["a"] == 0
    )
    for more, place in (({}, "x = 2, layer = 1"), ({"layer": 2}, "x = 0, layer = 2")):
        with pytest.raises(sgmpi.CaseError, match=f"not finite at {place}, t = 0"):
            solve(case, "auto", {"measure.a": {"min": "log(u)"} | more})


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"measure.a": {"at": [1], "value": "u"}}, "from layer = 0 to layer = 2"),
        ({"measure.a": {"max": "u", "layer": 3}}, "measure.a.layer: .* from 0 to 2"),
        ({"measure.a": {"max": "u", "layer": "layer"}}, "measure.a.layer"),
        ({"measure.a": {"value": "mean_v", "layer": 0}}, "has no layer"),
        ({"measure.layer_mean_v": {"max": "u"}}, "has this name"),
        ({"measure.layer": {"max": "u"}}, "has this name"),
        ({"time.stop_when": "layer_mean_v > 1"}, "not one number .* layer = 0"),
        ({"time.stop_when": "probe_v > 1"}, "not one number"),
        ({"time.stop_when": "layer > 1"}, "not one number"),
        ({"time.stop_when": "k > 1"}, "depends on the place"),
    ],
)
def test_bad_input_is_refused(overrides, words):
    with pytest.raises(sgmpi.CaseError, match=words):
        sgmpi.load_case(stack(parameters={"k": "layer"}, output={"probes": [[1]]}), overrides)


def test_a_measure_of_another_layer_is_another_case():
    first, second = (
        sgmpi.load_case(stack(measure={"a": {"max": "u", "layer": k}})) for k in (0, 1)
    )
    (line,) = differences(first, second)
    assert "layer = 0" in line and "layer = 1" in line


def test_a_series_is_named_by_its_probe_and_its_layer():
    measures = {"own": {"max": "u", "layer": 1}}
    case = sgmpi.load_case(stack(output={"probes": [[1], [2]]}, measure=measures))
    for given, name in {
        ("mean_v", None): "mean_v",
        ("mean_v", 2): "layer_mean_v:2",
        ("mean_u: 1", None): "layer_mean_u:1",
        ("probe_v:1", 2): "probe_v:1:2",
        ("probe_v:1:0", 0): "probe_v:1:0",
        ("own", 1): "own",
    }.items():
        assert single_series(given[0], case, given[1]) == name
    for given, words in {
        ("mean_v", 3): "layers are 0 to 2",
        ("mean_v:x", None): "layers are 0 to 2",
        ("mean_v:1", 2): "not in layer 2",
        ("probe_v", 0): "several probes",
        ("probe_v:1", None): "as in probe_v:1:0",
        ("probe_v:2:0", None): "probes are",
        ("probe_v:0:0:0", None): "no series",
        ("energy", 0): "not a series of layer 0",
        ("own", 0): "not a series of layer 0",
    }.items():
        with pytest.raises(sgmpi.CaseError, match=words):
            single_series(given[0], case, given[1])


def test_without_a_stack_a_measure_may_still_be_called_layer():
    measures = {"layer": {"max": "v", "layer": 0}, "layer_mean_u": {"value": "2*layer"}}
    case = box((8,), boundary=WALLS, initial={"v": 3}, measure=measures)
    assert solve(case, "auto", times=[]).last["layer_mean_u"] == 6


def test_a_point_junction_has_every_kind_of_measure():
    measures = {kind + "_of": {kind: "v + u_x + x"} for kind in ("integral", "mean", "max", "min")}
    measures["here"] = {"at": [0], "value": "energy_density"}
    case = {"time": {"dt": 0.1, "end": 1}, "initial": {"u": 1, "v": 2}, "measure": measures}
    row = solve(case, "auto", times=[]).last
    assert [row[name] for name in measures] == pytest.approx([2, 2, 2, 2, 3 - math.cos(1)])
