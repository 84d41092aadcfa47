"""Figures of a results file."""

import matplotlib.image
import numpy as np
import pytest
from mpl_toolkits.mplot3d import Axes3D
from plots.looking import LINE, rendered, texts_of, titles, value_shown

import sgmpi

FIELD_KINDS = ("surface", "u", "v", "energy", "gradient")


def curves(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines}


@pytest.mark.parametrize(
    ("kind", "initial", "expected"),
    [
        ("overview", {"u": "x + 100*y"}, lambda x, y: x + 100 * y),
        ("u", {"u": "x + 100*y"}, lambda x, y: x + 100 * y),
        ("v", {"v": "100*x + y"}, lambda x, y: 100 * x + y),
        ("energy", {"v": "x + 3*y"}, lambda x, y: (x + 3 * y) ** 2 / 2),
        ("gradient", {"u": "x^2 + 2*y^2"}, lambda x, y: np.hypot(2 * x, 4 * y)),
    ],
)
def test_maps_are_the_right_way_up(results, figure, kind, initial, expected):
    drawn = figure(results(initial=initial), "--kind", kind, "--times", "0")
    axes, pixels = drawn.axes[0], rendered(drawn)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$", "$y$")
    assert (axes.get_xlim(), axes.get_ylim()) == ((1, 4), (2, 4))
    assert axes.bbox.width / axes.bbox.height == pytest.approx(3 / 2)
    for point in [(1.5, 2.5), (3.5, 2.5), (1.5, 3.5)]:
        assert value_shown(pixels, axes, point) == pytest.approx(expected(*point), rel=0.01)
    assert axes.child_axes[0].get_ylim() == axes.images[0].get_clim()


def test_surfaces_and_contours_are_the_right_way_up(results, figure, monkeypatch):
    given, original = [], Axes3D.plot_surface

    def spy(self, *arrays, **options):
        given.append(arrays)
        return original(self, *arrays, **options)

    monkeypatch.setattr(Axes3D, "plot_surface", spy)
    path = results(initial={"u": "(x + 100*y)/200"})
    surface, contours = figure(path, "--kind", "surface", "--times", "0").axes
    x, y, z = given[0]
    np.testing.assert_allclose(z, np.sin((x + 100 * y) / 400))
    assert (surface.get_xlabel(), surface.get_ylabel()) == ("$x$", "$y$")
    assert (surface.get_ylim(), contours.get_ylim()) == ((2, 4), (2, 4))
    lines = [path.vertices for drawn in contours.collections for path in drawn.get_paths()]
    levels = [x + 100 * y for x, y in (line.T for line in lines)]
    assert len(levels) == 20
    assert max(np.ptp(level) for level in levels) < 0.5  # Of 200, and only by interpolation.
    assert (np.diff([level[0] for level in levels]) > 0).all()


def test_time_runs_up_in_1d_and_uneven_frames_keep_their_times(results, figure):
    path = results(**LINE, equation={"phi": 0, "alpha": 0}, output={"times": [0.1]})
    drawn = figure(path, "--kind", "u")
    axes, pixels = drawn.axes[0], rendered(drawn)
    assert (axes.get_ylabel(), axes.get_ylim()) == ("$t$", (0, 0.4))
    assert value_shown(pixels, axes, (1.5, 0.2)) == pytest.approx(2.5, abs=0.05)
    assert value_shown(pixels, axes, (3.5, 0.3)) == pytest.approx(7.5, abs=0.05)
    profiles = curves(figure(path, "--kind", "u", "--times", "0,0.4").axes[0])
    np.testing.assert_allclose(profiles["$t$ = 0.4"], np.linspace(1, 4, 7) + 4)


def test_the_maps_of_one_figure_share_a_scale(results, figure):
    path = results(initial={"u": "x", "v": 10}, equation={"phi": 0, "alpha": 0})
    limits = [axes.images[0].get_clim() for axes in figure(path, "--kind", "u").axes]
    np.testing.assert_allclose(limits, [(1, 8)] * 4)


def test_no_label_runs_off_the_page(results, cli):
    path = results(domain={"x": [-7, 7], "y": [-7, 7], "h": 2})
    assert cli("plot", path, "--kind", "energy").returncode == 0
    pixels = matplotlib.image.imread("tiny.png")
    assert pixels.min() == 0
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 1


def test_times_pick_frames(results, figure):
    path = results(output={"times": [0.1, 0.4]}, time={"dt": 0.1, "end": 1})
    drawn = figure(path, "--kind", "u", "--times", "1,0:0.12")
    assert (titles(drawn), drawn.messages) == (["$t$ = 1", "$t$ = 0", "$t$ = 0.1"], "")
    drawn = figure(path, "--kind", "u", "--times", "0.6")
    assert titles(drawn) == ["$t$ = 0.4"]
    assert "no frame at t = 0.6; the nearest is at t = 0.4" in drawn.messages


