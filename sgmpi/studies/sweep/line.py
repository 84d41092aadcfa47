"""`sweep --spectrum`: from the samples of a series in the averaging window to its line."""

from __future__ import annotations

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.case.messages import located
from sgmpi.case.series import single_series
from sgmpi.studies.table import Row

COLUMNS = ("line_omega", "line_width")
MOST_SAMPLES = (1 << 18) + 1
"""That one run keeps, which is 2 MB. It is odd, so that every other sample includes the last."""


def series_to_sample(text: str, case: Case) -> str:
    """Return the name of the series that --spectrum means: `mean_v`, or `probe_v:0`."""
    with located("--spectrum"):
        return single_series(text, case)


def line_columns(samples: Array, interval: float, what: str, field: float) -> tuple[Row, list[str]]:
    """Return the two columns and the messages, from evenly spaced samples of the series `what`.

    Both columns are None if there is no line, and the width is if the window does not resolve it.
    `field` is the size of v in the run, √(energy_scale/area), beside which a signal can be faint.
    """
    from sgmpi.studies import spectrum
    from sgmpi.studies.lines import strongest_line

    def no_line(cause: str) -> tuple[Row, list[str]]:
        return dict.fromkeys(COLUMNS), [f"no line in {what}: {cause}"]

    longer = "Lower --average-from, or raise time.end"
    if samples.size < spectrum.FEWEST_ROWS:
        return no_line(f"the window has fewer than {spectrum.FEWEST_ROWS} samples. {longer}")
    values, trend, greatest = samples, 0.0, float(np.abs(samples).max())
    if np.ptp(samples) > spectrum.FAINT * greatest:
        values, trend = spectrum.without_trend(samples, interval)
    is_of_field = what in ("mean_u", "mean_v") or ":" in what  # Probes and layers have indices.
    size = max(abs(trend) or greatest, field * is_of_field)
    if values.std() <= max(spectrum.FAINT * size, 10 * spectrum.ROUND_OFF * max(greatest, field)):
        return no_line(
            f"it {'changes at a constant rate' if trend else 'is at rest'} in the window"
        )
    line = strongest_line(values, interval)
    if not line.is_clear:
        return no_line(f"none stands out of its drift and noise. A weak one needs time. {longer}")
    doubts = spectrum.doubts(line, what, samples.size * interval, is_running=trend != 0)
    columns = dict(zip(COLUMNS, (float(line.peak), line.width and float(line.width)), strict=True))
    return columns, [doubt.replace("--from", "--average-from") for doubt in doubts]
