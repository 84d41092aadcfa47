"""Measures against closed forms, the energy, the probes and plain NumPy."""

import math

import numpy as np
import pytest
from solving import box, random_case_for, random_device, solve

import sgmpi

pytestmark = pytest.mark.mpi


def measured(case, measures, overrides=None, times=()):
    return solve(case, "auto", {"measure": measures, **(overrides or {})}, times=times).last


def test_a_kink_has_its_charge_position_and_energy():
    case = {
        "domain": {"x": [-20, 20], "h": 0.1},
        "initial": {"u": "4*atan(exp((x + 3)/0.8))", "v": "-1.5*sech((x + 3)/0.8)"},
        "boundary": {"all": {"du_dn": 0}},
        "time": {"dt": 0.02, "end": 5},
        "scheme": {"space_order": 6},
    }
    measures = {
        "position": {"integral": "x*u_x/(2*pi)"},
        "charge": {"integral": "u_x/(2*pi)"},
        "fastest": {"max": "abs(v)"},
        "least": {"min": "v"},
        "middle": {"at": [0], "value": "u_x"},
        "voltage": {"mean": "v"},
        "total": {"integral": "energy_density"},
    }
    row = measured(case, measures, times=[5])
    expected = {"position": 0, "charge": 1, "fastest": 1.5, "least": -1.5, "middle": 2.5}
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=3e-4)
    assert (row["voltage"], row["total"]) == pytest.approx((row["mean_v"], 10), rel=1e-6)


@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize(
    "boundary",
    [
        {"all": {"gradient": [1, -2]}},
        {"all": {"u": "x - 2*y"}},
        {"x": {"periodic_jump": 2}, "y": {"periodic_jump": -2}},
        {"x": {"du_dx": "1 + 0*t*y"}, "bottom": {"du_dn": 2}, "top": {"u": "x - 2"}},
    ],
)
def test_the_slopes_of_a_plane_are_exact_at_every_node(order, boundary):
    case = box((17, 9), boundary=boundary, initial={"u": "x - 2*y"}, scheme={"space_order": order})
    row = measured(case, {"miss": {"max": "abs(u_x - 1) + abs(u_y + 2)"}})
    assert row["miss"] < 1e-12


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_slopes_have_the_order_of_the_scheme(order):
    def error(cells):
        case = box((cells, cells), boundary={"x": {"du_dx": 0.5}, "y": {"u": "x/2"}})
        case["initial"] = {"u": "x/2 + cos(pi*x)*sin(pi*y)"}
        miss = "hypot(u_x - 0.5 + pi*sin(pi*x)*sin(pi*y), u_y - pi*cos(pi*x)*cos(pi*y))"
        return measured(case, {"miss": {"max": miss}}, {"scheme.space_order": order})["miss"]

    assert math.log2(error(16) / error(32)) == pytest.approx(order, abs=0.1)


def test_in_a_region_only_the_inside_counts():
    case = box((23, 21), size=(2, 2), boundary={"edge": {"gradient": [1.5, -0.5]}})
    case["domain"]["region"] = "0.1 < (x - 1)^2 + (y - 1)^2 < 0.823"
    case["initial"] = {"u": "9 + 1.5*x - 0.5*y"}
    measures = {
        "miss": {"max": "abs(u_x - 1.5) + abs(u_y + 0.5)"},
        "area": {"integral": "1"},
        "least": {"min": "log(u)"},
        "level": {"mean": "u"},
    }
    row = measured(case, measures)
    assert row["miss"] < 1e-12 and row["least"] > 2
    assert (row["area"], row["level"]) == pytest.approx((math.pi * 0.723, 10), rel=3e-3)
    with pytest.raises(sgmpi.CaseError, match=r"measure.hole.at: .* outside domain.region"):
        measured(case, {"hole": {"at": [1, 1], "value": "u"}})


