"""What a picture looks like when no option is given."""

import tracemalloc

import h5py
import numpy as np
import pytest
from plots.looking import LINE, colour_at, rendered, titles, value_shown

from sgmpi.plots.cells import averaged_rows
from sgmpi.plots.drawing import draw

FREE = {"phi": 0, "alpha": 0}


@pytest.mark.parametrize("kind", ["u", "v"])
def test_a_signed_field_is_white_at_zero(results, figure, kind):
    path = results(initial={kind: "x - 2"})
    for flags, limits in [((), (-2, 2)), (("--clim", "-1,3"), (-1, 3))]:
        drawn = figure(path, "--kind", kind, "--times", "0", *flags)
        axes, pixels = drawn.axes[0], rendered(drawn)
        below, zero, above = (colour_at(pixels, axes, (x, 3)) for x in (1.1, 2, 3))
        assert axes.images[0].get_clim() == limits
        assert (below.argmax(), zero.min() > 0.95, above.argmax()) == (2, True, 0)


def test_a_kink_that_dips_below_zero_is_not_signed(results, figure):
    (axes,) = figure(results(initial={"u": "2*x - 2.1"}), "--kind", "u", "--times", "0").axes
    assert axes.images[0].get_clim() == pytest.approx((-0.1, 5.9))


def test_a_signed_surface_shows_against_the_page(results, figure):
    contours = figure(results(initial={"u": "x - 2"}), "--kind", "surface", "--times", "0").axes[1]
    bar = contours.child_axes[0]._colorbar.mappable
    assert bar.get_clim() == pytest.approx((-np.sin(1), np.sin(1)))
    assert bar.to_rgba(np.linspace(-1, 1, 99))[:, :3].mean(1).max() < 0.8


@pytest.mark.parametrize("wobble", [2e-14, 3e-12])
def test_a_series_that_is_constant_but_for_round_off_is_flat(results, figure, wobble):
    path = results()
    with h5py.File(path, "r+") as file:
        file["series/mean_u"][:] = 2 * np.pi + wobble * (np.arange(5) % 2)
    flags = (path, "--kind", "series", "--of", "mean_u")
    (axes,) = figure(*flags).axes
    assert axes.get_ylim() == pytest.approx((1.9 * np.pi, 2.1 * np.pi))
    (axes,) = figure(*flags, "--ylim", "6.28318530717,6.28318530718").axes
    assert axes.get_ylim() == (6.28318530717, 6.28318530718)


def assert_legends_cover_nothing(drawn):
    """By the pixels: without the legend, its place is blank."""
    rendered(drawn, 80)
    drawn.set_layout_engine("none")
    legends = [axes.get_legend() for axes in drawn.axes if axes.get_legend()]
    boxes = [legend.get_window_extent().extents.astype(int) for legend in legends]
    assert boxes
    for legend in legends:
        legend.set_visible(False)
    pixels = rendered(drawn, 80)
    for left, bottom, right, top in boxes:
        assert 0 <= left < right <= pixels.shape[1] and 0 <= bottom < top <= pixels.shape[0]
        assert pixels[bottom + 1 : top, left + 1 : right].min() == 1


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--kind series",
        "--kind u --times 0:3",
        "--kind u --times 0,1,2 --size 3x2.5 --ylim -1,1",
    ],
)
def test_legends_of_a_run_cover_nothing(results, figure, flags):
    path = results(
        domain={"x": [0, 9], "h": 0.1},
        initial={"u": "sin(5*x)"},
        time={"dt": 0.05, "end": 3},
        output={"every": 0.25, "probes": [[x] for x in range(1, 8)]},
    )
    assert_legends_cover_nothing(figure(path, *flags.split()))


@pytest.mark.parametrize("kind", ["overview", "histogram"])
@pytest.mark.parametrize("noise", [0, 9])
def test_legends_of_a_table_cover_nothing(chart, kind, noise):
    values = np.random.default_rng(0).random((4, 30, 2))
    rows = [
        f"0,{a},{b},{n},up,complete,{noise * values[a, b, n] - b * (noise == 0)}"
        for a, b, n in np.ndindex(4, 30 if kind == "overview" else 2, 2)
    ]
    table = "\n".join(["point,a,b,repeat,direction,status,mean_v", *rows])
    assert_legends_cover_nothing(chart(table, "--kind", kind))


