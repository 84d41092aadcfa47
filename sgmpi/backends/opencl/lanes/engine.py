"""The Engine of batch/code.py for a GPU.

A work-item takes a point junction, and a work-group takes a line. One launch gives every run
thousands of steps, with its conditions, and touches the device's memory only at the run's events.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from sgmpi.backends.opencl.device import Device
from sgmpi.backends.opencl.lanes.listing import Listing, most_rows
from sgmpi.backends.opencl.launch import Launch, source_of
from sgmpi.backends.opencl.physics import Physics, with_leaves
from sgmpi.backends.opencl.tracer import text_of
from sgmpi.batch.code import Band, Code
from sgmpi.case import Array
from sgmpi.jit.sine import sine_and_rough_cosine
from sgmpi.model.iteration_rule import passing_norm
from sgmpi.model.potential import Term

_WARP = 32
"""A GPU runs work-items in bundles of this size, or of twice that."""
_POINTS_IN_A_GROUP = 64
"""With such small groups, even a few thousand points reach all compute units."""
_WAVES = 16
"""With so many fillings of the device in a launch, the last and partial one hardly counts."""
_MOST_BYTES = 1 << 27
"""Of the records of a call, which cross to the device and back."""
_MOST_RUNS = 300_000
"""The host keeps about 3 kB for each run that is under way."""


class DeviceLanes:
    """An Engine. It raises a DeviceError if the device fails."""

    seconds_per_call = 0.25

    def __init__(self, code: Code, device: Device) -> None:
        self._device, rows = device, most_rows(code)
        pieces = math.ceil(rows / device.group)
        team = 1 if rows == 1 else min(device.group, _WARP * math.ceil(rows / pieces / _WARP))
        group = min(device.group, _POINTS_IN_A_GROUP) if team == 1 else team
        self._runs_in_a_group = group // team
        room = min(_MOST_BYTES, device.largest_array)
        fitting = max(1, min(_MOST_RUNS, room // (8 * code.record)))
        self.width = self.grain = min(fitting, max(1, device.items_at_once // team))
        self.capacity = min(fitting, _WAVES * self.width)

        listing = Listing(code)
        event = listing.once("event", code.event)
        functions = listing.once("start", code.start), listing.repeated("steps", code.step)
        self._records = device.zeros(0)
        arguments = {"records": self._records, "count": 0, "turns": 0}
        arguments |= {"constants": device.stored(code.constants)}
        arguments |= {"places": device.stored(np.array(listing.places, np.int32))}
        macros = {"GROUP": group, "TEAM": team, "PIECES": pieces, "SHARED": 2 * team * pieces}
        macros |= {"RECORD": code.record, "DONE": code.slots["done"].first}
        common = [_physics(code), source_of("team")]
        if solves := [step for step in code.step if step.op == "solve"]:
            band: Band = solves[0].detail
            macros |= {"NODES": solves[0].to.rows, "HAS_SEAM": int(band.has_seam)}
            macros |= {"COUPLINGS": len(band.next_nodes)}
            common.append(source_of("tridiagonal"))
        self._start, self._advance = (
            Launch(device, [*common, own, event, source_of("lanes")], 0, arguments, macros | kind)
            for own, kind in zip(functions, ({"STARTS": 1}, {"STARTS": 0}), strict=True)
        )

    def begin(self, records: Array) -> None:
        self._pass(self._start, records, 0)

    def advance(self, records: Array, steps: int) -> None:
        self._pass(self._advance, records, steps)

    def _pass(self, launch: Launch, records: Array, turns: int) -> None:
        device = self._device
        if records.size > self._records.size:
            self._records = device.zeros(records.size)
        device.write(self._records, records)
        launch.set(records=self._records, count=len(records), turns=turns)
        launch(0, math.ceil(len(records) / self._runs_in_a_group))
        device.read(self._records, records)
        device.agree(MPI.COMM_SELF)


def _physics(code: Code) -> str:
    """Return the C of the model. Its `Leaves` are the operands that code.py calls `*potential`."""
    physics, count = Physics(), len(code.potentials)
    emitter, numbers = physics.emitter, [count]

    def leaf(given: Any) -> Any:
        if isinstance(given, float):
            return physics.read(text_of(given))
        numbers.append(count + int(given))
        return physics.read(f"leaves.of[{numbers[-1]}]")

    term: Any = None
    for k, tree in reversed(list(enumerate(code.potentials))):
        strength = physics.read(f"leaves.of[{k}]")
        term = Term(strength, with_leaves(tree, float | np.ndarray, leaf), term)
    physics.add_potential(term, before="Leaves leaves")
    physics.add_noise()
    sine = emitter.traceable(sine_and_rough_cosine)
    emitter.define("sine_of_sum", lambda u, offset: sine(u, offset)[0], "u", "offset")
    names = "tolerance", "least", "least_per_d", "norm_d", "first"
    emitter.define("passing_norm", emitter.traceable(passing_norm), *names)
    return f"typedef struct {{ double of[{max(numbers) + 2}]; }} Leaves;\n{physics.source}"
