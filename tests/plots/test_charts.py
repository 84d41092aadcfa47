"""Charts of the studies' tables."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

SCALE = """\
ranks,grid_points,seconds_per_step,speedup,efficiency,mode,solver,kernel_seconds,ksp_seconds
4,100,0.25,1.6,0.8,strong,cg-amg,0.05,0.2
2,100,0.4,1,1,strong,cg-amg,0.1,0.3
"""
LOOP = """point,gamma,direction,status,mean_v,energy
0,0.5,up,complete,0,1.5
1,1.5,up,complete,7.25,2.5
2,1,down,failed,,
3,0.5,down,complete,-2.5e-3,3.5
"""


def curves(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def sweep_table(names, points):
    """The voltage of each point is its number."""
    rows = [f"{n},{','.join(map(str, point))},up,complete,{n},0" for n, point in enumerate(points)]
    return "\n".join([f"point,{names},direction,status,mean_v,energy", *rows])


@pytest.mark.parametrize(("refine", "step"), [("both", "hx"), ("space", "hx"), ("time", "dt")])
def test_convergence_against_what_was_refined(cli, figure, refine, step):
    case = ("standing-wave", "--set", "domain.h=0.25", "--set", "time.end=2")
    options = ("--levels", 2, "--refine", refine, "--solver", "matrix-free", "--json")
    rows = json.loads(cli("converge", *case, *options, "-o", "t.csv").stdout)["rows"]
    for axes, name in zip(figure("t.csv").axes, ("error_u", "error_v"), strict=True):
        expected = sorted([row[step], row[name]] for row in rows if row["time"] == 2)
        assert curves(axes)["$t$ = 2"].tolist() == expected
        run, rise = np.diff(np.log(curves(axes)["second order"]), axis=0)[0]
        assert rise / run == pytest.approx(2)
        assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
        assert axes.get_xlabel().startswith("$h$" if step == "hx" else r"$\Delta t$")


def test_convergence_without_an_exact_solution_has_no_first_level(chart):
    table = "hx,hy,dt,time,error_u,error_v\n0.2,,0.2,1,,\n0.1,,0.1,1,0.04,\n0.05,,0.05,1,0.01,"
    (axes,) = chart(table).axes
    assert curves(axes)["$t$ = 1"].tolist() == [[0.05, 0.01], [0.1, 0.04]]


@pytest.mark.parametrize(("mode", "ideal"), [("strong", 0.2), ("weak", 0.4)])
def test_scaling_has_ideal_lines_from_the_smallest_count(chart, mode, ideal):
    time, speedup, efficiency, parts = chart(SCALE.replace("strong", mode)).axes
    assert curves(time)["measured"].tolist() == [[2, 0.4], [4, 0.25]]
    assert curves(time)["ideal"].tolist() == [[2, 0.4], [4, ideal]]
    assert curves(speedup)["ideal"].tolist() == [[2, 1], [4, 2]]
    assert curves(efficiency)["measured"].tolist() == [[2, 1], [4, 0.8]]
    assert [bar.get_height() for bar in parts.patches] == pytest.approx([25, 20, 75, 80])


def test_joined_scaling_tables_give_a_curve_each(chart):
    drawn = chart(SCALE + SCALE.replace("cg-amg", "matrix-free").replace("0.25", "0.125"))
    assert curves(drawn.axes[0])["strong scaling, matrix-free"][1, 1] == 0.125
    assert curves(drawn.axes[0])["strong scaling, cg-amg"][1, 1] == 0.25


def scale_table(ranks, seconds=1.0, mode="strong", nx=64, preconditioner="hypre"):
    header = "ranks,seconds_per_step,speedup,efficiency,mode,solver,nx,ny,preconditioner\n"
    gains = {n: (n / ranks[0]) ** 0.9 for n in ranks}
    return header + "".join(
        f"{n},{seconds / gain},{gain},{gain * ranks[0] / n},{mode},cg-amg,"
        f"{nx * (n if mode == 'weak' else 1)},64,{preconditioner}\n"
        for n, gain in gains.items()
    )


@pytest.mark.parametrize(
    ("mode", "second", "names"),
    [
        ("strong", {"ranks": [1, 2, 4], "nx": 128}, ["64 × 64", "128 × 64"]),
        ("weak", {"ranks": [1, 3], "nx": 128}, ["64 × 64", "128 × 64"]),
        ("strong", {"ranks": [1, 2, 4], "preconditioner": "gamg"}, ["hypre", "gamg"]),
        ("strong", {"ranks": [1, 2, 4]}, ["table 1", "table 2"]),
        ("strong", {"ranks": [3, 6]}, ["table 1", "table 2"]),
        ("strong", {"ranks": [8, 16]}, ["table 1", "table 2"]),
    ],
)
def test_joined_tables_of_one_solver_do_not_zigzag(chart, mode, second, names):
    joined = scale_table([1, 2, 4], mode=mode) + scale_table(**second, seconds=7, mode=mode)
    drawn = curves(chart(joined, "--of", "seconds_per_step").axes[0])
    first, other = (drawn[name] for name in names)
    assert (first[:, 0].tolist(), other[:, 0].tolist()) == ([1, 2, 4], second["ranks"])
    assert (first[0, 1], other[0, 1]) == (1, 7)


def test_the_table_that_scale_writes(cli, figure):
    options = ("--mode", "strong", "--steps", 1, "--repeats", 1, "--solver", "matrix-free")
    assert cli("scale", "ring", "--set", "domain.cells=8", *options).returncode == 0
    drawn = figure("ring.csv")
    drawn.canvas.draw()
    (row,) = csv.DictReader(Path("ring.csv").read_text().splitlines())
    assert curves(drawn.axes[0])["measured"].tolist() == [[1, float(row["seconds_per_step"])]]


def test_the_loop_that_sweep_writes(cli, figure):
    options = ("--vary", "gamma=0.6,1.2", "--carry", "--and-back", "--set", "time.end=40")
    assert cli("sweep", "hysteresis", *options, "--solver", "matrix-free").returncode == 0
    (axes,) = figure("hysteresis.csv").axes
    assert axes.get_xlabel() == "gamma"
    assert curves(axes)["up"][0] == pytest.approx([0.6, 0], abs=0.02)
    assert curves(axes)["down"][0] == pytest.approx([0.6, 3], abs=0.1)


def test_a_failed_point_is_a_marked_gap(chart):
    drawn = curves(chart(LOOP, "--kind", "energy").axes[0])
    np.testing.assert_array_equal(drawn["down"], [[0.5, 3.5], [1, np.nan]])
    assert drawn["failed"][:, 0].tolist() == [1]


def test_two_names_give_a_map_with_the_first_along_x(chart):
    points = [(field, bias / 10) for field in range(8) for bias in range(7)]
    (axes,) = chart(sweep_table("H,gamma", points[:-1])).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("H", "gamma")
    assert axes.get_ylim() == pytest.approx((-0.05, 0.65))
    values = axes.images[0].get_array()
    assert (values[2, 3], values.mask.sum(), values.mask[6, 7]) == (3 * 7 + 2, 1, True)


def test_few_values_or_text_give_a_family_of_curves(chart):
    points = [(phi, 3, bias) for phi in ("'-sign(x)", '"$min(x, 1)$"') for bias in (2, 1)]
    drawn = chart(sweep_table("_phi,one,gamma", points))
    legend = [text.get_text().strip() for text in drawn.axes[0].get_legend().get_texts()]
    assert legend == ["_phi = -sign(x)", r"_phi = \$min(x, 1)\$"]
    assert drawn.axes[0].lines[1].get_xydata().tolist() == [[1, 3], [2, 2]]
    (axes,) = chart(sweep_table("solver.method", [["cg-amg"], ["auto"]])).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["cg-amg", "auto"]


@pytest.mark.parametrize(
    "saved",
    [
        LOOP.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        LOOP.replace(",", "\t").replace("-2", "−2").encode("utf-16"),
        "sep=,\nMy junction, 4 K\n\n" + LOOP.upper().replace("\n", ",,\n") + ",,,,\n",
        "\n".join('"' + line.replace(",", '", "') + '"' for line in LOOP.splitlines()),
        LOOP.replace(",,", ",#N/A,NaN"),
        LOOP.replace("energy\n", "energy\n,[mA],,,[V],-\n"),
        LOOP.replace(",", ";").replace(".", ",").replace("7,25", "7,250"),
    ],
    ids=["german", "utf-16", "title", "quoted", "nulls", "units", "three-decimals"],
)
def test_a_table_from_a_spreadsheet(chart, saved):
    drawn = curves(chart(saved).axes[0])
    assert drawn["up"].tolist() == [[0.5, 0], [1.5, 7.25]]
    assert drawn["down"][0].tolist() == [0.5, -0.0025]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (LOOP.splitlines()[0], "", "no rows"),
        (LOOP.replace("7.25", "7,25"), "", "line 3 has 7 cells"),
        (LOOP.replace("7.25", '"7,250"'), "", "thousands"),
        (LOOP.replace("7.25", "7 V"), "", 'line 3: mean_v is "7 V"'),
        (LOOP.replace("1.5,up", "1.5 mA,up"), "", 'line 3: gamma is "1.5 mA"'),
        (LOOP.replace("1.5,up", ",up"), "", "line 3: gamma is empty"),
        (LOOP.replace("complete", "failed"), "", "no point has a value"),
        (LOOP.replace("point,gamma", "gamma,point"), "", "between the columns"),
        (LOOP, "--kind surface", "no --kind surface"),
        (sweep_table("a,b,c", np.ndindex(4, 4, 4)), "", "16 curves"),
        (SCALE.replace(",", ";").replace(".", ",").replace("\n4", "\n1.024"), "", "thousands"),
        (SCALE.replace("0.25", "0"), "", "above 0"),
        ("hx,dt,time,error_u\n0.1,0.1,1,0", "", "no error is above 0"),
    ],
    ids=lambda value: value[-20:].replace("\n", " "),
)
def test_a_bad_table(refused, text, options, words):
    Path("t.csv").write_text(text)
    refused(["t.csv", *options.split()], "t.csv", words)
