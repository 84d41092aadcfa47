"""Charts of thresholds, spectra, measures and repeats."""

import json
from pathlib import Path

import numpy as np
import pytest
from plots.looking import legend_of

THRESHOLD = """point,H,gamma,holds_at,switches_at,runs,status,message
0,0,0.99,0.98,1,12,complete,
1,2,,,,2,failed,"no switch, even at 1.5"
2,4,0.45,0.5,0.4,12,complete,
"""
REPEATS = """point,theta,repeat,direction,status,mean_v,energy,peak,stop_time,message
0,0.1,0,up,complete,1,0,7,10,
0,0.1,1,up,complete,2,0,7,14,
0,0.1,2,up,complete,6,0,7,,
1,0.2,0,up,complete,4,0,8,3,
1,0.2,1,up,failed,,,,,diverged
1,0.2,2,up,complete,6,0,9,5,
"""


def test_a_threshold_is_a_curve_with_its_brackets(chart):
    (axes,) = chart(THRESHOLD).axes
    curve, bars, failed = axes.lines
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("H", "threshold of gamma")
    np.testing.assert_array_equal(curve.get_xydata(), [[0, 0.99], [2, np.nan], [4, 0.45]])
    assert bars.get_ydata()[[0, 1, 6, 7]].tolist() == [0.98, 1, 0.5, 0.4]
    assert (failed.get_xdata().tolist(), legend_of(axes)) == ([2], ["failed"])
    assert chart(THRESHOLD, "--of", "runs").axes[0].lines[0].get_ydata()[0] == 12


def test_thresholds_over_no_name_and_over_two(chart):
    one = chart("point,c,holds_at,switches_at,status\n0,0.26,0.25,0.27,complete").axes[0]
    assert one.lines[0].get_ydata().tolist() == [0.26]
    rows = [f"0,{a},{b},{a + 10 * b},0,0,complete" for a, b in np.ndindex(7, 8)]
    (axes,) = chart("\n".join(["point,a,b,c,holds_at,switches_at,status", *rows])).axes
    assert axes.images[0].get_array()[5, 2] == 52


def test_a_spectrum_is_logarithmic_above_its_round_off(chart):
    (axes,) = chart("omega,power\n2,1e-40\n0,0\n1,5\n3,0.5").axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [np.nan, 5, 1e-40, 0.5])
    assert (axes.get_yscale(), axes.get_ylim()[0]) == ("log", pytest.approx(5e-12, rel=1e-9, abs=0))


def test_repeats_give_their_mean_and_spread(chart):
    (axes,) = chart(REPEATS, "--of", "mean_v").axes
    assert axes.lines[0].get_xydata().tolist() == [[0.1, 3], [0.2, 5]]
    bars = axes.lines[1].get_ydata()[[0, 1, 3, 4]]
    np.testing.assert_allclose(bars, [3 - 7**0.5, 3 + 7**0.5, 5 - 2**0.5, 5 + 2**0.5])
    assert legend_of(axes) == ["mean ± s.d. of 2 to 3 runs", "some failed"]


def test_stop_times_lead_and_runs_that_never_stopped_are_marked(chart):
    drawn = chart(REPEATS)
    (axes,) = drawn.axes
    assert (axes.get_ylabel(), axes.lines[0].get_ydata().tolist()) == ("stop time", [12, 4])
    marks = {line.get_label(): list(line.get_xdata()) for line in axes.lines}
    assert marks["some never stopped"] == [0.1]
    assert "--of also takes peak" in drawn.messages


def test_histograms_count_every_run(chart):
    (axes,) = chart(REPEATS, "--kind", "histogram").axes
    assert legend_of(axes) == ["theta = 0.1; 1 of 3 never stopped", "theta = 0.2; 1 of 3 failed"]
    cold, warm = (patch.get_data() for patch in axes.patches)
    assert (cold.values.tolist(), warm.values.tolist()) == ([0, 0, 0, 1, 1], [2, 0, 0, 0, 0])
    np.testing.assert_allclose(cold.edges, np.linspace(3, 14, 6))
    (axes,) = chart("\n".join(REPEATS.splitlines()[:4]), "--of", "mean_v").axes
    assert axes.patches[0].get_data().values.tolist() == [1, 1, 0, 0, 1]


def test_the_tables_that_the_commands_write(cli, figure):
    def rows(*command):
        result = cli(*command, "--json", "-o", "t.csv", "--overwrite")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout).get("rows")

    short = ("hysteresis", "--set", "time.end=20")
    found = rows(
        "threshold", *short, "--find", "gamma=0:2", "--vary", "beta=0.2,1", "--tolerance", 0.1
    )
    curve = figure("t.csv").axes[0].lines[0]
    assert curve.get_xydata().tolist() == [[row["beta"], row["gamma"]] for row in found]

    noisy = ("--set", "equation.temperature=0.1", "--set", "time.stop_when=mean_u > 3")
    found = rows("sweep", *short, *noisy, "--vary", "gamma=1.2,2", "--repeat", 3)
    means = [np.mean([row["stop_time"] for row in found if row["gamma"] == g]) for g in (1.2, 2)]
    np.testing.assert_allclose(figure("t.csv").axes[0].lines[0].get_ydata(), means)
    rows("sweep", *short, *noisy, "--set", "parameters.gamma=2", "--repeat", 4)
    assert figure("t.csv").axes[0].patches[0].get_data().values.sum() == 4

    assert cli("run", "hysteresis", "--set", "parameters.gamma=1.2").returncode == 0
    rows("spectrum", "hysteresis.h5", "--of", "mean_v")
    omega, power = figure("t.csv").axes[0].lines[0].get_data()
    assert omega[np.nanargmax(power)] == pytest.approx(1.2 / 0.2, abs=0.1)


def test_a_parameter_called_repeat_is_an_axis(chart):
    table = "point,repeat,direction,status,mean_v\n0,0,up,complete,1\n1,1,up,complete,3"
    assert chart(table).axes[0].lines[0].get_xydata().tolist() == [[0, 1], [1, 3]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (THRESHOLD.replace("complete", "failed"), "no point has a value of gamma"),
        ("point,holds_at,switches_at,c,status\n0,1,2,1.5,complete", "order that threshold wrote"),
        ("omega,power\n0,0\n1,0", "series is constant"),
        ("omega,power\n0,1\n1,", "line 3: power is empty"),
    ],
    ids=["failed", "reordered", "constant", "empty"],
)
def test_a_bad_table(refused, text, words):
    Path("t.csv").write_text(text)
    refused(["t.csv"], words)
