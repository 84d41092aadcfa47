"""`spectrum --field`"""

import json
import math

import numpy as np
import pytest
from solving import box
from support import assert_one_error

import sgmpi

WALLS = {"all": {"du_dn": 0}}
FIXED = {"all": {"u": 0}}


@pytest.fixture
def spectrum(cli):
    def of(case, *options):
        if case:
            sgmpi.run({"solver": {"method": "auto"}} | case, "a.h5", overwrite=True)
        result = cli("spectrum", "a.h5", "--field=u", "--time=0", *options, "--json", "--overwrite")
        assert result.returncode == 0, result.stderr
        found = json.loads(result.stdout)
        k, power = np.array([[row["k"], row["power"]] for row in found["rows"]]).T
        np.testing.assert_allclose(np.diff(k), found["resolution"])
        assert power.sum() * k[1] == pytest.approx(found["variance"]) and power[0] == power[-1] == 0
        return found

    return of


def still(cells, u, boundary=None, **tables):
    return box(cells, 0.01, 0.01, boundary, initial={"u": u}, **tables)


@pytest.mark.parametrize(
    ("case", "k", "resolution", "variance"),
    [
        (still((32,), "5 + 2*sin(3*pi*x + 1)"), 3, 1, 2),
        (still((32,), "cos(16*pi*x)"), 16, 1, 1),
        (still((32,), "cos(1.5*pi*x)", WALLS), 1.5, 0.5, 0.5),
        (still((32,), "pi*x + sin(2*pi*x)", {"x": {"periodic_jump": "2*pi"}}), 2, 1, 0.5),
        (still((32,), "sin(2*pi*x)", output={"stride": 2}), 2, 1, 0.5),
        (still((32,), "cos(4*pi*x)", output={"window": {"x": [0.5, 1]}}), 4, 2, 0.5),
        (still((16, 12), "sin(3*pi*x - 4*pi*y)"), 5, 1, 0.5),
        (
            still((16, 12), "sin(pi*x)*cos(pi*y)", {"x": "periodic", "y": {"du_dn": 0}}),
            2**0.5,
            1,
            0.25,
        ),
        (still((32,), "3 + sin(2*pi*x)", {"all": {"u": 3}}), 2, 0.5, 0.5),
        (still((16, 12), "sin(3*pi*x)*sin(4*pi*y)", FIXED), 5, 0.5, 0.25),
        (still((16, 12), "cos(4*pi*x)*sin(3*pi*y)", {"x": "periodic", "y": {"u": 0}}), 5, 1, 0.25),
        (still((32,), "cos(0.5*pi*x)", {"left": {"u": 1}, "right": {"u": -1}}), 0.5, 0.5, 0.5),
        (still((16, 12), "sin(4*pi*y)", output={"window": {"x": [1, 1]}}), 4, 2, 0.5),
    ],
)
def test_a_wave_has_its_wavenumber_and_variance(spectrum, case, k, resolution, variance):
    """Wavenumbers are in units of π."""
    found = spectrum(case)
    expected = [k * math.pi, resolution * math.pi, variance]
    assert [found["peak"], found["resolution"], found["variance"]] == pytest.approx(expected)
    assert max(row["power"] for row in found["rows"]) == pytest.approx(variance / expected[1])
    assert not found["warnings"]


@pytest.mark.parametrize(
    ("wave", "boundary", "k"),
    [
        *(("sin", FIXED, k) for k in (0.5, 1, 1.5)),
        *(("sin", WALLS | {"left": {"u": 0}}, k) for k in (0.25, 0.75)),
        ("cos", WALLS | {"right": {"u": 0}}, 1.25),
    ],
)
def test_a_mode_of_fixed_walls_fills_one_shell_whatever_its_mean(spectrum, wave, boundary, k):
    found = spectrum(still((32,), f"{wave}({k}*pi*x)", boundary))
    u, weights = getattr(np, wave)(k * np.pi * np.linspace(0, 2, 33)), [0.5, *[1] * 31, 0.5]
    variance = float(np.cov(u, aweights=weights, bias=True))
    assert (found["peak"], found["variance"]) == pytest.approx((k * math.pi, variance))
    assert max(row["power"] for row in found["rows"]) == pytest.approx(variance / (math.pi / 2))


def test_a_smooth_random_field_has_its_gaussian_spectrum(spectrum):
    """In 2D the power in a shell goes as k exp(-k² length²/2), whose mean k² is 2/length²."""
    case = still((128, 128), "smooth(0, 1)", size=(64, 64))
    k, power = np.array([[row["k"], row["power"]] for row in spectrum(case)["rows"]]).T
    assert np.average(k**2, weights=power) == pytest.approx(2, rel=0.1)


def test_a_shaped_device_has_the_variance_of_its_inside(spectrum):
    case = still((40, 20), "9 + cos(8*pi*x)", {"edge": {"du_dn": 0}})
    case["domain"]["region"] = "hypot((x - 1)/2, y - 0.5) < 0.43"
    found = spectrum(case)
    with sgmpi.open_results("a.h5") as results:
        assert found["variance"] == pytest.approx(np.nanvar(results.u[0]))
    assert found["peak"] == pytest.approx(8 * math.pi, abs=found["resolution"])
    assert "outside domain.region" in found["warnings"][0]


def test_a_stack_gives_one_layer_or_the_mean_of_all(spectrum):
    u, jumps = "layer*(pi*x + sin(pi*x*layer))", {"x": {"periodic_jump": "2*pi*layer"}}
    found = spectrum(still((16,), u, jumps, stack={"layers": 3, "coupling": -0.4}))
    assert (found["peak"], found["variance"]) == pytest.approx((2 * math.pi, 2.5 / 3))
    found = spectrum(None, "--layer=1")
    assert (found["peak"], found["variance"], found["layer"]) == pytest.approx((math.pi, 0.5, 1))
    found = spectrum(None, "--layer=0")
    assert found["peak"] is None and "uniform" in found["warnings"][0]


def test_a_stride_that_is_too_long_gets_a_warning(spectrum):
    found = spectrum(still((32,), "cos(9*pi*x)", output={"stride": 2}))
    assert "smaller output.stride" in found["warnings"][0]


def test_the_table_is_drawn_against_k(spectrum, read_table):
    spectrum(still((32,), "exp(sin(pi*x))"))
    assert list(read_table("a-spectrum.csv")[0]) == ["k", "power"]
    (axes,) = sgmpi.plot("a-spectrum.csv").axes
    assert (axes.get_xlabel(), axes.get_yscale()) == ("wavenumber $k$", "log")


def test_bad_requests_are_refused(cli):
    sgmpi.run(still((8,), "x", output={"fields": ["u"]}), "a.h5")
    sgmpi.run({"time": {"dt": 0.1, "end": 0.1}}, "point.h5")
    for arguments, words in (
        ("a.h5 --field v", "output.fields left it out"),
        ("a.h5 --field u --of mean_v", "excludes --of"),
        ("a.h5 --time 0", "needs --field"),
        ("a.h5 --field u --time 9", "outside the frames"),
        ("a.h5 --field u --layer 1", "no [stack]"),
        ("point.h5 --field u", "point junction has no spectrum in space"),
    ):
        assert_one_error(cli("spectrum", *arguments.split()), 2, words)
