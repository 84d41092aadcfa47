"""Legends that cover nothing: in a free part of their panel, or else outside it."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure

_MOST_ROWS_ABOVE = 3
"""A legend that needs more rows than this stands beside its panel."""
_CLEARANCE = 4 / 72
"""Inches between a legend and the middle of any line or marker."""


def lay_out(figure: Any) -> None:
    figure.get_layout_engine().execute(figure)


def place_legends(figure: Figure) -> None:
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
        # That takes room from the other panels, whose free parts may then be too small.
        inside = [axes for axes in inside if axes not in crowded]


def _place_inside(axes: Any) -> bool:
    """Let matplotlib find the emptiest place, and return whether that place is free."""
    legend = axes.legend(loc="best")
    legend.set_in_layout(False)
    box = legend.get_window_extent()
    if not (axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)):
        return False
    box = box.padded(_CLEARANCE * axes.figure.dpi)
    paths = [(line, line.get_path(), False) for line in axes.lines]
    paths += [(patch, patch.get_path(), True) for patch in axes.patches]
    paths += [(lines, path, False) for lines in axes.collections for path in lines.get_paths()]
    return not any(
        artist.get_transform().transform_path(path).intersects_bbox(box, is_filled)
        for artist, path, is_filled in paths
    )


def _place_outside(axes: Any) -> None:
    count = len(axes.get_legend_handles_labels()[0])
    # A power of ten may stand at the upper left corner.
    room = axes.bbox.width - 1.1 * axes.yaxis.offsetText.get_window_extent().width
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
    for rows in range(1, _MOST_ROWS_ABOVE + 1):
        legend = axes.legend(ncols=-(-count // rows), **above)
        if legend.get_window_extent().width <= room:
            return
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=-(-count // 14))