def test_the_series_show_the_budget_the_probes_and_the_errors(results, figure):
    path = results(
        equation={"beta": 1, "forcing": 1},
        initial={"u": "x"},
        exact={"u": "x"},
        output={"probes": [[1, 2], [2.5, 3]]},
    )
    panels = {axes.get_ylabel(): curves(axes) for axes in figure(path, "--kind", "series").axes}
    with sgmpi.open_results(path) as run:
        for label, name, values in [
            ("energy", "total", run.series["energy"]),
            ("energy since $t$ = 0", "dissipated", run.series["dissipated"]),
            ("$u$ at the probes", "(2.5, 3)", run.series["probe_u"][:, 1]),
            ("$v$ at the probes", "(1, 2)", run.series["probe_v"][:, 0]),
            ("$l^2$ error", "$u$", run.series["error_u"]),
        ]:
            np.testing.assert_array_equal(panels[label][name], values)
    (defect,) = panels["$E - E_0$ − work + dissipated"].values()
    assert np.abs(defect).max() < 1e-9


@pytest.mark.parametrize(
    "tables",
    [
        {"frames": 1, "initial": {"u": 0}},
        {"frames": 1, **LINE},
        {"frames": 2, **LINE},
        {"frames": 2, "output": {"stride": 50, "dtype": "float32"}},
        {"frames": 2, "domain": {"x": [0, 100], "y": [0, 0.1], "cells": [9, 1]}},
        {"frames": 2, "domain": {"x": [0, 0.1], "y": [0, 100], "cells": [1, 9]}},
    ],
    ids=["constant", "1d-one-frame", "1d", "one-node", "wide", "tall"],
)
def test_every_kind_copes_with_odd_runs(results, figure, tables):
    path = results(**tables)
    for kind in ("overview", "series", *FIELD_KINDS):
        drawn = figure(path, "--kind", kind)
        assert "incomplete" in drawn.texts[0].get_text()
        assert drawn.messages == ""
        for axes in drawn.axes:
            assert axes.get_xlabel() and axes.get_ylabel()
            ranges = [axes.get_xlim(), axes.get_ylim(), *(i.get_clim() for i in axes.images)]
            assert all(-1e9 < low < high < 1e9 for low, high in ranges)


def test_a_thin_strip_stays_visible(results, figure):
    path = results(domain={"x": [0, 100], "y": [0, 0.1], "cells": [9, 1]})
    drawn = figure(path, "--kind", "u", "--times", "0")
    rendered(drawn)
    assert drawn.axes[0].bbox.width / drawn.axes[0].bbox.height == pytest.approx(10)


@pytest.mark.parametrize(
    ("kept", "lost", "shown"), [("u", "v", ["$u$", r"$|\nabla u|$"]), ("v", "u", ["$v = u_t$"])]
)
def test_a_field_that_was_not_saved(results, figure, refused, kept, lost, shown):
    path = results(output={"fields": [kept]})
    assert titles(figure(path, "--times", "0")) == [f"{label} at $t$ = 0" for label in shown]
    refused([path, "--kind", "energy"], f"needs {lost}", "output.fields")


@pytest.mark.parametrize("fate", ["gone", "changed", "Python function"])
def test_only_the_energy_density_needs_phi(results, figure, refused, tmp_path, fate):
    file = tmp_path / "phi.npy"
    np.save(file, np.ones((5, 7)))
    phi = (lambda x, y, t: x) if fate == "Python function" else {"file": str(file)}
    path = results(equation={"phi": phi})
    np.save(file, np.zeros((5, 7))) if fate == "changed" else file.unlink()
    refused([path, "--kind", "energy"], "needs phi", "no such file" if fate == "gone" else fate)
    assert titles(figure(path, "--times", "0")) == ["$u$ at $t$ = 0", "$v = u_t$ at $t$ = 0"]


@pytest.mark.parametrize("title", [r"$\frac{1$ costs $5 <b> & \$", r"\alpha_1^2 $"])
def test_a_title_is_drawn_letter_for_letter(results, figure, title):
    assert title in texts_of(figure(results(title=title), "--kind", "u", "--times", "0"))


def test_many_probes_give_a_sample_and_the_range_of_all(results, figure):
    places = [[1 + 3 * (7 * k % 500) / 499, 2] for k in range(500)]
    path = results(output={"probes": places})
    (axes,) = figure(path, "--of", "probe_u").axes
    assert len(axes.lines) == 52 and "50 of 500" in axes.get_ylabel()
    with sgmpi.open_results(path) as run:
        values = run.series["probe_u"]
    for line, expected in zip(axes.lines[-2:], (values.min(1), values.max(1)), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), expected)
    (line,) = figure(path, "--of", "probe_u:499").axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), values[:, 499])
