"""What all figures share: their look, their text and the way they reach a file."""

from __future__ import annotations

import logging
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sgmpi.errors import OutputError
from sgmpi.output.files import aside, failing_as, publish

IDEAL: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1, "zorder": 1}
"""The line that theory expects."""

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 11,
    "figure.constrained_layout.w_pad": 0.06,
    "figure.constrained_layout.h_pad": 0.06,
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.6,
    "savefig.dpi": 200,
    "savefig.bbox": "tight",  # The layout alone may clip the labels of maps with equal aspect.
    "savefig.pad_inches": 0.06,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "text.usetex": False,
    "text.parse_math": True,
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are made and saved inside this, since matplotlib reads its settings at both."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        yield
    messages = {
        "the font lacks some letters. Choose another with font.family in a matplotlibrc file"
        if str(warning.message).startswith("Glyph")
        else str(warning.message)
        for warning in caught
    }
    for message in sorted(messages):
        logging.getLogger("sgmpi").warning(message)


def new_figure(width: float, height: float, title: str = "") -> Figure:
    """The size is in inches. The title is a user's text, and adds to the height."""
    lines = textwrap.wrap(title, int(11 * width), max_lines=3, placeholder=" …")
    figure = Figure(figsize=(width, height + 0.25 * len(lines)), layout="constrained")
    FigureCanvasAgg(figure)
    if lines:
        figure.suptitle("\n".join(map(literal, lines)))
    return figure


def literal(text: str) -> str:
    """A user's text, in the form that matplotlib draws letter for letter."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    # A legend drops a label that starts with an underscore.
    return " " * printable.startswith("_") + printable.replace("$", r"\$")


def at_time(time: float) -> str:
    return f"$t$ = {time:.6g}"


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """The place to write to. The file takes its name only if the block succeeds."""
    try:
        with failing_as(OutputError, path):
            yield aside(path)
            publish(path)
    finally:
        with suppress(OSError):
            aside(path).unlink()


def save(figure: Figure, path: Path) -> None:
    with writing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower())
