"""`Simulation`: a case that a program advances, looks at and changes."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sgmpi.api.starting import CaseLike, start
from sgmpi.api.watching import ObserverError, Watcher, check_observer
from sgmpi.case import Array
from sgmpi.case.formulas.callables import read_only
from sgmpi.case.measures import Reader
from sgmpi.case.schema import plain
from sgmpi.case.series import derived_value, find_series, single_series, value_in
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm

if TYPE_CHECKING:
    from sgmpi.observers.conditions.watch import Conditions
    from sgmpi.observers.measures.values import Measures
    from sgmpi.running.integrator import Integrator

_MEASURES_KEPT = 16


@dataclass(frozen=True)
class Local:
    """One rank's part of the grid. The arrays are read-only, and broadcast to its [y, x].

    In a stack they broadcast to [layer, y, x], and the part has all layers.
    """

    x: Array
    y: Array
    weights: Array
    """Σ weights·f, summed over the ranks, is the integral of f."""
    u: Array
    v: Array
    slices: tuple[slice, ...]
    """Where the part lies in a whole field."""
    layer: Array


class Simulation:
    """A case, step by step. Making one, and every method but `local`, is collective."""

    def __init__(self, case: CaseLike, *, comm: Comm | None = None, device: str = "cpu") -> None:
        comm, checked = start(case, comm)
        from sgmpi.running.devices import open_device
        from sgmpi.running.integrator import Integrator

        self._attach(Integrator(checked, comm, device=open_device(device, checked, comm)))
        self._warn(self._run.warnings)

    def _attach(self, run: Integrator) -> None:
        self._run, self._is_open = run, True
        self._stop_when = run.case.time.stop_when
        self._conditions: list[Conditions] = []
        self._watcher: Watcher | None = None
        self._agreed: BaseException | None = None
        self._measures: dict[object, Measures] = {}

    def __setattr__(self, name: str, value: object) -> None:
        is_own = type(self).__module__ != __name__ and name not in ("u", "v", "time")
        if not (name.startswith("_") or is_own):  # A program's subclass may keep things of its own.
            raise AttributeError(
                f"a Simulation's {name} cannot be assigned. Change the state with "
                "sim.set(u=..., v=...), and all else through load_case"
            )
        super().__setattr__(name, value)

    @property
    def time(self) -> float:
        return self._run.time

    def advance(
        self,
        until: float | None = None,
        *,
        every: float | None = None,
        observer: Callable[[Simulation], object] | None = None,
    ) -> None:
        """Step to the first time at or after `until`, by default the case's end.

        `observer` gets this Simulation at each multiple of `every` since the start, by default
        `output.series_every`. It ends the call by returning True, as `time.stop_when` does once.
        """
        from sgmpi.observers.conditions.watch import Conditions

        self._check_outside("advance")
        run, case = self._run, self._run.case
        check_observer(observer, every)
        steps = case.steps if until is None else (until - case.time.start) / case.dt
        if not (math.isfinite(steps) and steps > run.step - 1):
            raise CaseError(f"cannot advance from t = {self.time:.10g} to t = {until}")
        watchers = [self._watching(observer, every)] if observer else []
        if self._stop_when and not self._conditions:
            self._conditions = [Conditions([self._stop_when], run.series)]
        try:
            run.advance_to(math.ceil(steps * (1 - 1e-12) - 1e-9), [*watchers, *self._conditions])
        except ObserverError as error:
            self._agreed = error.outward
        else:
            if any(conditions.held for conditions in self._conditions):
                self._stop_when, self._conditions = None, []
            self._warn(run.cautions(has_rows=False))
            return
        raise self._agreed

    def energy(self) -> float:
        """The discrete energy, the same on every rank."""
        self._enter("energy")
        return self._run.row()["energy"]

    def measure(self, what: str | Mapping[str, Any]) -> Any:
        """A series or one of the case's measures by name, or a measure such as {"max": "abs(v)"}.

        The same on every rank.
        """
        from sgmpi.observers.measures.values import Measures

        self._enter("measure")
        run = self._run
        if isinstance(what, str):
            return _series_value(what, run)
        table = plain(what, Path(), ("measure", "given"))
        reader = Reader(run.case)
        measure = reader.measure("measure", table)
        if measure.is_derived:
            return derived_value(reader.on_the_clock(measure.formula), run.row(), run.step)
        if measure.formula.calls_python:  # It may give other values the next time.
            return run.series.measure(Measures({"": measure}, run.series.fields))[0]
        if measure not in self._measures:
            if len(self._measures) == _MEASURES_KEPT:
                self._measures.clear()
            self._measures[measure] = Measures({"": measure}, run.series.fields)
        return run.series.measure(self._measures[measure])[0]

    def gather(self, name: str) -> Array | None:
        """A copy of "u" or "v", indexed [y, x] or [layer, y, x], on rank 0; None on the others."""
        self._enter("gather")
        if name not in ("u", "v"):
            raise CaseError(f"there is no field {name!r}: choose 'u' or 'v'")
        return self._run.grid.gather(self._run.state.shown(name))

    def local(self) -> Local:
        """This rank's part. Its u and v may change with the next step: copy what you keep."""
        self._check_open()
        grid, model, state = self._run.grid, self._run.model, self._run.state
        weights, axes = np.outer(grid.y.weights, grid.x.weights), len(grid.shape)
        if model.share is not None:
            weights = weights * model.layout.nodes_of(model.share)
        x, y = (read_only(np.array(points, ndmin=axes)) for points in grid.points)
        layer = np.arange(float(model.case.layers)).reshape(-1, *[1] * (axes - 1))
        u, v = (read_only(state.shown(name)) for name in "uv")
        slices = (slice(0, model.case.layers), *grid.block)[-axes:]
        return Local(x, y, np.broadcast_to(weights, grid.shape), u, v, slices, read_only(layer))

    def set(self, u: Any = None, v: Any = None) -> None:
        """Replace u, v or both: by a formula, a function f(x, y, t), or a whole array.

        The change in energy counts as work. Dirichlet sides keep their data.
        """
        from sgmpi.running.setting import set_fields

        self._enter("set")
        set_fields(self._run, {"u": u, "v": v})

    def close(self) -> None:
        self.__exit__(None)

    def __enter__(self) -> Simulation:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object = None, *rest: object
    ) -> None:
        if self._is_open:
            self._check_outside("close")
            self._is_open = False
            self._run.__exit__(None if error and error is self._agreed else kind)

    def _watching(
        self, observer: Callable[[Simulation], object], every: float | None, seen: int = -1
    ) -> Watcher:
        """No step is observed twice, so that a call which an observer has ended can be repeated."""
        from sgmpi.output.schedule import next_multiple

        case, seen = self._run.case, self._watcher.last_step if self._watcher else seen
        interval = float(every or case.look_interval)
        self._watcher = Watcher(
            self._run.comm,
            lambda step: next_multiple(max(step, seen + 1), interval, case),
            lambda: observer(self),
        )
        self._watcher.last_step = seen
        return self._watcher

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings if self._run.comm.rank == 0 else ():
            logging.getLogger("sgmpi").warning(warning)

    def _enter(self, method: str) -> None:
        self._check_open()
        if self._watcher and self._watcher.is_inside:
            self._watcher.meet(f"called {method}")

    def _check_outside(self, method: str) -> None:
        self._check_open()
        if self._watcher and self._watcher.is_inside:
            raise CaseError(f"an observer cannot call {method}. To stop, return True")

    def _check_open(self) -> None:
        if not self._is_open:
            raise ValueError("the simulation is closed")


def _series_value(what: str, run: Integrator) -> Any:
    """Return a number, or an array over the probes or layers that `what` leaves open."""
    is_probe = what.lstrip().startswith("probe_")
    if run.case.stack and what.count(":") > is_probe:
        what = single_series(what, run.case)
        return value_in(run.row(), what)
    name, number = find_series(what, run.case)
    value = run.row()[name] if number is None else run.row()[name][number]
    return value if np.ndim(value) else float(value)


class _Borrowed(Simulation):
    """What the observer of `run` gets. It is open only while that is being called."""

    def set(self, u: Any = None, v: Any = None) -> None:
        super().set(u, v)
        if self._run.step == 0:  # The first row is still to come, and the budget starts there.
            self._run.state.budget[:] = 0.0

    def _check_open(self) -> None:
        if not (self._watcher and self._watcher.is_inside):
            raise ValueError("this simulation belongs to `run`, and only its observer may use it")


def watcher_for(
    run: Integrator, observer: Callable[[Simulation], object], every: float | None
) -> Watcher:
    """For a job. The step at which it resumes was observed before its checkpoint."""
    simulation = object.__new__(_Borrowed)
    simulation._attach(run)
    return simulation._watching(observer, every, seen=run.step or -1)
