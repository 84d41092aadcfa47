"""The chart of `spectrum`: power against angular frequency."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.style import label_axes, new_panels
from sgmpi.plots.table import StudyTable

_DECADES = 12
"""Below the peak. What lies lower is round-off, and would only squeeze the rest."""


def spectrum_figure(table: StudyTable, options: Options) -> Figure:
    options.refuse(COLOUR_OPTIONS, "a spectrum, which is a curve")
    for name in options.of:
        table.column(name, ["power"])
    omega, power = (table.numbers(name, above=-np.inf) for name in ("omega", "power"))
    if power.max() <= 0:
        raise CaseError("the power is 0 at every frequency, since the series is constant")
    order, floor = omega.argsort(), power.max() / 10**_DECADES
    figure, (axes,) = new_panels(1, "", options)
    axes.plot(*options.xy(omega[order], np.where(power > 0, power, np.nan)[order]), linewidth=1)
    along = options.xy("x", "y")[1]
    axes.set(**{f"{along}scale": "log"})
    axes.margins(*options.xy(0, 0.05))
    if power[power > 0].min() < floor:
        # Not a fixed range, so that the axis still fits itself to a part that --xlim picks.
        axes.set(**{f"{along}bound": (floor, 4 * power.max())})
    label_axes(axes, r"angular frequency $\omega$", "power spectral density", options)
    return figure
