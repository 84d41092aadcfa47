"""What `threshold` takes for a switch without --when: mean_u has moved by 4π.

In a stack, that of any one layer counts.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sgmpi.case.formulas.formula import Formula
from sgmpi.case.formulas.program import Graph
from sgmpi.model.state import State
from sgmpi.running.integrator import Integrator

SWITCH = 4 * math.pi
"""How far mean_u must move. A phase can settle up to 2π away without running."""
_FIRST_LOOK, _FEWEST_LOOKS = 32, 12


def is_slipping(moved: Any, by_half: Any) -> bool:
    """Return whether a phase is still on its way, from its moves by the end and by the middle."""
    return bool(np.any((abs(moved) > math.pi) & ((moved - by_half) * moved > 0.25 * moved**2)))


class Slips:
    """An Observer that notes how far mean_u has moved by the middle of a trial.

    It keeps all in `memory`, which a paused trial stores. Every method is collective.
    """

    has_switched = False
    """Whether it has ended the trial itself, as only `ReleasedSlips` does."""

    def __init__(self, run: Integrator, memory: dict[str, Any]) -> None:
        self._run, self._memory, self._half = run, memory, run.case.steps // 2
        self._name = "layer_mean_u" if run.case.stack else "mean_u"
        if "origin" not in memory:
            memory["origin"] = np.asarray(run.row()[self._name]).tolist()

    def condition(self) -> Formula | None:
        graph, are_far = Graph(), []
        for layer, origin in enumerate(np.ravel(self._memory["origin"]).tolist()):
            phase = graph.variable(f"{self._name}:{layer}" if self._run.case.stack else self._name)
            moved = graph.apply("abs", (graph.apply("-", (phase, graph.number(origin))),))
            are_far.append(graph.apply(">", (moved, graph.number(SWITCH))))
        # Joined in pairs, since each step lists all the names that it uses.
        while len(are_far) > 1:
            are_far = [*are_far[2:], graph.apply("or", are_far[:2])]
        return Formula("--when", "mean_u has moved by 4*pi", graph.program(are_far[0]))

    def next_step(self, step: int) -> float:
        return self._half if step <= self._half else math.inf

    def observe(self, state: State) -> bool:
        self._memory["by_half"] = np.asarray(self._moved()).tolist()
        return False

    def is_slipping(self) -> bool:
        """Return whether the phase was still on its way as the trial ended."""
        moved = self._moved()
        return is_slipping(moved, self._memory.get("by_half", moved))

    def _moved(self) -> Any:
        return self._run.row()[self._name] - self._memory["origin"]


class ReleasedSlips(Slips):
    """The rule of release 1.1, with which the searches that it stored go on.

    It looks when the phase, at its present speed, would be half way there, and at most twice as far
    ahead as it has come.
    """

    def condition(self) -> None:
        return None

    def next_step(self, step: int) -> float:
        return max(step, self._memory.get("next", 0))

    def observe(self, state: State) -> bool:
        row, memory, case, step = self._run.row(), self._memory, self._run.case, state.step
        memory["moved"] = moved = row["mean_u"] - memory["origin"]
        if step == self._half:
            memory["by_half"] = moved
        longest = min(2 * step + _FIRST_LOOK, case.steps / _FEWEST_LOOKS)
        ahead = (SWITCH - abs(moved)) / (2 * case.dt * abs(row["mean_v"]) + 1e-300)
        wanted = step + max(1, step // 32, int(min(longest, ahead)))
        memory["next"] = min(wanted, self._half if step < self._half else max(case.steps, step + 1))
        self.has_switched = abs(moved) > SWITCH
        return self.has_switched

    def _moved(self) -> float:
        return self._memory["moved"]