@pytest.mark.parametrize(
    "load",
    [{"resistance": 2, "capacitance": 0.5}, {"stiffness": 3}, {"capacitance": 1}, "absorbing"],
)
def test_the_slope_at_a_load_joins_that_inside(load):
    case = box((400,), 0.005, 2, {"all": load}, (4,), initial={"u": "exp(-4*(x - 2)^2)"})
    places = [0, 0.01, 0.02, 4, 3.99, 3.98]
    row = measured(
        case, {f"s{k}": {"at": [x], "value": "u_x"} for k, x in enumerate(places)}, times=[1.7]
    )
    for wall, near, far in np.reshape([row[f"s{k}"] for k in range(6)], (2, 3)):
        assert abs(wall) > 0.1 and wall == pytest.approx(2 * near - far, abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_the_density_integrates_to_the_energy_and_points_agree_with_probes(seed, comm):
    case = random_device(seed) if seed % 3 else random_case_for("explicit-4-2", seed, comm.size)
    point = [case["domain"]["x"][1] - 0.01, -0.9][: 1 + ("y" in case["domain"])]
    point[0] = -0.95 if "region" in case["domain"] else point[0]
    measures = {name: {"at": point, "value": name} for name in "uv"}
    measures["total"] = {"integral": "energy_density"}
    measures["slowly"] = {"integral": "sinh(asinh(energy_density))"}
    for row in solve(case, "auto", {"measure": measures, "output.probes": [point]}).rows:
        energy = row["energy"] - row.get("load_energy", 0)
        assert [row["total"], row["slowly"]] == pytest.approx([energy] * 2, abs=1e-11, rel=1e-11)
        assert [row["u"], row["v"]] == pytest.approx([*row["probe_u"], *row["probe_v"]], abs=1e-12)


@pytest.mark.parametrize("cells", [(1100,), (37, 5)])
def test_random_formulas_agree_with_numpy(cells):
    random = np.random.default_rng(len(cells))
    shapes = ["({} + {})", "({} - {})", "{}*{}", "{}/(2 + abs({}))", "(-{})", "{}/3", "sin({})"]
    shapes += ["cos({})", "1.0*({} > {})", "1.0*({} < {})", "tanh({})", "where({} > 0.21, {}, {})"]

    def formula(depth):
        if depth == 0:
            return str(random.choice(["u", "u", "v", "x", "y", "t", "0.7"]))
        return f"({random.choice(shapes).format(*(formula(depth - 1) for _ in range(3)))})"

    texts = [formula(3) for _ in range(25)]
    measures = {
        f"{kind}{k}": {kind: text}
        for k, text in enumerate(texts)
        for kind in ("max", "min", "mean")
    }
    case = box(cells, end=0.3, initial={"u": "3*sin(pi*x + 0.1) + y", "v": "cos(pi*x + 0.2)"})
    run = solve(case, "auto", {"measure": measures}, times=[0.3])
    known = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "where", "abs")}
    known |= {"u": run.u, "v": run.v, "t": run.last["time"], "x": run.case.x.coordinates()}
    known["y"] = run.case.y.coordinates()[:, None]
    for k, text in enumerate(texts):
        values = np.broadcast_to(eval(text, known), run.u.shape)
        found = [run.last[f"{kind}{k}"] for kind in ("max", "min", "mean")]
        assert found == pytest.approx([values.max(), values.min(), values.mean()], abs=1e-12), text


@pytest.mark.parametrize("kind", ["integral", "max", "min"])
def test_one_that_is_not_finite_is_named_with_its_place(kind):
    case = box((8,), boundary={"all": {"du_dn": 0}}, initial={"v": -1}, equation={"phi": 0})
    with pytest.raises(sgmpi.CaseError, match=rf"measure.a.{kind}: .* at x = 1.75, t = 0\."):
        measured(case, {"a": {kind: "v/(x - 1.75)"}})
    with pytest.raises(sgmpi.SolverError, match=r"not finite at x = 2, t = 0.5\."):
        measured(case, {"a": {kind: "sqrt(u + 2.45 - x)"}}, times=None)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"measure.energy": {"max": "u"}}, "has this name"),
        ({"measure.status": {"max": "u"}}, "has this name"),
        ({"measure.a/b": {"max": "u"}}, "cannot use this name"),
        ({"measure.a": "u"}, "is not one measure"),
        ({"measure.a": {"max": "u", "min": "u"}}, "is not one measure"),
        ({"measure.a": {"maximum": "u"}}, "unknown key"),
        ({"measure.a": {"max": "ux"}}, "Did you mean u_x"),
        ({"measure.a": {"max": "abs(v)"}}, "also a parameter"),
        ({"measure.a": {"at": [9, 0], "value": "u"}}, "measure.a.at: .* outside the domain"),
        ({"time.stop_when": "u > 1"}, "not one number"),
        ({"time.stop_when": "r > 1"}, "depends on the place"),
        ({"time.stop_when": "meanu > 1"}, "Did you mean mean_u"),
        ({"time.stop_when": lambda x, y, t: 1}, "observer"),
    ],
)
def test_bad_input_is_refused(overrides, words):
    with pytest.raises(sgmpi.CaseError, match=words):
        sgmpi.load_case(box(parameters={"v": 1, "r": "x"}), overrides)


def test_measuring_changes_no_other_series():
    case = box((9, 7), end=0.3, initial={"u": "sin(pi*x) + y^2"})
    plain, row = (
        measured(case, {}, times=[0.3]),
        measured(case, {"top": {"max": "u_y"}}, times=[0.3]),
    )
    assert row.pop("top") > 0 and row == plain
