"""The charts of `scale`: time, speed-up, efficiency and where the time goes, against ranks."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sgmpi.case import Array
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.style import IDEAL, literal, new_panels
from sgmpi.plots.table import StudyTable

_PARTS = {
    "kernel": "kernels",
    "exchange": "ghost exchange",
    "reduction": "reductions",
    "ksp": "KSP",
}
_LABELS = {
    "seconds_per_step": "seconds per step",
    "speedup": "speed-up",
    "efficiency": "efficiency",
}
_OPTIONAL = ("seconds_min", "seconds_max", "efficiency_per_iteration")
_DETAILS = ("preconditioner", "nx", "ny", "dt")
"""Rows that differ in one of these belong to different curves."""

_Columns = dict[str, Array]


def scaling_figure(table: StudyTable, options: Options) -> Figure:
    """Return the charts of one table, or of joined tables with a curve for each."""
    options.refuse(["swap_axes", "log", *COLOUR_OPTIONS], "the charts of scale")
    studies = _studies(table)
    names = [table.column(name, list(_LABELS)) for name in options.of] or list(_LABELS)
    has_parts = not options.of and any(table.has(f"{part}_seconds") for part in _PARTS)
    if has_parts:
        options.refuse(["xlim"], "the bars of shares", "Pick another panel with --of")
    # Where all curves are of one mode and solver, the title says so and the legend the rest.
    title, *others = {_name(mode, solver) for mode, solver, _ in studies}
    title = "" if others else title
    figure, panels = new_panels(len(names) + has_parts, title, options)
    ranks = np.unique(table.numbers("ranks"))
    for axes, name in zip(panels, names, strict=False):
        for number, ((mode, solver, marks), study) in enumerate(studies.items()):
            label = literal(_name(mode, solver, marks) if others else marks or "measured")
            look = {"color": f"C{number}", "marker": "os^vD"[number % 5], "label": label}
            _draw_study(axes, name, study, mode == "weak", look, is_first=number == 0)
        axes.set(xscale="log", xlabel="ranks", ylabel=_LABELS[name])
        axes.set_xticks(ranks, _rank_labels(ranks))
        axes.xaxis.set_minor_locator(NullLocator())
    if has_parts:
        _draw_parts(panels[-1], studies)
    return figure


def _studies(table: StudyTable) -> dict[tuple[str, str, str], _Columns]:
    """Return the columns of each study, by its mode, its solver and what else sets it apart."""
    names = ("speedup", "efficiency", *_OPTIONAL, *(f"{part}_seconds" for part in _PARTS))
    columns = {name: table.numbers(name) for name in names}
    columns |= {name: table.numbers(name, above=0) for name in ("ranks", "seconds_per_step")}
    modes = table.words("mode", ("strong", "weak", ""))
    texts = {name: table.texts(name) for name in ("scheme", "solver", *_DETAILS)}
    kinds: dict[tuple[str, str], dict[tuple[str, ...], list[int]]] = {}
    for row, mode in enumerate(modes):
        cells = {name: column[row].lower() for name, column in texts.items()}
        solver = f"{cells['scheme'].replace('implicit-2-2', '')} {cells['solver']}".strip()
        # Weak scaling changes the grid and dt from row to row.
        details = tuple(cells[name] for name in (_DETAILS[:1] if mode == "weak" else _DETAILS))
        kinds.setdefault((mode, solver), {}).setdefault(details, []).append(row)
    studies = {}
    for (mode, solver), groups in sorted(kinds.items()):
        curves = [curve for rows in groups.values() for curve in _curves(rows, columns)]
        for rows, marks in zip(curves, _marks(texts, [rows[0] for rows in curves]), strict=True):
            name = ", ".join(filter(None, marks))
            studies[mode, solver, name] = {key: column[rows] for key, column in columns.items()}
    return studies


def _curves(rows: list[int], columns: _Columns) -> list[list[int]]:
    """Split like rows into their tables. Each has a rank count once, and one speed-up of 1."""
    ranks, is_first = columns["ranks"], (columns["speedup"] == 1) & (columns["efficiency"] == 1)
    # Tables follow each other, unless a spreadsheet has sorted their rows together.
    is_sorted = abs(np.sign(np.diff(ranks[rows])).sum()) == np.count_nonzero(np.diff(ranks[rows]))
    is_mixed = is_sorted and np.unique(ranks[rows]).size < len(rows)
    curves: list[list[int]] = []
    for row in rows:
        for curve in curves if is_mixed else curves[-1:]:
            if ranks[row] not in ranks[curve] and not (is_first[row] and is_first[curve].any()):
                curve.append(row)
                break
        else:
            curves.append([row])
    return [sorted(curve, key=ranks.item) for curve in curves]


def _marks(texts: dict[str, list[str]], firsts: list[int]) -> list[list[str]]:
    """Return the words that tell apart the curves of one solver, from the first row of each."""
    grids = [f"{nx} × {ny}" * bool(nx) for nx, ny in zip(texts["nx"], texts["ny"], strict=True)]
    steps = [f"dt = {dt[:8] if 'e' not in dt else dt}" * bool(dt) for dt in texts["dt"]]
    marks: list[tuple[str, ...]] = [()] * len(firsts)
    for words in ([column[row] for row in firsts] for column in (texts[_DETAILS[0]], grids, steps)):
        finer = [(*mark, word) for mark, word in zip(marks, words, strict=True)]
        marks = finer if len(set(finer)) > len(set(marks)) else marks
    return [
        [*mark, f"table {marks[:k].count(mark) + 1}" * (marks.count(mark) > 1)]
        for k, mark in enumerate(marks)
    ]


def _name(mode: str, *words: str) -> str:
    return ", ".join(filter(None, [mode and f"{mode} scaling", *words]))


def _rank_labels(ranks: Array) -> list[str]:
    return [f"{count:.0f}" for count in ranks]


def _draw_study(
    axes: Any, name: str, study: _Columns, is_weak: bool, look: dict[str, Any], is_first: bool
) -> None:
    """One study's column `name`, with its ideal line."""
    ranks, values = study["ranks"], study[name]
    gain, ideal = ranks / ranks[0], IDEAL | {"label": "ideal" if is_first else None}
    axes.plot(ranks, values, **look)
    if name == "seconds_per_step":
        spreads = np.array([ranks, study["seconds_min"], study["seconds_max"]])
        axes.vlines(*spreads[:, np.isfinite(spreads).all(axis=0)], color=look["color"])
        axes.loglog(ranks, values[0] / (np.ones_like(gain) if is_weak else gain), **ideal)
    elif name == "speedup":
        axes.plot(ranks, gain, **ideal)
        axes.set_yscale("log", base=2)
        axes.yaxis.set_major_formatter("{x:g}")
    else:
        if np.isfinite(study["efficiency_per_iteration"]).any():
            hollow = {"linestyle": ":", "fillstyle": "none", "label": "per iteration" * is_first}
            axes.plot(ranks, study["efficiency_per_iteration"], **look | hollow)
        axes.plot(ranks, np.ones_like(gain), **ideal)[0].sticky_edges.y.append(0)
        axes.update_datalim([(ranks[0], 0)])


def _draw_parts(axes: Any, studies: dict[tuple[str, str, str], _Columns]) -> None:
    def joined(name: str) -> Array:
        return np.concatenate([study[name] for study in studies.values()])

    groups = [np.full(study["ranks"].size, n) for n, study in enumerate(studies.values())]
    places = np.arange(joined("ranks").size) + np.concatenate(groups) / 2
    seconds = np.nan_to_num([joined(f"{part}_seconds") for part in _PARTS])
    shares = 100 * seconds / np.maximum(seconds.sum(0), 1e-300)
    colours = ("#44aa99", "#ddcc77", "#cc6677", "#332288")
    for part, label in enumerate(_PARTS.values()):
        if shares[part].any():
            axes.bar(
                places, shares[part], 0.8, shares[:part].sum(0), color=colours[part], label=label
            )
    axes.set_xticks(places, _rank_labels(joined("ranks")))
    axes.set(xlabel="ranks", ylabel="share of the time (%)", ylim=(0, 100))
    if len(studies) > 1:
        axes.set_xlabel("ranks, grouped in the order of the legend")
