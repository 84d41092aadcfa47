"""The flags that shape a picture."""

import numpy as np
import pytest
from PIL import Image
from plots.looking import LINE, colour_at, rendered, texts_of, value_shown

import sgmpi
from sgmpi.plots.drawing import draw

FREE = {"phi": 0, "alpha": 0}
MAP = "point,H,gamma,direction,status,mean_v,energy\n" + "".join(
    f"0,{field},{bias},up,complete,{10 * field + bias},1\n" for field, bias in np.ndindex(8, 7)
)
TABLES = {
    "map.csv": MAP,
    "curve.csv": "point,g,direction,status,mean_v,energy\n"
    + "".join(f"{g},{g},up,complete,{g * g},1\n" for g in range(6)),
    "threshold.csv": "point,H,g,holds_at,switches_at,status\n"
    "0,1,3,2,4,complete\n1,4,2,1,3,complete",
    "spectrum.csv": "omega,power\n0,1\n2,9\n3,2\n5,1e-30",
    "repeats.csv": "point,repeat,direction,status,mean_v\n"
    "0,0,up,complete,1\n0,1,up,complete,1\n0,2,up,complete,4",
    "converge.csv": "hx,dt,time,error_u,error_v\n4,1,1,4,8\n2,1,1,1,2",
    "scale.csv": "ranks,seconds_per_step,speedup,efficiency,ksp_seconds\n1,4,1,1,1\n4,2,2,.5,1",
}


@pytest.fixture
def files(results, tmp_path):
    """The tables, line.h5 and plane.h5. In both runs x and t span 1 to 4."""
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text)
    time = {"start": 1, "dt": 1, "end": 4}
    for name, tables in (("line", LINE), ("plane", {})):
        tables = tables | {"initial": {"u": "x", "v": 1}, "equation": FREE, "time": time}
        results(**tables).rename(tmp_path / f"{name}.h5")


@pytest.mark.parametrize(
    "arguments",
    [
        "plane.h5 --kind u --times 1,2",
        "plane.h5 --kind surface --times 1",
        "line.h5 --kind u",
        "line.h5 --kind surface",
        "line.h5 --kind u --times 1",
        "line.h5 --of mean_u",
        *(f"{name}.csv" for name in ("map", "curve", "threshold", "spectrum")),
        "repeats.csv",
        "converge.csv --of error_v",
        "scale.csv --of seconds_per_step",
    ],
)
def test_every_picture_takes_ranges_labels_and_a_size(files, figure, arguments):
    words = {"xlabel": r"$\frac{ I", "ylabel": "V_$ (µV)", "title": "$5 or $^"}
    flags = [part for name, text in words.items() for part in (f"--{name}", text)]
    ranges = ("--xlim", "1.5,3", "--ylim", "1.25,3.5", "--size", "6x3.5")
    drawn = figure(*arguments.split(), *flags, *ranges)
    assert set(words.values()) <= set(texts_of(drawn))
    assert {(axes.get_xlim(), axes.get_ylim()) for axes in drawn.axes} == {((1.5, 3), (1.25, 3.5))}
    assert drawn.get_size_inches().tolist() == [6, 3.5]


@pytest.mark.parametrize(
    "arguments",
    [
        "line.h5 --kind u --times 2",
        "line.h5 --of mean_u",
        "curve.csv",
        "threshold.csv",
        "spectrum.csv",
    ],
)
def test_swapped_curves(files, figure, arguments):
    plain, swapped = (figure(*arguments.split(), *flag).axes[0] for flag in ([], ["--swap-axes"]))
    for line, turned in zip(plain.lines, swapped.lines, strict=True):
        np.testing.assert_array_equal(line.get_xydata(), turned.get_xydata()[:, ::-1])
    for part in ("label", "scale", "lim"):
        for old, new in ("xy", "yx"):
            assert getattr(plain, f"get_{old}{part}")() == getattr(swapped, f"get_{new}{part}")()


