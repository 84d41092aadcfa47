"""What all figures share: their look, their text and the way they reach a file."""

from __future__ import annotations

import io
import logging
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.output.files import writing
from sgmpi.plots.options import PLAIN, Options

IDEAL: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1, "zorder": 1}
"""The line that theory expects."""
LAYER_DASHES = ("-", "--", ":", "-.")
"""Layers that are locked to each other have the same curve, so their dashes differ."""

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 11,
    "figure.constrained_layout.w_pad": 0.06,
    "figure.constrained_layout.h_pad": 0.06,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1,
    "legend.labelspacing": 0.3,
    "legend.borderpad": 0.2,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.6,
    "savefig.pad_inches": 0.06,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "text.usetex": False,
    "text.parse_math": True,
}
_DPI, _MOST_PIXELS = 200, 100e6


class StyledFigure(Figure):
    """A Figure that brings its settings along, so it looks the same wherever it is saved."""

    file_dpi: float = _DPI
    is_cropped = True
    """Whether a file ends where the labels do. If not, it has exactly the figure's size."""

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(_SETTINGS):
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        is_cropped = self.is_cropped and options.get("format") != "rgba"  # A movie's raw frame
        own = {"savefig.dpi": self.file_dpi, "savefig.bbox": "tight" if is_cropped else None}
        with matplotlib.rc_context(_SETTINGS | own):
            super().savefig(fname, **options)

    def get_default_bbox_extra_artists(self) -> list[Any]:
        """Add the label of a surface's vertical axis, through which matplotlib would crop."""
        labels = [axes.zaxis.label for axes in self.axes if hasattr(axes, "zaxis")]
        return [*super().get_default_bbox_extra_artists(), *labels]

    def _repr_png_(self) -> bytes:
        """Return the picture that a notebook shows, also if pyplot was never imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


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


def new_figure(width: float, height: float, title: str = "", options: Options = PLAIN) -> Figure:
    """Make a figure of this size in inches, plus room for its title. Options override both."""
    title = title if options.title is None else options.title
    width = options.size[0] if options.size else width
    lines = textwrap.wrap(title, int(11 * width), max_lines=3, placeholder=" …")
    size, dpi = options.size or (width, height + 0.25 * len(lines)), options.dpi or _DPI
    if size[0] * size[1] * dpi**2 > _MOST_PIXELS or max(size) * dpi > 2**15:
        raise CaseError(
            f"the picture would have {size[0] * dpi:.0f} x {size[1] * dpi:.0f} pixels, "
            "which is too many. Lower --dpi or --size"
        )
    figure = StyledFigure(figsize=size, layout="constrained")
    figure.file_dpi, figure.is_cropped = dpi, options.size is None
    FigureCanvasAgg(figure)
    if lines:
        figure.suptitle("\n".join(map(literal, lines)))
    return figure


def new_panels(count: int, title: str, options: Options) -> tuple[Figure, list[Any]]:
    """A figure with `count` charts, in two rows if there are more than two."""
    rows = 1 if count <= 2 else max(2, -(-count // 4))
    columns = -(-count // rows)
    size = (5.2, 3.6) if count == 1 else (3.7 * columns, 2.7 * rows + 0.3)
    figure = new_figure(*size, title, options)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def label_axes(axes: Any, first: str, second: str, options: Options) -> None:
    """Label the horizontal axis `first` and the vertical `second`, unless they are swapped."""
    across, up = options.xy(first, second)
    axes.set(xlabel=across, ylabel=up)


def literal(text: str) -> str:
    """Escape a user's text, so that matplotlib draws it letter for letter."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    # A legend drops a label that starts with an underscore.
    return " " * printable.startswith("_") + printable.replace("$", r"\$")


def at_time(time: float) -> str:
    return f"$t$ = {time:.6g}"


def save(figure: Figure, path: Path) -> None:
    with writing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower())
