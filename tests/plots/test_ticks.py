"""No two labels along x run into each other."""

from itertools import pairwise

import pytest
from plots.looking import LINE


def assert_clear(figure):
    figure.draw_without_rendering()
    for axes in figure.axes:
        low, high = sorted(axes.get_xlim())
        labels = [
            label for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high
        ]
        assert len(labels) >= 2
        for left, right in pairwise(labels):
            assert right.get_window_extent().x0 > left.get_window_extent().x1 + 1


@pytest.mark.parametrize("options", [[], ["--kind", "series"], ["--of", "energy", "--size", "2x2"]])
@pytest.mark.parametrize(("start", "end"), [(0, 30_000), (-45_000, -15_000), (1000.25, 1000.65)])
def test_long_numbers(results, figure, start, end, options):
    time = {"start": start, "end": end, "dt": (end - start) / 4}
    tables = LINE | {"initial": {"u": 1}, "equation": {"phi": 0}, "time": time}
    assert_clear(figure(results(**tables), *options))


def test_rank_counts_that_lie_close(chart):
    rows = "".join(f"{n},{1 / n},{n},1\n" for n in (1, 2, 512, 768, 1000, 1024))
    assert_clear(chart("ranks,seconds_per_step,speedup,efficiency\n" + rows))


def test_long_words_are_slanted_and_none_is_dropped(chart):
    rows = "".join(f"{k},0.5*sin({k}*t) + 0.25,up,complete,{k}\n" for k in range(8))
    (axes,) = chart("point,equation.forcing,direction,status,mean_v\n" + rows).axes
    assert [label.get_rotation() for label in axes.get_xticklabels()] == [45] * 8
