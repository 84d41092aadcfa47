"""Whether dt, h and the digits of a double resolve the field, judged from a few looks at it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sgmpi.case import Case, uses
from sgmpi.case.formulas.potential import is_sine
from sgmpi.case.formulas.program import is_rough
from sgmpi.errors import CaseError
from sgmpi.model.medium import Bounds
from sgmpi.model.potential_terms import potentials_of
from sgmpi.observers.cautions.advice import rounded_down

_TURN_IN_A_STEP = {2: 0.95, 4: 2.0}
"""By the order in time: in radians, of the phase or of a wave. Errors then reach about 10%."""
_GOOD_TURN = 0.3
_TURN_IN_A_CELL = {2: 1.5, 4: 2.0}
"""By the order in space, up to 4: of the phase. A kink has the first when h is its width."""
_ROUGHNESS = {2: 0.8, 4: 2.0}
"""The same for (2 sin(k h/2))², at which a wave's frequency is off by about 3%."""
_SHARE = 0.1
"""A kinetic or gradient energy below this share of the other is a ripple that does not matter."""
_ROUNDING = 1e-9
"""A change below this share of u may be nothing but rounding."""
_COARSE_PHASE, LOST_PHASE = 2.0**26, 2.0**46
"""From here on, a double holds u only to 1e-8 and to 1/64."""

# The columns of a look. The first are sums, and the rest the greatest sizes. Pairs are for x and y.
V1, V2, DU2, DDU2, DV2, SUMS = 0, 1, 2, 4, 6, 8
U, V, DU, COLUMNS = 8, 9, 10, 12
_LARGE = 1e6
"""From here on, the rounding of u may drown its moves."""


class Traits(NamedTuple):
    """What the verdicts need to know of a run. In a batch the first three differ among runs."""

    wavenumber: Any
    plasma: Any
    """What the potential and the damping add to a wave's ω²."""
    speeds: Sequence[Any]
    """α/(m h²) along each axis."""
    is_rough: bool
    judges_waves: bool
    """Whether the frequency of the waves counts. An explicit dt is below their limit anyway."""
    smallest_field: float


def traits_of(case: Case, bounds: Bounds, scheme: Any, speeds: Sequence[Any]) -> Traits:
    equation, potentials = case.equation, potentials_of(case)
    is_changing = any("t" in uses(getattr(equation, key)) for key in potentials)
    wavenumber = bounds.wavenumber * (is_changing or bounds.strength > 0)
    is_even = not uses(equation.phi) | uses(equation.inertia)
    is_sine_alone = [*map(is_sine, potentials.values())] == [True]
    plasma = (bounds.force if is_even and is_sine_alone else 0.0) - bounds.beta * bounds.beta / 4
    has_noise = case.is_noisy or any(map(is_rough, (case.initial.u, case.initial.v)))
    is_plain = equation.sigma == 0 and "t" not in uses(equation.beta) and not has_noise
    judges_waves = is_plain and not scheme.has_stability_limit
    return Traits(wavenumber, plasma, speeds, has_noise, judges_waves, scheme.smallest_field)


