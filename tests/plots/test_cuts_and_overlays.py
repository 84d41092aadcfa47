"""Lines through a 2D run, windows, runs without frames, and several files in one chart."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from plots.looking import LINE, legend_of
from plots.test_fields import SIDES, WAVY

import sgmpi
from sgmpi.output.results import StoredRun
from sgmpi.plots.fields import Cut, Field


def sweep(power, name="g"):
    rows = (f"{k},{g},up,complete,{g**power}\n" for k, g in enumerate([1, 2, 3]))
    return f"point,{name},direction,status,mean_v\n{''.join(rows)}3,4,up,failed,\n"


def curve(axes, number=0):
    return axes.lines[number].get_xydata().T


def test_a_cut_is_drawn_as_a_1d_run(results, figure):
    path = results()
    drawn = figure(path, "--cut", "x=2.1", "--kind", "u", "--times", "0")
    y, u = curve(drawn.axes[0])
    assert np.array_equal(u, 2 + 100 * y) and drawn.axes[0].get_xlabel() == "$y$"
    assert "nearest are at x = 2" in drawn.messages and "x = 2" in drawn.texts[0].get_text()
    (axes,) = sgmpi.plot(path, "gradient", cut=("y", 3)).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$", "$t$")
    np.testing.assert_allclose(axes.images[0].get_array()[0], 1)


@pytest.mark.parametrize("sides", SIDES)
def test_a_cut_has_the_values_of_the_map(results, sides):
    path = results(initial=WAVY, boundary=SIDES[sides], equation={"phi": "x - y"})
    with StoredRun(path) as run:
        for name in ("u", "energy"):
            whole = Field(run, name)[2]
            for node in (0, 2, run.y.size - 1):
                np.testing.assert_allclose(Field(run, name, 0, Cut("y", node))[2], whole[[node]])
                np.testing.assert_allclose(Field(run, name, 0, Cut("x", node))[2], whole.T[[node]])


def test_a_window_is_drawn_where_it_lies_with_its_own_phi(results, figure, tmp_path):
    phi = np.arange(35.0).reshape(5, 7)
    np.save(tmp_path / "phi.npy", phi)
    path = results(
        initial={"u": "pi"},
        equation={"phi": {"file": str(tmp_path / "phi.npy")}},
        output={"window": {"x": [1.5, 3.5], "y": [3, 4]}, "stride": 2},
    )
    (axes,) = figure(path, "--kind", "energy", "--times", "0").axes
    assert (axes.get_xlim(), axes.get_ylim()) == ((1.5, 3.5), (3, 4))
    np.testing.assert_allclose(axes.images[0].get_array(), 2 * phi[2::2, 1:6:2])


def test_a_part_of_a_periodic_axis_has_no_seam(results):
    boundary = {"x": {"periodic_jump": 9}, "y": {"periodic_jump": 8}}
    path = results(initial={"u": "3*x + 4*y"}, boundary=boundary, output={"window": {"x": [2, 3]}})
    with StoredRun(path) as run:
        field = Field(run, "gradient")
        np.testing.assert_allclose(field[0], np.full((5, 3), 5))


def test_a_window_of_one_line_or_one_node(results, figure, refused):
    path = results(output={"window": {"y": [3, 3]}})
    x, u = curve(figure(path).axes[0])
    assert np.array_equal(u, x + 300)
    refused([path, "--kind", "energy"], "output.window")
    refused([path, "--cut", "y=2"], "outside the frames")
    t, u = curve(figure(path, "--cut", "x=2", "--kind", "u").axes[0])
    assert (len(t), u[0]) == (5, 302)
    refused([path, "--cut", "x=2", "--kind", "gradient"], "single node")


def test_a_run_without_frames_shows_its_series(results, figure, refused):
    path = results(output={"fields": []})
    assert figure(path).axes[0].get_ylabel() == "energy"
    for options in (["--kind", "u"], ["-o", "a.gif"], ["--times", "0"], ["--cut", "y=3"]):
        refused([path, *options], "output.fields")


def test_bad_cuts(results, refused):
    path = results(domain={"x": [1, 4], "y": [2, 4], "h": 0.5, "region": "y > 3"})
    refused([path, "--cut", "z=1"], "--cut", "y=0")
    refused([path, "--cut", "y=9"], "outside the frames")
    refused([path, "--cut", "y=2", "--kind", "u"], "misses the region")
    refused([path, "--cut", "y=3", "--of", "energy"], "--cut", "series")
    refused([results(**LINE), "--cut", "y=0"], "not a 2D run")


def test_runs_are_laid_over_each_other(results, figure, refused):
    shutil.move(results(), "plane.h5")
    shutil.move(results(**LINE), "_$line.h5")
    files = ["plane.h5", "_$line.h5"]
    (axes,) = figure(*files, "--of", "mean_u", "--log", "y").axes
    assert legend_of(axes) == ["plane", r" _\$line"] and axes.get_yscale() == "log"
    assert [curve(axes, k)[1][0] for k in (0, 1)] == pytest.approx([302.5, 2.5])
    (axes,) = figure(*files, "--kind", "u", "--cut", "y=2", "--times", "0,0.4").axes
    assert legend_of(axes)[2:] == ["$t$ = 0", "$t$ = 0.4"]
    assert [(line.get_color(), line.get_linestyle()) for line in axes.lines[:4]] == [
        (colour, dashes) for colour in ("C0", "C1") for dashes in ("-", "--")
    ]
    assert np.array_equal(curve(axes, 0)[1], curve(axes, 2)[1] + 200)
    refused([*files, "--kind", "u"], "plane.h5", "--cut")
    refused([*files, "--layer", "1"], "none is a stack")
    refused([*files, "-o", "a.gif"], "one run")
    refused([*files, "-o", "a.xdmf"], "one run")
    refused(files * 6, "10 files")


def test_tables_are_laid_over_each_other(figure, refused):
    for name, text in {"a": sweep(1), "b": sweep(2), "c": sweep(1, "H")}.items():
        Path(f"{name}.csv").write_text(text)
    (axes,) = figure("a.csv", "b.csv", "--swap-axes").axes
    assert legend_of(axes) == ["a", "b", "failed"] and axes.get_ylabel() == "g"
    assert curve(axes, 2)[0][:3].tolist() == [1, 4, 9] and axes.get_xlim()[0] > 0.5
    refused(["a.csv", "c.csv"], "against g", "against H")
    refused(["a.csv", "--layer", "0"], "--layer", "table")
    rows = [{"point": 0, "g": 1, "direction": "up", "status": "complete", "mean_v": 5}]
    assert legend_of(sgmpi.plot([rows, "a.csv"]).axes[0])[:2] == ["rows 1", "a"]
