"""The pictures of a state at rest with its modes, and of the table of `branch`."""

import math

import numpy as np
import pytest
from pytest import approx
from resting import line, point_junction

import sgmpi

STRING = line((0, math.pi), 20, sides={"u": 0})
DRUM = {"domain": {"x": [0, 2], "y": [0, 1], "cells": 8}, "boundary": {"all": {"u": 0}}}


@pytest.fixture
def state(tmp_path):
    def save(case, modes=3):
        sgmpi.static(case, modes=modes, output=tmp_path / "state.h5", overwrite=True)
        return "state.h5"

    return save


def test_a_mode_is_drawn_with_its_frequency(state, figure):
    (curve,) = figure(state(STRING), "--mode", 1).axes[0].lines
    x, shape = curve.get_data()
    assert np.abs(shape) == approx(np.abs(np.sin(2 * x)) * math.sqrt(2 / math.pi))
    assert curve.get_label().startswith("mode 1") and curve.get_label().endswith("= 4.9672")
    assert [len(axes.lines) for axes in figure("state.h5").axes] == [1, 3]


@pytest.mark.parametrize("layers", [0, 2, 6])
@pytest.mark.parametrize("case", [STRING, DRUM], ids=["1D", "2D"])
def test_every_state_has_its_pictures(case, layers, state, figure):
    path = state(case | ({"stack": {"layers": layers}} if layers else {}), modes=2)

    def texts(*options):
        panels = figure(path, *options).axes
        return " ".join(a.get_title() + "".join(a.get_legend_handles_labels()[1]) for a in panels)

    assert all(word in texts() for word in ("state at rest", "mode 0", "mode 1"))
    assert "mode 1" in (one := texts("--mode", 1)) and "mode 0" not in one


def test_a_mode_that_is_not_there_is_refused(state, results, refused, figure):
    refused([state(STRING), "--mode", 3], "the last mode", "--modes 4")
    refused(["state.h5", "--mode", "first"], "not the number of a mode")
    refused(["state.h5", "--mode", 0, "--kind", "v"], "Leave out --kind")
    refused([results(), "--mode", 0], "holds a run")
    refused([state(point_junction(), 1), "--mode", 0], "no shape")
    assert figure("state.h5").axes


def test_the_unstable_part_of_a_branch_is_dashed(figure, tmp_path):
    sgmpi.branch(point_junction(), ("gamma", 0, 2), output=tmp_path / "b.csv")
    (axes,) = figure("b.csv").axes
    solid, dashed, fold = axes.lines
    assert (solid.get_linestyle(), dashed.get_linestyle(), axes.get_xlabel()) == (
        "-",
        "--",
        "gamma",
    )
    for curve, ends in ((solid, (0, math.pi / 2)), (dashed, (math.pi / 2, math.pi))):
        assert (np.nanmin(curve.get_ydata()), np.nanmax(curve.get_ydata())) == approx(
            ends, abs=1e-6
        )
    assert fold.get_xydata()[0] == approx([1, math.pi / 2])


def test_many_branches_give_their_folds_and_a_failed_one_is_left_out():
    strengths = np.linspace(0, 1.1, 12)
    rows = sgmpi.branch(point_junction(), ("gamma", 0.05, 2), {"equation.phi": strengths}, folds=1)
    assert rows[0]["status"] == "failed"
    (folds,) = sgmpi.plot(rows).axes[0].lines
    assert folds.get_xdata() == approx(strengths[1:]) and folds.get_ydata() == approx(strengths[1:])
    few = [row for row in rows if row["point"] < 3]
    assert sgmpi.plot(few, of="omega_squared").axes[0].get_legend_handles_labels()[1][:2] == [
        "equation.phi = 0.1",
        "equation.phi = 0.2",
    ]
    with pytest.raises(sgmpi.CaseError, match="no branch has a state"):
        sgmpi.plot(rows[:1])
    with pytest.raises(sgmpi.CaseError, match="only one branch"):
        sgmpi.plot([row for row in rows if row["point"] == 1], "folds")


def test_dashes_mean_unstable_also_where_tables_share_a_chart():
    tables = [
        sgmpi.branch(point_junction(), "gamma=0:3", {"equation.phi": [1, k]}) for k in (2, 2.5)
    ]
    for curve in sgmpi.plot(tables).axes[0].lines:
        if len(phases := curve.get_ydata()) > 2:
            assert (curve.get_linestyle() == "--") == (np.nanmean(phases) > math.pi / 2)