@pytest.mark.parametrize(
    ("arguments", "labels", "point", "value"),
    [
        ("plane.h5 --kind u --times 1", ("$y$", "$x$"), (2.5, 3.5), 3.5),
        ("line.h5 --kind u", ("$t$", "$x$"), (3, 1.5), 3.5),
        ("map.csv --clim 0,80", ("gamma", "H"), (2, 5), 52),
    ],
)
def test_swapped_maps(files, figure, arguments, labels, point, value):
    drawn = figure(*arguments.split(), "--swap-axes")
    axes, pixels = drawn.axes[0], rendered(drawn)
    assert (axes.get_xlabel(), axes.get_ylabel()) == labels
    assert value_shown(pixels, axes, point) == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "where_3"),
    [("plane.h5 --kind u", (3, 3)), ("line.h5 --kind u", (3, 1.2)), ("map.csv", (0, 3))],
)
def test_colours(files, figure, arguments, where_3):
    drawn = figure(*arguments.split(), "--clim", "-2,8", "--cmap", "gray")
    np.testing.assert_allclose(colour_at(rendered(drawn), drawn.axes[0], where_3), 0.5, atol=0.01)


def test_a_colour_bar_points_to_what_it_cuts_off(files, figure):
    for limits, ends in [("2,3", "both"), (",3", "max"), ("-.5,9", "neither")]:
        image = figure("line.h5", "--kind", "u", "--clim", limits).axes[0].child_axes[0]
        assert image._colorbar.extend == ends


def test_what_is_left_in_view_sets_the_other_range(files, figure):
    assert figure("curve.csv", "--xlim", "1,3").axes[0].get_ylim() == pytest.approx((0.6, 9.4))
    assert figure("curve.csv", "--ylim", "-1,").axes[0].get_ylim() == pytest.approx((-1, 26.25))
    (axes,) = figure("plane.h5", "--kind", "u", "--times", "1", "--xlim", "2,3").axes
    assert axes.images[0].get_clim() == (2, 3)


@pytest.mark.parametrize("arguments", ["plane.h5 --kind u", "line.h5 --kind v", "curve.csv"])
def test_a_file_has_exactly_its_size_and_keeps_its_labels(files, cli, arguments):
    assert (
        cli("plot", *arguments.split(), "--size", "3.5x3", "--dpi", 80, "-o", "a.png").stderr == ""
    )
    with Image.open("a.png") as image:
        pixels = np.array(image)
    assert pixels.shape[:2] == (240, 280)
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255


@pytest.mark.parametrize(
    "arguments", [("plane.h5", "u"), ("plane.h5", "surface"), ("line.h5", "u")]
)
def test_a_movie_keeps_its_options_to_the_last_frame(files, tmp_path, arguments):
    options = {"xlim": (2.5, 3.5), "ylim": (2, 3), "xlabel": "$", "size": (5, 3), "dpi": 40}
    name, kind = arguments
    drawn = draw(tmp_path / name, kind, tmp_path / "a.gif", swap_axes=True, times=[1, 2], **options)
    with Image.open(tmp_path / "a.gif") as movie:
        assert (movie.size, movie.n_frames) == ((200, 120), 2)
    for axes in drawn.axes:
        assert (axes.get_xlim(), axes.get_ylim()) == ((2.5, 3.5), (2, 3))
        assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == (r"\$", "$x$", "$t$ = 2")


def test_of_picks_series_measures_and_probes(results, figure):
    measure = {"peak": {"max": "u"}}
    path = results(measure=measure, output={"probes": [[1, 2], [2.5, 3]]})
    panels = figure(path, "--of", "peak,probe_v:1").axes
    with sgmpi.open_results(path) as run:
        expected = {"peak": run.series["peak"], "$v$ at (2.5, 3)": run.series["probe_v"][:, 1]}
    for axes, (label, values) in zip(panels, expected.items(), strict=True):
        assert (axes.get_ylabel(), axes.lines[0].get_ydata().tolist()) == (label, values.tolist())
    for kind in ("overview", "series"):
        assert "peak" in [axes.get_ylabel() for axes in figure(path, "--kind", kind).axes]


