"""Whether dt, h and the digits of a double resolve the field, judged from a few looks at it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from sgmpi.backends.cpu.coefficients import row_start
from sgmpi.case import Array, uses
from sgmpi.case.formulas.potential import is_sine
from sgmpi.case.formulas.program import is_rough
from sgmpi.errors import CaseError
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, lane, load, magnitude, total, where_above
from sgmpi.model.equation import Model
from sgmpi.model.medium import Conductances
from sgmpi.model.operator import Weights
from sgmpi.observers.cautions.advice import rounded_down
from sgmpi.observers.observer import Stepper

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
_COARSE_PHASE, _LOST_PHASE = 2.0**26, 2.0**46
"""From here on, a double holds u only to 1e-8 and to 1/64."""

# The columns of a look. The first are sums, and the rest the greatest sizes. Pairs are for x and y.
_V1, _V2, _DU2, _DDU2, _DV2, _SUMS = 0, 1, 2, 4, 6, 8
_U, _V, _DU, _COLUMNS = 8, 9, 10, 12


class _Look(NamedTuple):
    u: Array
    v: Array
    inner: tuple[Array, Array]
    """1 at the nodes whose neighbours along x, and along y, are all true nodes."""
    inner_rows: Array
    weights: Weights
    layout: Layout
    found: Array


@inline
def _larger(a: Any, b: Any) -> Any:
    return where_above(a, b, a, b)


@inline
def _largest(values: Any, so_far: float) -> float:
    for k in range(LANES):
        so_far = max(so_far, lane(values, k))
    return so_far


@kernel
def _look(a: _Look) -> None:
    layout, found = a.layout, a.found
    for k in range(_COLUMNS):
        found[k] = 0.0
    top_u = top_v = v1 = v2 = filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at, free = j * layout.pitch + i, a.weights.free_y[j] * load(a.weights.free_x, i)
            v = free * load(a.v, at)
            top_u = _larger(free * magnitude(load(a.u, at)), top_u)
            top_v = _larger(magnitude(v), top_v)
            v1, v2 = v1 + magnitude(v), v2 + v * v
    found[_V1], found[_V2] = total(v1), total(v2)
    found[_U], found[_V] = _largest(top_u, 0.0), _largest(top_v, 0.0)
    for axis in range(1 + (layout.top > 0)):
        inner, stride = a.inner[axis], layout.layers * layout.pitch if axis else 1
        top_du = du2 = ddu2 = dv2 = filled(0.0)
        for j in range(layout.top, layout.top + layout.rows):
            row = a.inner_rows[j] if axis else 1.0
            for i in range(layout.left, layout.left + layout.columns, LANES):
                at, w = j * layout.pitch + i, row * load(inner, row_start(inner, j) + i)
                u = load(a.u, at)
                up, down = w * (load(a.u, at + stride) - u), w * (u - load(a.u, at - stride))
                dv = w * (load(a.v, at + stride) - load(a.v, at))
                top_du = _larger(_larger(magnitude(up), magnitude(down)), top_du)
                du2 += 0.5 * (up * up + down * down)
                ddu2, dv2 = ddu2 + (up - down) * (up - down), dv2 + dv * dv
        found[_DU2 + axis], found[_DDU2 + axis] = total(du2), total(ddu2)
        found[_DV2 + axis], found[_DU + axis] = total(dv2), _largest(top_du, 0.0)


class Resolution:
    """`look` needs no messages. Making one, and `gather`, are collective; the cautions then are
    the same on every rank.
    """

    def __init__(self, model: Model, scheme: Stepper) -> None:
        self._model, self._case, self._scheme = model, model.case, scheme
        self._found = np.zeros(_COLUMNS)
        along_x, along_y, rows = _inner_nodes(model)
        terms = ((along_x, along_y), rows, model.operator.weights, model.layout, self._found)
        if gauges := scheme.state.gauges:
            self._look = gauges.looking((along_x, along_y), rows, self._found)
        else:
            self._look = Task(_look, _Look(scheme.state.u, scheme.state.v, *terms))
        has_force = model.bounds.strength > 0 or bool(model.changing_strengths)
        self._wavenumber = model.bounds.wavenumber * has_force
        self._speeds = _speeds(model)
        initial = (model.case.initial.u, model.case.initial.v)
        self._is_rough = model.case.is_noisy or any(map(is_rough, initial))
        self.forget()

    def forget(self) -> None:
        self._looks: list[Array] = []
        self._peaks, self._fastest = [0.0] * _COLUMNS, 0.0

    @property
    def speed(self) -> float:
        """The greatest |v| so far."""
        return self._peaks[_V]

    def look(self) -> None:
        self._look()
        self._looks.append(self._found.copy())

    def gather(self) -> bool:
        """Take in the looks since the last call, and return whether there were any."""
        if not self._looks:
            return False
        looks, grid, self._looks = np.array(self._looks), self._model.grid, []
        if not grid.is_alone:
            for columns, op in ((np.s_[:, :_SUMS], MPI.SUM), (np.s_[:, _SUMS:], MPI.MAX)):
                grid.comm.Allreduce(MPI.IN_PLACE, part := looks[columns].copy(), op=op)
                looks[columns] = part
        for look in looks.tolist():
            if math.isfinite(sum(look)):  # A field that overflows has its own error.
                self._peaks = list(map(max, self._peaks, look))
                # The mean |v| of what moves, in which a brief spike at a focus counts little.
                self._fastest = max(self._fastest, look[_V2] / (look[_V1] or 1.0))
        return True

    def require_digits(self) -> None:
        size = self._peaks[_U]
        if size * self._wavenumber >= _LOST_PHASE:
            raise CaseError(
                f"the initial u reaches {size:.3g}, where double precision holds a phase only to "
                f"{math.ulp(size):.2g}. Take a multiple of 2*pi off it; for a plain wave, set "
                "equation.phi = 0"
            )

    def digits(self, has_moved: bool) -> str | None:
        """`has_moved` says that the run is far enough for its speeds to be typical."""
        size, move = self._peaks[_U], self.speed * self._case.dt
        is_drowned = has_moved and size > 1e6 and 0 < move < 1e6 * math.ulp(size)
        if size * self._wavenumber >= _COARSE_PHASE or is_drowned:
            return (
                f"u reaches {size:.3g}, where double precision rounds it to {math.ulp(size):.2g} "
                "in every step. The energy then drifts by more than budget_error shows. Take "
                f"{'a multiple of 2*pi' if self._wavenumber else 'a constant'} off the initial u"
            )
        if has_moved and 0 < size + move < self._scheme.smallest_field:
            return (
                f"u stays below {size + move:.2g}, where the squares in a norm underflow and the "
                "steps are not solved. Scale the problem up"
            )
        return None

    def time_step(self) -> str | None:
        dt = self._case.dt
        turns = {"the phase": self._fastest * self._wavenumber * dt}
        turns["the field's oscillation"] = self._frequency() * dt
        what = max(turns, key=turns.__getitem__)
        if turns[what] < _TURN_IN_A_STEP[self._case.scheme.time_order]:
            return None
        return (
            f"{what} turns by {turns[what]:.2g} radians in a step of {dt:.6g}, which does not "
            f"resolve it. Set time.dt = {rounded_down(dt * _GOOD_TURN / turns[what]):g} or less"
        )

    def grid(self) -> str | None:
        case, peaks, order = self._case, self._peaks, min(4, self._case.scheme.space_order)
        axes, excess = case.axes, []
        for k, speed in enumerate(self._speeds):
            turn = peaks[_DU + k] * self._wavenumber / _TURN_IN_A_CELL[order] * (speed > 0)
            matters = speed * peaks[_DU2 + k] > _SHARE * max(peaks[_V2], self._gradient())
            is_real = matters and peaks[_DU + k] > _ROUNDING * peaks[_U]
            roughness = peaks[_DDU2 + k] / peaks[_DU2 + k] if is_real else 0.0
            excess.append(max(turn, math.sqrt(roughness / _ROUGHNESS[order])))
        if self._is_rough or max(excess) < 1:
            return None
        k = excess.index(max(excess))
        cells = [
            a.cells * math.ceil(3 * min(e, 10) or 1) for a, e in zip(axes, excess, strict=True)
        ]
        return (
            f"u changes by up to {peaks[_DU + k]:.2g} from one node to the next along {'xy'[k]}, "
            f"and h = {axes[k].h:.6g} does not resolve its shape. Set domain.cells = "
            f"{cells if len(cells) > 1 else cells[0]} or more, and smooth any jump in the data"
        )

    def _gradient(self) -> float:
        return sum(speed * self._peaks[_DU2 + k] for k, speed in enumerate(self._speeds))

    def _frequency(self) -> float:
        """Of the waves that hold the kinetic energy. An explicit dt is below their limit anyway."""
        model, peaks, equation = self._model, self._peaks, self._case.equation
        if (
            self._scheme.has_stability_limit
            or self._is_rough
            or equation.sigma != 0
            or model.medium.beta.at
            or peaks[_V2] <= _SHARE * self._gradient()
            or self.speed * self._case.dt <= _ROUNDING * peaks[_U]
        ):
            return 0.0
        waves = sum(speed * peaks[_DV2 + k] for k, speed in enumerate(self._speeds)) / peaks[_V2]
        is_even = not uses(equation.phi) | uses(equation.inertia)
        is_sine_alone = [*map(is_sine, model.formulas.values())] == [True]
        plasma = model.bounds.force if is_even and is_sine_alone else 0.0
        return math.sqrt(max(0.0, waves + plasma - model.bounds.beta * model.bounds.beta / 4))


def _inner_nodes(model: Model) -> tuple[Any, Any, Any]:
    """`_Look.inner` and `inner_rows`. A mirror, or the edge of a region, would look like a bend."""
    grid, layout, weights = model.grid, model.layout, model.operator.weights
    along_x, along_y = (weights.x == grid.x.axis.h)[None] * 1.0, (weights.x > 0)[None] * 1.0
    if model.outside is not None and model.share is not None:
        inside = np.broadcast_to(model.share, layout.shape) > 0
        along_x, along_y = (
            mask * (inside & np.roll(inside, step, axis) & np.roll(inside, -step, axis))
            for mask, step, axis in ((along_x, 1, 1), (along_y, layout.layers, 0))
        )
    return along_x, along_y, (weights.y == grid.y.axis.h) * 1.0


def _speeds(model: Model) -> list[float]:
    """α/(m h²) along each axis, from the means of both. Collective."""
    grid, medium = model.grid, model.medium
    alpha, mass = medium.alpha, medium.cut(medium.mass)
    if isinstance(alpha, Conductances):
        edges = [medium.cut(alpha.along_x)[:, 1:], medium.cut(alpha.along_y)[-grid.y.size :]]
    else:
        edges = [alpha / part.axis.h**2 for part in grid.parts]
    values = [mass, *edges[: grid.dimensions]]
    if not (grid.is_alone and all(isinstance(value, float) for value in values)):
        sums = np.array([np.broadcast_to(value, grid.shape).sum() for value in values])
        grid.comm.Allreduce(MPI.IN_PLACE, sums)
        values = sums.tolist()
    return [value / values[0] for value in values[1:]]
