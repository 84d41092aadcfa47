"""What a run should say when it does not resolve its own solution: each thing once, with its cure.

It looks at the state at a few steps, which depend on the case alone, and changes nothing.
"""

from __future__ import annotations

from collections.abc import Callable

from sgmpi.model.equation import Model
from sgmpi.model.state import State
from sgmpi.observers.cautions.aliasing import BURST, Aliasing, may_alias
from sgmpi.observers.cautions.pulses import short_pulse
from sgmpi.observers.cautions.resolution import Resolution
from sgmpi.observers.cautions.seams import torn_seam
from sgmpi.observers.observer import Stepper

LOOKS, _BURSTS = 6, 24
"""In a run. A look costs a short junction about as much as 50 steps, and a large grid as one."""
LEAST_GAP = 24
"""In steps. Gaps grow from this by GROWTH, since a transient is mostly at the start."""
GROWTH = 5
GOLDEN = 0.6180339887498949
"""Gaps vary by its multiples, so that the looks meet a periodic drive at all phases."""


class Cautions:
    """An Observer. Every method is collective, and gives the same on every rank."""

    def __init__(self, model: Model, scheme: Stepper) -> None:
        self._model, self._state = model, scheme.state
        self._resolution = Resolution(model, scheme)
        self._aliasing = Aliasing(model, scheme.state) if may_alias(model) else None

    def start(self, is_whole: bool = False) -> None:
        """Forget all that came before the present state, and refuse one that cannot be stepped.

        `is_whole` says that steps on these very axes led to the state. A steep kink that sits where
        an axis closes is then no tear.
        """
        model, state, resolution = self._model, self._state, self._resolution
        self._first = self._looked = self._searched = state.step
        self._said: set[str] = set()
        self._looks, self._bursts = (
            _Gaps(state.step, model.case.steps, n) for n in (LOOKS, _BURSTS)
        )
        if self._aliasing:
            self._aliasing.forget()
        resolution.forget()
        resolution.look()
        resolution.gather()
        self._is_judged, self._torn = False, None
        if state.step == 0:
            resolution.findings.require_digits()
            self._torn = None if is_whole else torn_seam(model, state)

    def next_step(self, step: int) -> float:
        look = self._looks.first_from(max(step, self._looked + 1))
        if self._aliasing is None:
            return look
        return min(look, max(step, self._bursts.first_from(step - BURST + 1)))

    def observe(self, state: State) -> None:
        step = state.step
        if self._looks.first_from(step) == step > self._looked:
            self._look()
        if self._aliasing and self._bursts.first_from(step - BURST + 1) <= step:
            self._aliasing.sample()

    def take(self, has_rows: bool) -> list[str]:
        """Those that are new. `has_rows` says that the series is kept, at the case's interval."""
        case, step, resolution = self._model.case, self._state.step, self._resolution
        is_over = self._looked < case.steps <= step
        if is_over or step >= self._looked + LEAST_GAP:
            self._look()
        checks: dict[str, Callable[[], str | None]] = {"seam": lambda: self._torn}
        if self._searched < max(step, case.steps):  # A program may go on past the end.
            span = self._searched, case.steps if step <= case.steps else 2 * step
            self._searched = span[1]
            checks["pulse"] = lambda: short_pulse(case, *span)
        if resolution.gather() or not self._is_judged:
            self._is_judged, findings = True, resolution.findings
            checks["digits"] = lambda: findings.digits(self._looked > self._first)
            if not self._torn:  # The waves from a tear are too short for any h and dt.
                checks |= {} if case.domain.lattice else {"h": findings.grid}
                checks["dt"] = findings.time_step
            if has_rows and (aliasing := self._aliasing):
                checks["rows"] = lambda: aliasing.caution(findings.speed)
        found = {kind: check() for kind, check in checks.items() if kind not in self._said}
        self._said |= {kind for kind, caution in found.items() if caution}
        return [caution for caution in found.values() if caution]

    def _look(self) -> None:
        self._looked = self._state.step
        self._resolution.look()


class _Gaps:
    """Steps from `first` on, whose gaps grow until `count` of them span a run of so many `steps`,
    or all that has gone by.
    """

    def __init__(self, first: int, steps: int, count: int) -> None:
        self._first, self._steps, self._count = first, steps, count
        self._next, self._taken = first, 0

    def first_from(self, step: int) -> int:
        """`step` must not go back past one that was returned."""
        while self._next < step:
            self._taken += 1
            gone = self._next - self._first
            gap = max(LEAST_GAP, min(GROWTH * gone, max(self._steps, gone) / self._count))
            self._next += round(gap * (0.75 + self._taken * GOLDEN % 1 / 2))
        return self._next