def test_a_run_that_stopped_at_once_is_drawn_as_complete(results, figure):
    for condition in ("t > 0.15", "t > -1"):
        drawn = figure(results(time={"dt": 0.1, "end": 1, "stop_when": condition}, title="A"))
        assert drawn.texts[0].get_text() == "A"


def test_a_title_that_hides_an_incomplete_run_gets_a_warning(results, figure):
    drawn = figure(results(frames=2), "--of", "energy", "--title", "")
    assert (drawn.texts, "tiny.h5 is incomplete" in drawn.messages) == ([], True)


REFUSED = {
    "plane.h5 --xlim 0,1": "--xlim does not apply to the overview",
    "plane.h5 --swap-axes": "--swap-axes does not apply to the overview",
    "plane.h5 --clim -1,1": "--clim does not apply to the overview",
    "plane.h5 --kind series --ylabel a": "Pick one with --of",
    "plane.h5 --of energy --cmap gray": "--cmap does not apply",
    "plane.h5 --of energy -o a.gif": "whole run",
    "plane.h5 --of energy --kind u": "--of does not apply",
    "plane.h5 --of mean_w": "Did you mean mean_",
    "plane.h5 --of time": "no series",
    "plane.h5 --of probe_u:0": "no series",
    "plane.h5 --of u": "use --kind u",
    "plane.h5 --kind histogram": "table of a sweep",
    "plane.h5 --kind map": "Use one of: overview",
    "plane.h5 --kind u --xlim 7,8": "the data run from 1 to 4",
    "plane.h5 --kind u --clim 9,": "nothing to see",
    "plane.h5 --kind u --xlim 1": "not a range",
    "plane.h5 --kind u --xlim ,": "not a range",
    "plane.h5 --kind u --ylim -inf,1": "not a range",
    "plane.h5 --kind u --clim 1,-1": "lower end first",
    "plane.h5 --cmap virids": "Did you mean viridis",
    "plane.h5 --size 3": "not a size",
    "plane.h5 --size 800x600": "in inches",
    "plane.h5 --size 1x1": "no room",
    "plane.h5 --dpi 0": "from 30 to 2400",
    "plane.h5 --dpi 2400": "Lower --dpi",
    "plane.h5 --dpi 100 -o a.xdmf": "Leave out --dpi",
    "line.h5 --kind u --times 1 --clim 0,1": "--ylim",
    "line.h5 --cmap gray -o a.gif": "shows a curve",
    "curve.csv --clim 0,1": "chart of curves",
    "curve.csv --xlim 50,60": "nothing to see",
    "curve.csv --of status": "no column",
    "curve.csv --of energy --kind v": "leave out one",
    "map.csv --of mean_v,energy --clim 0,1": "Pick one with --of",
    "spectrum.csv --ylim 0,1": "logarithmic",
    "spectrum.csv --of omega": "Use one of: power",
    "converge.csv --swap-axes": "chart of converge",
    "converge.csv --ylim 1,2": "Pick one with --of",
    "scale.csv --xlim 1,2": "bars of shares",
    "threshold.csv --kind histogram": "no --kind histogram",
}


def test_what_makes_no_sense_is_refused(files, refused):
    for arguments, words in REFUSED.items():
        refused(arguments.split(), words)


def test_a_view_that_misses_the_region_is_refused(results, refused):
    domain = {"x": [1, 4], "y": [2, 4], "h": 0.5, "region": "1.6 < x < 2.4"}
    refused([results(domain=domain), "--kind", "u", "--xlim", "3.5,4"], "no saved node")
    refused([results(domain=domain, output={"stride": 6})], "no saved node")
