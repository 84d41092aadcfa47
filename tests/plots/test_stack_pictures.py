"""The pictures of stacks and of point junctions."""

from pathlib import Path

import numpy as np
import pytest
from output.test_stack_files import PLANE, POINT, stack
from PIL import Image
from plots.looking import legend_of, titles

import sgmpi
from sgmpi.output.results import StoredRun
from sgmpi.plots.fields import Field
from sgmpi.plots.fluxons import centres_of

JUMPS = {"boundary.x": {"periodic_jump": "2*pi*layer"}, "initial.u": "pi*layer*x/2"}


@pytest.fixture
def run(cli):
    def run(overrides=None):
        sgmpi.run(stack(overrides), "a.h5", overwrite=True)
        return Path("a.h5")

    return run


@pytest.mark.parametrize("overrides", [{}, PLANE], ids=["1d", "2d"])
def test_the_layers_energy_densities_add_up_to_the_energy(run, overrides):
    changes = {"equation.phi": "1 + layer*x", "initial.u": "pi*layer*x/2 + sin(x + y + layer)"}
    with StoredRun(run(overrides | JUMPS | changes)) as stored:
        fields = [Field(stored, "energy", layer) for layer in range(3)]
        x, y = (np.convolve(np.diff(at), [0.5, 0.5]) for at in (fields[0].x, fields[0].y))
        total = sum((y if overrides else [1]) @ field[2] @ x for field in fields)
        assert total == pytest.approx(stored.series["energy"][4], 1e-12)


def test_each_layer_has_its_own_jump_at_the_seam(run, figure):
    (axes,) = figure(run(JUMPS), "--kind", "gradient", "--times", "0").axes
    assert legend_of(axes) == ["layer 0", "layer 1", "layer 2"]
    for layer, line in enumerate(axes.lines):
        np.testing.assert_allclose(line.get_ydata(), np.pi * layer / 2, atol=1e-14)
    (axes,) = figure("a.h5", "--kind", "u", "--times", "0", "--layer", "2").axes
    assert axes.lines[0].get_xydata()[-1] == pytest.approx([4, 4 * np.pi])
    assert titles(figure("a.h5", "--kind", "v")) == ["layer 0", "layer 1", "layer 2"]


def test_the_lattice_marks_each_fluxon_where_its_phase_is_pi(run, figure):
    path = run(JUMPS | {"stack.layers": 6})
    (axes,) = figure(path, "--kind", "fluxons", "--times", "0").axes
    expected = [((4 * k + 2) / layer, layer) for layer in range(6) for k in range(layer)]
    np.testing.assert_allclose(axes.collections[0].get_offsets(), expected)
    assert (axes.get_ylabel(), axes.get_ylim()) == ("layer", (-0.5, 5.5))
    (axes,) = sgmpi.plot(path, "fluxons", times=0, swap_axes=True, xlim=(3.5, 5.5)).axes
    assert [5, 2] in axes.collections[0].get_offsets().round(9).tolist()
    found = centres_of(np.arange(4.0), np.pi * np.array([[0, 2, np.nan, 0], [2, 2, 2, -0.5]]))
    np.testing.assert_allclose(found, [[0.5, 2.4], [0, 1], [1, -1]])


@pytest.mark.parametrize("shift", ["pi*layer*x/2", "mod(pi*layer*x/2, 2*pi)"])
def test_the_lattice_takes_the_phase_shift_of_the_potential(run, figure, shift):
    shifted = {"equation.potential": f"1 - cos(u + {shift})", "initial.u": 0.2 * np.pi}
    path = run(shifted | {"boundary.x": "periodic"})
    (axes,) = figure(path, "--kind", "fluxons", "--times", "0").axes
    np.testing.assert_allclose(axes.collections[0].get_offsets(), [(1.6, 1), (0.8, 2), (2.8, 2)])


def test_stacks_are_compared_by_the_mean_of_all_layers(run, figure):
    run({"stack.layers": 7}).rename("b.h5")
    (axes,) = (a for a in figure(run(), "b.h5").axes if a.get_ylabel() == "mean of $v$")
    assert [line.get_ydata()[0] for line in axes.lines] == pytest.approx([1, 3])
    assert legend_of(figure("a.h5", "b.h5", "--of", "layer_mean_v").axes[0]) == ["a", "b"]


def test_each_layer_shows_its_voltage(run, figure):
    free = {"stack.layers": 12, "equation.phi": 0, "initial.u": 0}
    history, means = figure(run(free), "--kind", "voltages").axes
    np.testing.assert_allclose(history.images[0].get_array()[:, -1], np.arange(12), atol=1e-7)
    np.testing.assert_allclose(means.lines[-1].get_ydata(), np.arange(12), atol=1e-7)
    panels = figure("a.h5", "--of", "mean_v,probe_v:1,probe_v:0:3,energy", "--layer", "7").axes
    assert [axes.lines[0].get_ydata()[0] for axes in panels[:3]] == pytest.approx([7, 7, 3])
    assert panels[3].get_ylabel() == "energy\n(all layers)"


def test_a_2d_stack_has_a_map_for_each_layer_also_in_a_movie(run, figure, cli):
    path = run(PLANE)
    drawn = figure(path, "--kind", "u", "--times", "0")
    assert titles(drawn) == [f"layer {layer}, $t$ = 0" for layer in range(3)]
    assert [axes.images[0].get_array()[0, 0] for axes in drawn.axes] == [0, 100, 200]
    overview = titles(figure(path))
    assert "fluxons" in overview[0] and "y = 1" in overview[0] and "layer 2" in overview[-1]
    for name, options in {"maps.gif": [], "curves.gif": ["--cut", "x=1"]}.items():
        assert (
            cli("plot", path, "--times", "0,1", *options, "--dpi", 30, "-o", name).returncode == 0
        )
        with Image.open(name) as movie:
            assert movie.n_frames == 2


def test_what_does_not_fit_a_stack_is_refused(run, refused):
    path = run()
    refused([path, "--layer", "3"], "0 to 2")
    refused([path, "--layer", "top"], "--layer", "number of a layer")
    refused([path, "--layer", "1", "--kind", "fluxons"], "all layers")
    refused([path, "--of", "probe_u:0:3"], "probe_u:1:2")
    refused([path, path, "--kind", "u"], "--layer")
    refused([run({"stack.layers": 1}), "--kind", "voltages"], "has one")


def test_a_point_junction_shows_its_phase_its_voltage_and_its_orbit(figure, refused):
    sgmpi.run(POINT | {"time": {"dt": 0.1, "end": 20}}, "a.h5")
    phase, voltage, orbit, *_ = figure("a.h5").axes
    u, v = orbit.lines[0].get_xydata()[~np.isnan(orbit.lines[0].get_xdata())].T
    assert np.abs(u).max() <= np.pi and np.array_equal(v, voltage.lines[0].get_ydata())
    np.testing.assert_allclose(np.unwrap(u), phase.lines[0].get_ydata(), atol=1e-12)
    assert np.array_equal(figure("a.h5", "--kind", "v").axes[0].lines[0].get_ydata(), v)
    refused(["a.h5", "-o", "a.gif"], "single node")