def test_the_overview_of_a_running_junction_shows_field_and_voltage(results, figure):
    running = {"equation": FREE, "initial": {"u": "x^2", "v": 10}, "time": {"dt": 0.1, "end": 9}}
    drawn = figure(results(**running), "--times", "9")
    assert titles(drawn) == [r"field $|\nabla u|$ at $t$ = 9", "voltage $v = u_t$ at $t$ = 9"]
    assert value_shown(rendered(drawn), drawn.axes[0], (2, 3)) == pytest.approx(4, abs=0.05)
    assert drawn.axes[2].get_ylabel() == "voltage (mean of $v$)"

    drawn = figure(results(**LINE | running, output={"every": 0.1}))
    assert titles(drawn) == ["field $u_x$", "voltage $v = u_t$"]
    assert drawn.axes[1].get_ylim() == pytest.approx((9 - 12 * 2 * np.pi / 10, 9), abs=0.1)


def test_frames_that_skip_turns_of_the_phase_give_profiles_or_a_warning(results, figure):
    path = results(**LINE, equation=FREE, time={"dt": 0.1, "end": 9})
    field, voltage = figure(path).axes[:2]
    np.testing.assert_allclose(field.lines[0].get_ydata(), 1)
    np.testing.assert_allclose(voltage.lines[0].get_ydata(), 10)
    assert "smaller output.every" in figure(path, "--kind", "v").messages


@pytest.mark.parametrize(("frames", "every"), [(900, 1), (900, 1.04), (3000, 1)])
def test_more_frames_than_pixels_give_no_false_stripes(results, frames, every):
    """Three waves side by side: two that are too fast for the pixels, and a slow one."""
    path = results(**LINE, equation=FREE, time={"dt": 0.1, "end": frames}, output={"every": every})
    with h5py.File(path, "r+") as file:
        periods = np.array([3.02, 3.02, 4.3, 4.3, 4.3, frames / 4, frames / 4])
        file["u"][:, 0] = np.cos(2 * np.pi * file["time"][:][:, None] / periods)
    drawn = draw(path, "u", cmap="gray")
    axes, pixels = drawn.axes[0], rendered(drawn, 50)
    assert axes.bbox.height < frames / 5
    times = np.linspace(0.05, 0.95, 200) * frames
    for x in (1.2, 2.5):
        assert max(abs(value_shown(pixels, axes, (x, t))) for t in times) < 0.06
    slow = [value_shown(pixels, axes, (3.8, t)) for t in times]
    np.testing.assert_allclose(slow, np.cos(8 * np.pi * times / frames), atol=0.15)

    closer = draw(path, "u", cmap="gray", ylim=(300, 330))
    pixels = rendered(closer, 50)
    assert np.ptp([value_shown(pixels, closer.axes[0], (1.2, t)) for t in range(301, 330)]) > 1.4


def test_more_nodes_than_pixels_give_no_false_stripes(results):
    domain = {"x": [0, 900], "y": [0, 300], "cells": [900, 2]}
    path = results(domain=domain, equation=FREE, initial={"u": "cos(2*x)"})
    drawn = draw(path, "u", times=[0], cmap="gray", size=(4, 2))
    pixels = rendered(drawn, 50)
    assert max(abs(value_shown(pixels, drawn.axes[0], (x, 150))) for x in range(50, 850, 3)) < 0.06


def test_averaging_rows_holds_only_the_result():
    times, row = np.arange(4000.0), np.ones(500)
    tracemalloc.start()
    points, means = averaged_rows(times, (time * row for time in times), 50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * means.nbytes == 4000 * row.nbytes / 16
    np.testing.assert_allclose(means[4:-4, 0], points[4:-4], rtol=1e-4)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("given", ["formula", "array", "function"])
def test_a_region_has_its_outline(results, tmp_path, given, swap):
    def inside(x, y, t=0):
        return (x - 2) ** 2 + (y - 3) ** 2 < 0.81

    np.save(
        tmp_path / "disc.npy", inside(*np.meshgrid(np.linspace(1, 4, 61), np.linspace(2, 4, 41)))
    )
    regions = {
        "formula": "(x - 2)^2 + (y - 3)^2 < 0.81",
        "array": {"file": str(tmp_path / "disc.npy")},
    }
    domain = {"x": [1, 4], "y": [2, 4], "h": 0.05 if given != "formula" else 0.25}
    path = results(domain=domain | {"region": regions.get(given, inside)}, initial={"u": "x"})
    (tmp_path / "disc.npy").unlink()
    drawn = draw(path, "u", times=[0], cmap="spring", swap_axes=swap)
    axes, pixels = drawn.axes[0], rendered(drawn, 150)
    radii = np.linspace(0.7, 0.98, 60)
    for angle in (0.3, 2, 4):
        points = np.transpose([2 + radii * np.cos(angle), 3 + radii * np.sin(angle)])
        reds = np.array([colour_at(pixels, axes, p[::-1] if swap else p) for p in points])
        assert reds[:, 0].min() < 0.4
        assert radii[reds[:, 0].argmin()] == pytest.approx(
            0.9, abs=0.015 if given == "formula" else 0.06
        )
        assert (reds[0].min() < 0.6, reds[-1].min()) == (True, 1)
