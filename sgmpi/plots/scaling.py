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

_Columns = dict[str, Array]


def scaling_figure(table: StudyTable, options: Options) -> Figure:
    """Joined tables give one curve for each mode, scheme and solver."""
    options.refuse(["swap_axes", *COLOUR_OPTIONS], "the charts of scale")
    studies = _studies(table)
    names = [table.column(name, list(_LABELS)) for name in options.of] or list(_LABELS)
    has_parts = not options.of and any(table.has(f"{part}_seconds") for part in _PARTS)
    if has_parts:
        options.refuse(["xlim"], "the bars of shares", "Pick another panel with --of")
    title = _name(*next(iter(studies))) if len(studies) == 1 else ""
    figure, panels = new_panels(len(names) + has_parts, title, options)
    ranks = np.unique(table.numbers("ranks"))
    for axes, name in zip(panels, names, strict=False):
        for number, ((mode, solver), study) in enumerate(studies.items()):
            label = "measured" if len(studies) == 1 else literal(_name(mode, solver))
            look = {"color": f"C{number}", "marker": "os^vD"[number % 5], "label": label}
            _draw_study(axes, name, study, mode == "weak", look, is_first=number == 0)
        axes.set(xscale="log", xlabel="ranks", ylabel=_LABELS[name])
        axes.set_xticks(ranks, _rank_labels(ranks))
        axes.xaxis.set_minor_locator(NullLocator())
    if has_parts:
        _draw_parts(panels[-1], studies)
    return figure


def _studies(table: StudyTable) -> dict[tuple[str, str], _Columns]:
    names = ("speedup", "efficiency", *_OPTIONAL, *(f"{part}_seconds" for part in _PARTS))
    columns = {name: table.numbers(name) for name in names}
    columns |= {name: table.numbers(name, above=0) for name in ("ranks", "seconds_per_step")}
    modes, solvers = table.words("mode", ("strong", "weak", "")), table.texts("solver")
    schemes = ["" if name == "implicit-2-2" else name for name in table.texts("scheme")]
    solvers = [" ".join(pair).strip() for pair in zip(schemes, solvers, strict=True)]
    rows: dict[tuple[str, str], list[int]] = {}
    for row in columns["ranks"].argsort(kind="stable"):
        rows.setdefault((modes[row], solvers[row].lower()), []).append(row)
    return {key: {name: columns[name][rows[key]] for name in columns} for key in sorted(rows)}


def _name(mode: str, solver: str) -> str:
    return ", ".join(filter(None, [mode and f"{mode} scaling", solver]))


def _rank_labels(ranks: Array) -> list[str]:
    """Every other one is left out where they would run into each other."""
    return [f"{count:.0f}" * (i % (1 + ranks.size // 9) == 0) for i, count in enumerate(ranks)]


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


def _draw_parts(axes: Any, studies: dict[tuple[str, str], _Columns]) -> None:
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
