"""The chart of `spectrum`: power against the angular frequency, or the wavenumber."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.style import label_axes, new_panels
from sgmpi.plots.table import StudyTable

_DECADES = 12
"""Below the peak. What lies lower is round-off, and would only squeeze the rest."""
_KINDS = {
    "spectrum": ("omega", r"angular frequency $\omega$", "frequency, since the series is constant"),
    "spectrum --field": ("k", "wavenumber $k$", "wavenumber, since the frame is uniform"),
}
"""For each kind of table: its first column, that column's label, and why it may have no power."""


def spectrum_figure(table: StudyTable, options: Options) -> Figure:
    options.refuse(COLOUR_OPTIONS, "a spectrum, which is a curve")
    for name in options.of:
        table.column(name, ["power"])
    along, label, subject = _KINDS[table.study]
    places, power = (table.numbers(name, above=-np.inf) for name in (along, "power"))
    if power.max() <= 0:
        raise CaseError(f"the power is 0 at every {subject}")
    order, floor = places.argsort(), power.max() / 10**_DECADES
    figure, (axes,) = new_panels(1, "", options)
    axes.plot(*options.xy(places[order], np.where(power > 0, power, np.nan)[order]), linewidth=1)
    upward = options.xy("x", "y")[1]
    axes.set(**{f"{upward}scale": "log"})
    axes.margins(*options.xy(0, 0.05))
    if power[power > 0].min() < floor:
        # Not a fixed range, so that the axis still fits itself to a part that --xlim picks.
        axes.set(**{f"{upward}bound": (floor, 4 * power.max())})
    label_axes(axes, label, "power spectral density", options)
    return figure
