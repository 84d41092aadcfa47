"""Regions from pictures, and regions with parts that are too thin for the grid."""

import math
import re

import numpy as np
import pytest
from matplotlib.image import imsave
from PIL import Image
from scipy import ndimage
from solving import solve

import sgmpi
from sgmpi.case.catalog import example_names
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.doubts import region_warnings
from sgmpi.inputs.materials import medium_of
from sgmpi.running.preview import preview

FLUX = {"boundary.edge.du_dn": 1}


def device(region, overrides=None, half=1, h=0.1):
    tables = {
        "domain": {"x": [-half, half], "y": [-half, half], "h": h, "region": region},
        "equation": {"phi": 0},
        "boundary": {"all": {"du_dn": 0}},
        "time": {"dt": 0.05, "end": 1},
    }
    return sgmpi.load_case(tables, overrides)


def cut(case):
    """The Medium of the whole grid, and the warnings about its region."""
    inputs = Inputs(case, (slice(0, case.y.nodes), slice(0, case.x.nodes)), depth=1)
    return medium_of(inputs), region_warnings(case, [inputs.doubts])


def advised_h(warning):
    return float(re.search(r"domain\.h = (\S+)", warning)[1])


def radii(pixels=101):
    x = np.linspace(-5, 5, pixels)
    return np.hypot(x, x[:, None])


@pytest.fixture
def drawn(tmp_path):
    """The area, the length of the edge and the warnings of a picture of [-5, 5]²."""

    def measure(pixels, overrides=None, name="a.png", save=None):
        save = save or (lambda path, values: Image.fromarray(values).save(path))
        save(tmp_path / name, pixels)
        region = {"file": tmp_path / name, "resample": len(pixels) != 101}
        medium, warnings = cut(device(region, overrides, half=5))
        weights = np.r_[0.05, np.full(99, 0.1), 0.05]
        edge = medium.contacts["edge"].length.sum() / 100 if overrides else None
        return weights @ medium.cut(medium.share) @ weights, edge, warnings

    return measure


DISC = radii() < 3
PICTURES = {
    "viridis": (DISC, {"save": imsave}),
    "smoothed viridis": (ndimage.gaussian_filter(DISC * 1.0, 0.6), {"save": imsave}),
    "smoothed": (np.uint8(255 * np.clip(0.5 + (3 - radii()) * 4, 0, 1)), {}),
    "blurred": (np.uint8(np.rint(255 / (1 + np.exp(2 * (radii(401) - 3))))), {}),
    "resized": (
        np.array(Image.fromarray(np.uint8(40 + 150 * (radii(301) < 3))).resize((401, 401), 1)),
        {},
    ),
    "0 and 1": (np.uint8(DISC), {}),
    "16 bits": (np.uint16(1000 + DISC), {"name": "a.tif"}),
}


@pytest.mark.parametrize("picture", PICTURES)
def test_inside_is_brighter_than_half_way(drawn, picture):
    pixels, options = PICTURES[picture]
    area, _, warnings = drawn(pixels, **options)
    assert (area, warnings) == (pytest.approx(9 * math.pi, rel=0.015), [])


def test_a_picture_of_one_value_is_inside_unless_it_is_black(drawn):
    areas = [drawn(np.full((101, 101), shade, np.uint8))[0] for shade in (0, 1, 255)]
    assert areas == pytest.approx([0, 100, 100])


@pytest.mark.parametrize("shades", [(0, 90, 255), (0, 1, 255), (0, 1, 2), (50, 100, 150)])
def test_a_flat_area_that_is_dropped_draws_a_warning(drawn, shades):
    area, _, [warning] = drawn(np.uint8(shades)[(radii() < 4) * 1 + DISC])
    assert area == pytest.approx(9 * math.pi, rel=0.01)
    assert f"flat area of brightness {shades[1] / 255:.3g}" in warning


def test_measured_values_are_inside_where_they_are_not_0(drawn):
    values = np.float32(np.where(DISC, 1e-3 - (radii() < 1), np.where(radii() < 4, np.nan, 0)))
    for options in ({"name": "a.tif"}, {"name": "a.npy", "save": np.save}):
        assert drawn(values, **options) == (pytest.approx(DISC.sum() / 100), None, [])


def test_no_data_is_outside(drawn):
    def save(path, values):
        Image.fromarray(values).save(path, tiffinfo={42113: str(values[0, 0])})

    for values in (np.float32(np.where(DISC, 2, -9999)), np.uint8(np.where(DISC, 1, 255))):
        assert drawn(values, name="a.tif", save=save)[0] == pytest.approx(DISC.sum() / 100)


def test_a_flux_through_a_staircase_draws_a_warning_whose_picture_cures_it(drawn):
    _, edge, [warning] = drawn(DISC, FLUX)
    assert edge > 19.5 and "finer image" in warning
    _, edge, warnings = drawn(radii(int(re.search(r"(\d+) pixels", warning)[1])) < 3, FLUX)
    assert (edge, warnings) == (pytest.approx(6 * math.pi, rel=0.01), [])
    assert drawn(np.pad(np.ones((61, 41), bool), [(20, 20), (30, 30)]), FLUX)[2] == []
    assert drawn(DISC, {"boundary.edge.gradient": [1, 0]})[2] == []


