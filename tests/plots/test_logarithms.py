"""`plot --log`"""

import numpy as np
import pytest
from plots.looking import LINE

SWEEP = "point,g,direction,status,mean_v\n" + "".join(
    f"{k},{g},up,complete,{g**2}\n" for k, g in enumerate([0, 0.01, 0.1, 1, 10])
)


def test_a_power_law_is_a_straight_line_that_fills_the_panel(chart):
    (axes,) = chart(SWEEP, "--log", "xy").axes
    pixels = axes.transData.transform(axes.lines[0].get_xydata())
    assert not np.isfinite(pixels[0]).any()
    np.testing.assert_allclose(np.diff(pixels[1:], 2, axis=0), 0, atol=1e-6)
    assert 0.005 < axes.get_xlim()[0] < 0.01 and 100 < axes.get_ylim()[1] < 300


def test_the_axes_are_those_that_are_drawn_and_take_ranges(results, figure):
    path = results(**LINE)
    (axes,) = figure(path, "--of", "mean_u", "--swap-axes", "--log", "y", "--ylim", "0.2,").axes
    assert (axes.get_xscale(), axes.get_yscale(), axes.get_ylim()[0]) == ("linear", "log", 0.2)
    drawn = figure(path, "--kind", "u", "--times", "0", "--log", "xy")
    assert drawn.axes[0].get_xlim() == (1, 4) and "warning" not in drawn.messages
    assert drawn.axes[0].get_ylim() == pytest.approx((4**-0.05, 4**1.05))


def test_negative_values_are_left_out_with_a_warning(chart):
    assert "below 0" in chart(SWEEP + "5,11,up,complete,-1\n", "--log", "y").messages


def test_what_has_no_logarithm_is_refused(results, refused):
    path = results()
    refused([path, "--log", "z"], "--log", "x, y or xy")
    refused([path, "--log", "x"], "--log", "overview")
    refused([path, "--kind", "u", "--times", "0", "--log", "x"], "--log", "map")
    refused([path, "--of", "work", "--log", "y"], "no value above 0")
    refused([path, "--of", "energy", "--log", "x", "--xlim", "0,1"], "--xlim", "above 0")
