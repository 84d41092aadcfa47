"""Legends that cover nothing: in a free corner of their panel, or else outside it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.path import Path

_INSIDE = ("upper right", "upper left", "lower right", "lower left", "center right", "center left")
_MOST_ROWS = 3
"""Above a panel. A longer legend stands beside it."""
_CLEARANCE = 4 / 72
"""In inches, from the middle of a line or a marker."""


def place_legends(figure: Figure, lay_out: Callable[[Figure], None]) -> None:
    """Give each panel that has labelled curves its legend, unless an earlier one has the same."""
    first: dict[tuple[str, ...], Any] = {}
    for axes in figure.axes:
        first.setdefault(tuple(axes.get_legend_handles_labels()[1]), axes)
    inside = [axes for labels, axes in first.items() if labels]
    while inside:
        lay_out(figure)
        crowded = [axes for axes in inside if not _place_inside(axes)]
        if not crowded:
            return
        for axes in crowded:
            _place_outside(axes)
        # That takes room from the other panels, whose corners may then be too small.
        inside = [axes for axes in inside if axes not in crowded]


def _place_inside(axes: Any) -> bool:
    drawn = _drawn_paths(axes)
    for place in _INSIDE:
        legend = axes.legend(loc=place)
        legend.set_in_layout(False)
        box = legend.get_window_extent()
        if not (axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)):
            return False
        box = box.padded(_CLEARANCE * axes.figure.dpi)
        if not any(path.intersects_bbox(box, filled) for path, filled in drawn):
            return True
    return False


def _drawn_paths(axes: Any) -> list[tuple[Path, bool]]:
    """In pixels, each with whether it is filled."""
    paths = [(line, line.get_path(), False) for line in axes.lines]
    paths += [(patch, patch.get_path(), True) for patch in axes.patches]
    paths += [(lines, path, False) for lines in axes.collections for path in lines.get_paths()]
    return [(artist.get_transform().transform_path(path), fill) for artist, path, fill in paths]


def _place_outside(axes: Any) -> None:
    count = len(axes.get_legend_handles_labels()[0])
    # A power of ten may stand at the upper left corner.
    room = axes.bbox.width - 1.1 * axes.yaxis.offsetText.get_window_extent().width
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
    for rows in range(1, _MOST_ROWS + 1):
        legend = axes.legend(ncols=-(-count // rows), **above)
        if legend.get_window_extent().width <= room:
            return
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=-(-count // 14))
