"""The values that pictures show."""

import numpy as np
import pytest

from sgmpi.output.results import Frames, StoredRun
from sgmpi.plots import fields

WAVY = {"u": "2*sin(x)*cos(2*y) + x", "v": "x*y/10"}
SIDES = {
    "walls": {"all": {"du_dn": 0}},
    "jumps": {"x": {"periodic_jump": 3}, "y": {"periodic_jump": -0.5}},
    "mixed": {"x": "periodic", "y": {"u": 0}},
}


def read(path, name, frame=0):
    with StoredRun(path) as run:
        field = fields.Field(run, name)
        return field.x, field.y, field[frame]


@pytest.mark.parametrize("sides", SIDES)
def test_the_energy_density_integrates_to_the_energy_of_the_scheme(results, sides):
    equation = {"alpha": 0.7, "phi": "x - y"}
    path = results(initial=WAVY, boundary=SIDES[sides], equation=equation)
    x, y, density = read(path, "energy", 3)
    weights = [np.convolve(np.diff(points), [0.5, 0.5]) for points in (y, x)]
    with StoredRun(path) as run:
        assert weights[0] @ density @ weights[1] == pytest.approx(run.series["energy"][3], 1e-12)


@pytest.mark.parametrize("stride", [1, 3, 4, 9])
def test_a_ramp_has_one_slope_across_periodic_seams(results, stride):
    boundary = {"x": {"periodic_jump": 9}, "y": {"periodic_jump": 8}}
    path = results(initial={"u": "3*x + 4*y"}, boundary=boundary, output={"stride": stride})
    np.testing.assert_allclose(read(path, "gradient")[2], 5)
    x, y, u = read(path, "u")
    assert (x[-1], y[-1]) == (4, 4)
    np.testing.assert_allclose(u, 3 * x + 4 * y[:, None])
    np.testing.assert_allclose(read(path, "sine")[2], np.sin(u / 2))


def test_the_gradient_in_1d_keeps_its_sign(results):
    path = results(domain={"x": [0, 2], "h": 0.5}, initial={"u": "-3*x"})
    np.testing.assert_allclose(read(path, "gradient")[2], -3)


def test_phi_is_taken_at_the_saved_nodes(results, tmp_path, monkeypatch):
    phi = np.arange(35.0).reshape(5, 7)
    np.save(tmp_path / "phi.npy", phi)
    equation = {"phi": {"file": str(tmp_path / "phi.npy")}}
    path = results(initial={"u": "pi"}, equation=equation, output={"stride": 2})
    monkeypatch.setattr(fields, "_BAND_NODES", 1)
    np.testing.assert_allclose(read(path, "energy")[2], 2 * phi[::2, ::2])


@pytest.mark.parametrize("sides", SIDES)
def test_a_large_frame_is_read_in_bands_and_averaged(results, monkeypatch, sides):
    domain = {"x": [0, 3], "y": [0, 2], "cells": [19, 13]}
    path = results(domain=domain, initial=WAVY, boundary=SIDES[sides], equation={"phi": "x*y"})
    whole = read(path, "energy", 2)[2]
    monkeypatch.setattr(fields, "MOST_POINTS", 5)
    monkeypatch.setattr(fields, "_BAND_NODES", 70)
    heights, original = [], Frames.__getitem__

    def spy(self, index):
        heights.append(len(values := original(self, index)))
        return values

    monkeypatch.setattr(Frames, "__getitem__", spy)
    x, y, means = read(path, "energy", 2)
    assert max(heights) == 3
    assert means.shape == (y.size, x.size) <= (6, 6)
    expected = whole[:12, :16].reshape(4, 3, 4, 4).mean(axis=(1, 3))
    np.testing.assert_allclose(means[:4, :4], expected)