@pytest.mark.mpi
def test_a_slit_draws_a_warning_with_an_h_at_which_nothing_crosses_it():
    case = device("abs(x) > 0.04", {"domain.y": [0, 0.4], "initial.v": "x < -0.2"})
    leaky = solve(case, "matrix-free", times=[1])
    [warning] = leaky.warnings
    assert leaky.u[:, 11:].max() > 0.1 and [warning] == preview(case, 1)["warnings"]
    assert "domain.region has a slit, wall or hole about 0.08 wide at x = -0.003, y =" in warning
    tight = solve(case, "matrix-free", {"domain.h": advised_h(warning)}, times=[1])
    assert not tight.u[:, 21:].any() and not tight.warnings


@pytest.mark.parametrize(
    ("region", "overrides"),
    [
        ("abs(y - 0.02) > 0.02", {}),
        ("abs(x - y) > 0.04", {}),
        ("abs(x) > 0.02 or y > 0", {}),
        ("abs(hypot(x, y) - 0.3) > 0.03", {}),
        ("abs(x) < 0.48", {"boundary.x": "periodic"}),
        ("hypot(x - 0.05, y - 0.05) > 0.03", {}),
        ("x < -0.3 or hypot(x - 0.2, y) < 0.02", {}),
        ("x < 0.01 or hypot(x - 0.23, y) < 0.19", {}),
        ("abs(x) > 0.2 or abs(y) < 0.01", {}),
        ("abs(y) < 0.03", FLUX),
    ],
)
def test_the_advised_h_resolves_each_kind_of_thin_part(region, overrides):
    [warning] = cut(device(region, overrides, half=0.5))[1]
    assert cut(device(region, overrides, half=0.5, h=advised_h(warning)))[1] == []


@pytest.mark.parametrize(
    ("region", "words"),
    [
        ("abs(x - 0.013) > 0.001", "slit, wall or hole about 0.002 wide at x = 0.013,"),
        ("abs(x) > 0.2 or abs(y - 0.013) < 0.001", "gap, strip or island about 0.002 wide"),
        ("x != 0", "of no width at x = 0,"),
    ],
)
def test_a_hairline_between_the_samples_is_found(region, words):
    assert words in cut(device(region, half=0.5))[1][0]


def test_a_side_that_holds_the_region_across_a_gap_draws_a_warning():
    held = {"boundary.all": {"u": 1}}
    [warning] = cut(device("x > -0.97 and y < 0.98", held))[1]
    assert "does not reach the left or top side" in warning
    assert cut(device("x > -0.9 and hypot(x, y) < 1.1", held))[1] == []


@pytest.mark.parametrize(
    "region",
    ["abs(x - 0.3*y) > 0.04", "abs(y + 0.03) > 0.01 + x^2", "hypot(x + 0.05, y + 0.05) > 0.03"],
)
def test_the_warning_is_the_same_however_the_grid_is_split(region):
    case, halves = device(region, half=0.5), (slice(0, 5), slice(5, 11))
    blocks = [Inputs(case, (rows, columns), depth=1) for rows in halves for columns in halves]
    for inputs in blocks:
        medium_of(inputs)
    assert region_warnings(case, [inputs.doubts for inputs in blocks]) == cut(case)[1] != []


def test_a_slit_in_a_fine_picture_is_found():
    pixels = np.ones((101, 101))
    pixels[:, 49:52] = 0
    assert "0.03 wide" in cut(device({"file": pixels, "resample": True}, half=0.5))[1][0]
    assert cut(device(pixels, half=5))[1] == []


@pytest.mark.parametrize("seed", range(40))
def test_a_straight_slit_draws_a_warning_if_the_grid_joins_its_banks(seed):
    random = np.random.default_rng(seed)
    angle = random.choice([0, math.pi / 2, math.pi / 4, random.uniform(0, math.pi)])
    offset, width = random.uniform(-0.1, 0.1), 0.2 * random.random() ** 2 + 0.001
    slit = f"abs(x*cos({angle}) + y*sin({angle}) - {offset}) > {width / 2}"
    medium, warnings = cut(device(slit, half=0.5))
    graph = np.zeros((21, 21), bool)
    graph[::2, ::2] = True
    graph[::2, 1::2] = medium.cut(medium.alpha.along_x)[:, 1:-1] > 0
    graph[1::2, ::2] = medium.cut(medium.alpha.along_y)[1:-1] > 0
    sizes = np.bincount(ndimage.label(graph)[0].ravel())[1:]
    assert bool(warnings) == ((sizes > 10).sum() == 1)


@pytest.mark.parametrize(
    "region",
    [
        "hypot(x, y) <= 1",
        "hypot(x, y) < 0.98",
        "0 < hypot(x, y) < 0.9",
        "abs(x + 0.3*y) + abs(y - 0.3*x) > 0.52",
        "hypot(abs(x) - 0.45, y) < 0.5",
        "abs(y) < 0.1*(x + 0.9)",
        "abs(y) > 0.3*(x + 0.5)",
        "abs(y) < 0.03",
        "abs(x - 0.05) > 0.001",
        "1/x",
    ],
)
def test_corners_tips_and_thin_parts_that_the_grid_gets_right_draw_none(region):
    assert cut(device(region))[1] == []


def test_no_example_draws_a_warning_about_its_region():
    cases = [case for case in map(sgmpi.load_case, example_names()) if case.domain.region]
    assert cases and not any(cut(case)[1] for case in cases)


def test_a_lattice_gets_no_advice_about_h():
    assert "domain.h" in cut(device("abs(x) > 0.04"))[1][0]
    assert cut(device("abs(x) > 0.04", {"domain.lattice": True}))[1] == []
