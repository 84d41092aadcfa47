"""Moving the values of a few nodes between a field and a packed list."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from sgmpi.backends.opencl.device import Device, Stored
from sgmpi.backends.opencl.launch import over_list, source_of
from sgmpi.grid.layout import Indices


class Nodes:
    """The nodes at these offsets, in one or two fields. A list has one field after the other."""

    def __init__(self, device: Device, offsets: Indices, dtype: DTypeLike = np.float64) -> None:
        self.packed = packed = device.zeros(2 * offsets.size, dtype)
        arguments = {"offsets": device.stored(offsets.astype(np.int64)), "packed": packed}
        arguments |= {"first": packed, "second": packed}
        choices = {"start": 0, "fields": 1, "is_packing": False}
        self._launch = over_list(
            device, [source_of("pack")], offsets.size, {**arguments, **choices}
        )

    def pack(self, *fields: Stored) -> None:
        """Queue a copy of their values into `packed`."""
        self._move(fields, self.packed, 0, True)

    def unpack(self, *fields: Stored, table: Stored | None = None, start: int = 0) -> None:
        """Queue setting them from `packed`, or from a list that lies at `start` in a table."""
        self._move(fields, table or self.packed, start, False)

    def _move(self, fields: tuple[Stored, ...], packed: Stored, start: int, packs: bool) -> None:
        self._launch.set(first=fields[0], second=fields[-1], fields=len(fields))
        self._launch.set(packed=packed, start=start, is_packing=packs)
        self._launch()
