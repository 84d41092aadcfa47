"""The two ways in which kernels go over a block: marching down strips, and node by node."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sgmpi.backends.opencl.block import Block
from sgmpi.backends.opencl.device import Device
from sgmpi.backends.opencl.launch import Launch, source_of
from sgmpi.case import Array
from sgmpi.grid.layout import Block as Window
from sgmpi.grid.layout import Indices

MOST_RESULTS = 12
"""Of one launch over the nodes. Their local memory is then below the 32 kB that any device has."""

_MARCHING_GROUPS, _REDUCING_GROUPS = 3, 8
"""So many fit on one compute unit at a time."""
_LEAST_BAND, _WIDEST_BAND = 4, 128
"""In rows. A band also reads a halo at either end, and the last ones to end leave units idle."""


class March:
    """A launch of march.cl for a file of stages. Its first `rim` groups make the nodes `sent`."""

    def __init__(
        self,
        block: Block,
        parts: Sequence[str],
        arguments: Mapping[str, Any],
        defines: Mapping[str, Any],
        sent: Indices,
    ) -> None:
        device, layout = block.device, block.layout
        (rows, columns), stages = layout.owned, layout.margin // block.macros["REACH"]
        inner = device.group - 2 * layout.margin
        lines = -(-layout.columns // inner) * layout.rows
        band = -(-lines // (_MARCHING_GROUPS * device.compute_units))
        band = min(_WIDEST_BAND, max(_LEAST_BAND if layout.top else 1, band))
        height, width = (band, inner) if layout.top else (1, band * inner)
        first_rows = np.arange(rows.start, rows.stop, height)
        first_columns = np.arange(columns.start, columns.stop, width)
        corners = np.stack(np.meshgrid(first_rows, first_columns, indexing="ij"), axis=-1)
        is_inner, (j, i) = np.ones(corners.shape[:2], bool), np.divmod(sent, block.width)
        is_inner[(j - rows.start) // height, (i - columns.start) // width] = False
        tiles = np.concatenate([corners[~is_inner], corners[is_inner]]).astype(np.int32)
        self.rim, self.items = int((~is_inner).sum()), len(tiles) * device.group
        shape = {"band": band, "stop_row": rows.stop, "stop_column": columns.stop}
        self.launch = Launch(
            device,
            [*parts, source_of("march")],
            len(tiles),
            {"tiles": device.stored(tiles), "count": 0, **_as_ints(shape), **arguments},
            {
                **block.macros,
                "STAGES": stages,
                "SHARED_TYPE": "REAL",
                "SHARED": "(2 * STAGES * (GROUP + 2 * REACH))",
                **defines,
            },
        )


class OverNodes:
    """A launch of over_nodes.cl, whose results are so many `sums` and then so many `peaks`.

    With `accumulates`, each group adds its sums to `partials`, and nothing is read.
    """

    def __init__(
        self,
        device: Device,
        window: Window,
        parts: Sequence[str],
        arguments: Mapping[str, Any],
        defines: Mapping[str, Any],
        sums: int,
        peaks: int = 0,
        accumulates: bool = False,
    ) -> None:
        (rows, columns), most = window, _REDUCING_GROUPS * device.compute_units
        strips = min(most, -(-(columns.stop - columns.start) // device.group))
        band = -(-(rows.stop - rows.start) // (most // strips))
        groups = strips * -(-(rows.stop - rows.start) // band)
        self._device, self._sums, self._found = device, sums, np.zeros((groups, sums + peaks))
        self.partials = device.zeros(self._found.size)
        shape = {"first_row": rows.start, "stop_row": rows.stop, "band": band, "strips": strips}
        shape |= {"first_column": columns.start, "stop_column": columns.stop}
        counts = {"SUMS": sums, "RESULTS": sums + peaks, "ACCUMULATES": int(accumulates)}
        self.launch = Launch(
            device,
            [*parts, source_of("over_nodes")],
            groups,
            {"partials": self.partials, **_as_ints(shape), **arguments},
            {**defines, **counts, "SHARED": "(1 + RESULTS * (GROUP + 1))"},
        )

    def results(self) -> Array:
        """Launch, wait, and return this rank's results. They are added in a fixed order."""
        self.launch()
        self._device.read(self.partials, self._found)
        sums, peaks = self._found[:, : self._sums], self._found[:, self._sums :]
        with np.errstate(all="ignore"):  # Whoever asked will say what is not finite.
            return np.concatenate([sums.sum(axis=0), peaks.max(axis=0)])


def _as_ints(numbers: Mapping[str, int]) -> dict[str, np.int32]:
    return {name: np.int32(number) for name, number in numbers.items()}
