"""Writing a movie to a GIF or MP4 file frame by frame, so that no picture is kept."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from subprocess import CalledProcessError
from typing import Any

import numpy as np
from matplotlib.animation import FFMpegWriter
from PIL import GifImagePlugin, Image

from sgmpi.errors import CaseError, OutputError
from sgmpi.output.files import writing
from sgmpi.plots.movies import Movie

MOVIES = (".gif", ".mp4")

# A failure of ffmpeg is reported once, as an OutputError. matplotlib would print it too.
logging.getLogger("matplotlib.animation").addHandler(logging.NullHandler())


def write_movie(movie: Movie, path: Path) -> None:
    # About eight seconds, at a rate whose delay GIF can state in its hundredths of a second.
    rate = min((5, 10, 20, 25), key=lambda rate: abs(rate - len(movie.frames) / 8))
    if path.suffix.lower() == ".gif":
        write_gif(_pictures(movie), rate, path)
    else:
        _write_mp4(movie, rate, path)


def _pictures(movie: Movie) -> Iterator[Image.Image]:
    canvas: Any = movie.figure.canvas
    for frame in movie.frames:
        movie.show(frame)
        canvas.draw()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def write_gif(pictures: Iterator[Image.Image], rate: int, path: Path) -> None:
    """Encode one picture at a time. Pillow's `save`, which matplotlib uses, would hold them all."""
    first = next(pictures)
    # The colour bar puts every colour into the first picture, and one palette does not flicker.
    palette = first.quantize(256, Image.Quantize.MAXCOVERAGE)
    # Pillow matches colours to six bits, and may take a light grey for the white of the page.
    colours = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    colours[colours.min(axis=1) > 240] = 255
    palette.putpalette(colours.tobytes())
    with writing(path) as partial, partial.open("wb") as file:
        file.writelines(GifImagePlugin.getheader(palette.copy(), info={"loop": 0})[0])
        for picture in chain([first], pictures):
            image = picture.quantize(palette=palette, dither=Image.Dither.NONE)
            data = GifImagePlugin.getdata(image, duration=1000 // rate)
            file.writelines(data)
            data.clear()  # Older Pillows keep the list alive until the next garbage collection.
        file.write(b";")


def _write_mp4(movie: Movie, rate: int, path: Path) -> None:
    if not FFMpegWriter.isAvailable():
        raise CaseError("MP4 needs ffmpeg, which is not on PATH. Install it, or write a .gif file")
    writer = FFMpegWriter(rate, "h264", extra_args=["-loglevel", "error", "-f", "mp4"])
    try:
        # ffmpeg would misread a relative name that starts with a dash or holds a colon.
        with writing(path) as partial, writer.saving(movie.figure, partial.absolute(), None):
            for frame in movie.frames:
                movie.show(frame)
                writer.grab_frame()
    except CalledProcessError as error:
        if isinstance(error.__context__, KeyboardInterrupt):  # Ctrl-C ends ffmpeg too.
            raise error.__context__ from None
        cause = error.stderr.strip().partition("\n")[0]
        message = f"ffmpeg could not write {path}: {cause}. A .gif needs no ffmpeg"
        raise OutputError(message) from None
