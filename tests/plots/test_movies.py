import os
import shutil
import subprocess
import weakref

import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageSequence
from support import assert_one_error

from sgmpi.plots.encoders import write_gif

RISING = {
    "initial": {"u": "y", "v": 10},
    "equation": {"phi": 0, "alpha": 0},
    "time": {"dt": 0.1, "end": 0.2},
}
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def pictures(path):
    with Image.open(path) as movie:
        return [np.array(image.convert("RGB")) for image in ImageSequence.Iterator(movie)]


def assert_rises_on_one_scale(movie):
    """u = y + 10 t runs from 2 to 6, and the middle of the picture has y near 3."""
    colours = 255 * matplotlib.colormaps["viridis"](np.linspace(0, 1, 256))[:, :3]
    height, width, _ = movie[0].shape

    def value(picture, row):
        return 2 + 4 * np.abs(colours - picture[row, width // 2]).sum(1).argmin() / 255

    middles = np.array([value(picture, height // 2) for picture in movie])
    np.testing.assert_allclose(middles - middles[0], [0, 1, 2], atol=0.15)
    assert middles[0] == pytest.approx(3, abs=0.6)
    assert value(movie[0], height // 4) > middles[0] + 0.4


def test_a_gif_has_every_frame_on_one_scale(results, cli):
    assert cli("plot", results(**RISING), "-o", "a.gif").returncode == 0
    movie = pictures("a.gif")
    assert_rises_on_one_scale(movie)
    assert movie[0][0, 0].tolist() == [255] * 3
    np.testing.assert_array_equal(movie[0][:, -80:], movie[-1][:, -80:])


@needs_ffmpeg
@pytest.mark.parametrize("flags", [[], ["--size", "5.01x4.03", "--dpi", "100"]])
def test_an_mp4_has_every_frame_on_one_scale(results, cli, tmp_path, flags):
    assert cli("plot", results(**RISING), "-o", "./-a: b.mp4", *flags).returncode == 0
    command = ["ffmpeg", "-loglevel", "error", "-i", tmp_path / "-a: b.mp4", "%d.png"]
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)
    assert_rises_on_one_scale([pictures(path)[0] for path in sorted(tmp_path.glob("*.png"))])


@pytest.mark.parametrize("tables", [{}, {"domain": {"x": [0, 3], "h": 0.5}, "initial": {"v": 9}}])
def test_a_frame_leaves_no_trace_in_the_next(results, cli, tables):
    path = results(**RISING | tables)
    for name, times in (("a.gif", "0,0.1,0.2"), ("b.gif", "0,0.2,0.1")):
        assert cli("plot", path, "--kind", "surface", "--times", times, "-o", name).returncode == 0
    a, b = pictures("a.gif"), pictures("b.gif")
    np.testing.assert_array_equal(a[1], b[2])
    assert (a[1] != a[2]).any()


def test_a_gifs_pictures_are_not_kept(tmp_path):
    made, alive = [], []

    def source():
        for shade in range(20):
            picture = Image.new("RGB", (15, 15), (shade,) * 3)
            made.append(weakref.ref(picture))
            alive.append(sum(reference() is not None for reference in made))
            yield picture

    write_gif(source(), 5, tmp_path / "a.gif")
    assert len(alive) == 20
    assert max(alive) <= 3


def test_mp4_without_a_working_ffmpeg(results, cli, refused, tmp_path, monkeypatch):
    path, tools = results(**RISING), tmp_path / "tools"
    tools.mkdir()
    monkeypatch.setenv("PATH", str(tools))
    refused([path, "-o", "a.mp4"], "needs ffmpeg", ".gif")
    (tools / "ffmpeg").write_text("#!/bin/sh\necho 'no encoder' >&2\nexit 1\n")
    os.chmod(tools / "ffmpeg", 0o755)
    result = cli("plot", path, "-o", "a.mp4")
    assert_one_error(result, 1, "no encoder")
    assert result.stderr.count("no encoder") == 1
    assert not list(tmp_path.glob("a.mp4*"))
