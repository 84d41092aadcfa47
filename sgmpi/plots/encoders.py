"""Writing pictures to a GIF or MP4 file as they come, so that none is kept."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import GifImagePlugin, Image

from sgmpi.errors import CaseError, OutputError
from sgmpi.output.files import writing
from sgmpi.plots.movies import Pixels


def write_movie(pictures: Iterator[Pixels], count: int, path: Path) -> None:
    # About eight seconds, at a rate whose delay GIF can state in its hundredths of a second.
    rate = min((5, 10, 20, 25), key=lambda rate: abs(rate - count / 8))
    (_write_gif if path.suffix.lower() == ".gif" else _write_mp4)(pictures, rate, path)


def _write_gif(pictures: Iterator[Pixels], rate: int, path: Path) -> None:
    """Pillow's own `save` would hold all pictures at once."""
    first = next(pictures)
    # The colour bar puts every colour into the first picture, and one palette does not flicker.
    palette = Image.fromarray(first).quantize(256, Image.Quantize.MAXCOVERAGE)
    # Pillow matches colours to six bits, and may take a light grey for the white of the page.
    colours = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    colours[colours.min(axis=1) > 240] = 255
    palette.putpalette(colours.tobytes())
    with writing(path) as partial, partial.open("wb") as file:
        file.writelines(GifImagePlugin.getheader(palette.copy(), info={"loop": 0})[0])
        for pixels in chain([first], pictures):
            image = Image.fromarray(pixels).quantize(palette=palette, dither=Image.Dither.NONE)
            data = GifImagePlugin.getdata(image, duration=1000 // rate)
            file.writelines(data)
            data.clear()  # Older Pillows keep the list alive until the next garbage collection.
        file.write(b";")


def _write_mp4(pictures: Iterator[Pixels], rate: int, path: Path) -> None:
    if (ffmpeg := shutil.which("ffmpeg")) is None:
        raise CaseError("MP4 needs ffmpeg, which is not on PATH. Install it, or write a .gif file")
    first = next(pictures)
    height, width, _ = first.shape
    command = [ffmpeg, "-y", "-loglevel", "error", "-f", "rawvideo", "-pixel_format", "rgb24"]
    command += ["-video_size", f"{width}x{height}", "-framerate", str(rate), "-i", "-"]
    # Most players need yuv420p, which needs even sizes.
    command += ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p"]
    with writing(path) as partial, tempfile.TemporaryFile() as log:
        command += ["-f", "mp4", f"file:{partial}"]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        with suppress(BrokenPipeError), process:
            assert process.stdin is not None
            process.stdin.writelines(pixels.tobytes() for pixels in chain([first], pictures))
        if process.wait():
            log.seek(0)
            cause = log.read().decode(errors="replace").strip().partition("\n")[0]
            raise OutputError(f"ffmpeg could not write {path}: {cause}. A .gif needs no ffmpeg")