class Findings(NamedTuple):
    case: Case
    peaks: Any
    """The greatest value of each column of the looks."""
    fastest: Any
    """The greatest mean |v| of what moves, in which a brief spike at a focus counts little."""
    traits: Traits

    @property
    def speed(self) -> float:
        """The greatest |v| so far."""
        return self.peaks[V]

    def is_plainly_resolved(self) -> Any:
        """Return True only if there is no caution. This takes the arrays of many 1D runs."""
        case, peaks, traits, order = (
            self.case,
            self.peaks,
            self.traits,
            self.case.scheme.space_order,
        )
        size, turn = peaks[U], _TURN_IN_A_STEP[case.scheme.time_order] / case.dt
        reach = size + peaks[V] * case.dt
        is_fine = (size <= _LARGE) & (size * traits.wavenumber < _COARSE_PHASE)
        is_fine &= (reach == 0) | (reach >= traits.smallest_field)
        is_fine &= self.fastest * traits.wavenumber < turn
        if traits.judges_waves:
            is_fine &= self._waves() <= (0.99 * turn**2 - traits.plasma) * peaks[V2]
        if not (traits.is_rough or case.domain.lattice):
            is_fine &= peaks[DU] * traits.wavenumber < 0.99 * _TURN_IN_A_CELL[min(4, order)]
            is_smooth = peaks[DDU2] <= 0.99 * _ROUGHNESS[min(4, order)] * peaks[DU2]
            is_fine &= is_smooth | (peaks[DU] <= _ROUNDING * size)
        return is_fine

    def require_digits(self) -> None:
        size = self.peaks[U]
        if size * self.traits.wavenumber >= LOST_PHASE:
            raise CaseError(
                f"the initial u reaches {size:.3g}, where double precision holds a phase only to "
                f"{math.ulp(size):.2g}. Take a multiple of 2*pi off it; for a plain wave, set "
                "equation.phi = 0"
            )

    def digits(self, has_moved: bool) -> str | None:
        """`has_moved` says that the run is far enough for its speeds to be typical."""
        size, move = self.peaks[U], self.speed * self.case.dt
        is_drowned = has_moved and size > _LARGE and 0 < move < 1e6 * math.ulp(size)
        if size * self.traits.wavenumber >= _COARSE_PHASE or is_drowned:
            offset = "a multiple of 2*pi" if self.traits.wavenumber else "a constant"
            return (
                f"u reaches {size:.3g}, where double precision rounds it to {math.ulp(size):.2g} "
                "in every step. The energy then drifts by more than budget_error shows. Take "
                f"{offset} off the initial u"
            )
        if has_moved and 0 < size + move < self.traits.smallest_field:
            return (
                f"u stays below {size + move:.2g}, where the squares in a norm underflow and the "
                "steps are not solved. Scale the problem up"
            )
        return None

    def time_step(self) -> str | None:
        dt = self.case.dt
        turns = {"the phase": self.fastest * self.traits.wavenumber * dt}
        turns["the field's oscillation"] = self._frequency() * dt
        what = max(turns, key=turns.__getitem__)
        if turns[what] < _TURN_IN_A_STEP[self.case.scheme.time_order]:
            return None
        return (
            f"{what} turns by {turns[what]:.2g} radians in a step of {dt:.6g}, which does not "
            f"resolve it. Set time.dt = {rounded_down(dt * _GOOD_TURN / turns[what]):g} or less"
        )

    def grid(self) -> str | None:
        case, peaks, order = self.case, self.peaks, min(4, self.case.scheme.space_order)
        axes, excess = case.axes, []
        for k, speed in enumerate(self.traits.speeds):
            turn = peaks[DU + k] * self.traits.wavenumber / _TURN_IN_A_CELL[order] * (speed > 0)
            matters = speed * peaks[DU2 + k] > _SHARE * max(peaks[V2], self._gradient())
            is_real = matters and peaks[DU + k] > _ROUNDING * peaks[U]
            roughness = peaks[DDU2 + k] / peaks[DU2 + k] if is_real else 0.0
            excess.append(max(turn, math.sqrt(roughness / _ROUGHNESS[order])))
        if self.traits.is_rough or max(excess) < 1:
            return None
        k = excess.index(max(excess))
        cells = [
            a.cells * math.ceil(3 * min(e, 10) or 1) for a, e in zip(axes, excess, strict=True)
        ]
        return (
            f"u changes by up to {peaks[DU + k]:.2g} from one node to the next along {'xy'[k]}, "
            f"and h = {axes[k].h:.6g} does not resolve its shape. Set domain.cells = "
            f"{cells if len(cells) > 1 else cells[0]} or more, and smooth any jump in the data"
        )

    def _gradient(self) -> float:
        return sum(speed * self.peaks[DU2 + k] for k, speed in enumerate(self.traits.speeds))

    def _frequency(self) -> float:
        """Return that of the waves that hold the kinetic energy."""
        peaks, traits = self.peaks, self.traits
        if (
            not traits.judges_waves
            or peaks[V2] <= _SHARE * self._gradient()
            or self.speed * self.case.dt <= _ROUNDING * peaks[U]
        ):
            return 0.0
        return math.sqrt(max(0.0, self._waves() / peaks[V2] + traits.plasma))

    def _waves(self) -> Any:
        return sum(speed * self.peaks[DV2 + k] for k, speed in enumerate(self.traits.speeds))
