"""The points of a sweep, or of a search for thresholds, by number.

A chain is a run of points that carry their state on. Each repeat has a number of its own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product
from typing import Any

from sgmpi.case import Case, load_case
from sgmpi.case.formulas.random_fields import key_of
from sgmpi.case.messages import show
from sgmpi.errors import CaseError
from sgmpi.output.claim import Target
from sgmpi.running.devices import Device
from sgmpi.studies.sweep import line
from sgmpi.studies.sweep.search import Search
from sgmpi.studies.sweep.vary import MOST_POINTS, Varied

_BRACKET = ("holds_at", "switches_at", "runs", "status", "message")
_MOST_KEPT = 2000
SEED = "equation.seed"


@dataclass(frozen=True)
class Plan:
    """The last varied name changes fastest, and each chain is followed by its repeats."""

    case: Case
    varied: tuple[Varied, ...]
    carry: bool = False
    and_back: bool = False
    average_from: str | None = None
    """A number or a formula of the parameters."""
    repeat: int | None = None
    keep_time: bool = False
    search: Search | None = None
    """With one, each point is a chain by itself, and `carry` acts between its trials."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The overrides of [initial] that `case` already has. A varied key does not displace them."""
    is_released: bool = False
    """Whether it continues a journal of release 1.1, which tested conditions only at the rows."""
    spectrum: str | None = None
    """The series whose line each point reports."""
    keep_runs: Target | None = None
    """The folder in which each run is saved. Such runs go one by one."""
    batch: int | None = None
    """The most runs that a rank steps together. With 1, each runs by itself."""
    device: Device | None = None
    """This rank's GPU, or None for the CPU. It is no part of what a journal records."""
    _kept: dict[int, Case] = field(default_factory=dict, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        keys = [varied.key for varied in self.varied]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise CaseError(f"{repeated[0]} is varied twice. Give all its values in one --vary")
        if self.search and self.search.varied.key in keys:
            name, flag = self.search.varied.name, self.search.flag
            raise CaseError(f"{name} is in both {flag} and --vary. Drop one")
        if self.is_static and (self.carry or self.keep_time):
            raise CaseError(
                "--static always carries its state along, and has no clock. "
                "Leave out --carry and --keep-time"
            )
        if not (self.search or keys or self.repeat):
            raise CaseError("a sweep needs --vary or --repeat, as in --vary gamma=0:1:0.1")
        if self.carry and not (self.search or keys):
            raise CaseError("--carry walks the last --vary, and there is none")
        if self.and_back and not self.carry:
            raise CaseError("--and-back needs --carry, or the way back would repeat the way up")
        if self.keep_time and not self.carry:
            raise CaseError("--keep-time needs --carry, or no run goes on from another")
        if self.spectrum is not None:
            line.series_to_sample(self.spectrum, self.case)
        if self.points > MOST_POINTS:
            raise CaseError(
                f"the sweep has {self.points:,} points, and the limit is {MOST_POINTS:,}. "
                "Give fewer values"
            )

    @cached_property
    def points(self) -> int:
        values = math.prod(len(varied.values) for varied in self.varied)
        return values * (1 + self.and_back) * (self.repeat or 1)

    @cached_property
    def chain_length(self) -> int:
        is_walked = self.carry and not self.search
        return len(self.varied[-1].values) * (1 + self.and_back) if is_walked else 1

    @property
    def is_static(self) -> bool:
        return bool(self.search and self.search.is_static)

    def check_device(self, name: str) -> None:
        """Refuse a value of --device that cannot make this study."""
        if self.is_static and name != "cpu":
            raise CaseError("--static takes no time steps, and runs on no GPU. Use --device cpu")

    @property
    def walked(self) -> Varied:
        """The name that changes from one run to the next, as `carry` takes the state on."""
        return self.search.varied if self.search else self.varied[-1]

    @cached_property
    def figures(self) -> list[str]:
        """The columns of a sweep that only some cases have."""
        cases = [self.case]
        for varied in self.varied:
            if varied.key.startswith(("boundary.", "measure.", "time.stop_when")):
                for value in varied.values[:_MOST_KEPT]:
                    with suppress(CaseError):  # The survey names the point.
                        cases.append(load_case(self.case, {varied.key: value}))
        measures = dict.fromkeys(name for case in cases for name in case.measures)
        may_stop = any(case.time.stop_when for case in cases)
        has_window = may_stop and not (self.is_released or self.search)
        if has_window and "averaged_from" in measures:
            raise CaseError(
                "measure.averaged_from: a sweep with time.stop_when has a column of this name. "
                "Choose another"
            )
        if self.spectrum and (taken := [name for name in line.COLUMNS if name in measures]):
            raise CaseError(
                f"measure.{taken[0]}: --spectrum has a column of this name. Choose another"
            )
        return [
            *measures,
            *line.COLUMNS * bool(self.spectrum),
            *["load_power"] * any(case.loads for case in cases),
            *["stop_time"] * may_stop,
            *["averaged_from"] * has_window,
        ]

    @cached_property
    def results(self) -> tuple[str, ...]:
        if self.search:
            return _BRACKET
        means = "mean_v", "energy", "mean_u", *self.layer_columns
        return "status", *means, *self.figures, "noise_seed", "message"

    @cached_property
    def layer_columns(self) -> list[str]:
        """The voltages of a stack's layers, as many as the tallest point has."""
        counting = [v for v in self.varied if {"stack", "stack.layers"} & v.keys_in(self.case)]
        most = 0 if counting or not self.case.stack else self.case.layers
        for values in islice(product(*(v.values for v in counting)), _MOST_KEPT * bool(counting)):
            with suppress(CaseError):  # The survey names the point.
                overrides = {v.key: value for v, value in zip(counting, values, strict=True)}
                most = max(most, load_case(self.case, overrides).layers)
        return [f"mean_v:{layer}" for layer in range(most)]

    @cached_property
    def names(self) -> list[str]:
        """The columns of the varied names, and last of the one to find, if there is one.

        One that is taken gives way to its dotted key.
        """
        taken = ("point", "direction", *["repeat"] * bool(self.repeat), *self.results)
        listed = (*self.varied, *([self.search.varied] if self.search else []))
        return [varied.key if varied.name in taken else varied.name for varied in listed]

    @cached_property
    def columns(self) -> list[str]:
        more = [] if self.search else [*["repeat"] * bool(self.repeat), "direction"]
        return ["point", *self.names, *more, *self.results]

    def chain_of(self, point: int) -> range:
        first = point - point % self.chain_length
        return range(first, first + self.chain_length)

    def numbers(self, point: Any) -> tuple[Any, Any]:
        """As the table has them: the point that its repeats share, and the repeat.

        This and the next two methods take an array of points as well.
        """
        chain, place = divmod(point, self.chain_length)
        chain, repeat = divmod(chain, self.repeat or 1)
        return chain * self.chain_length + place, repeat

    def places(self, point: Any) -> list[Any]:
        """Return where the point's value stands among those of each varied name."""
        rest, places = self.numbers(point)[0], list[Any]()
        for varied in reversed(self.varied):
            count = len(varied.values)
            rest, place = divmod(rest, count * (1 + (self.and_back and not places)))
            places.insert(0, place - (place >= count) * (2 * place + 1 - 2 * count))
        return places

    def goes_down(self, point: Any) -> Any:
        walk = self.varied[-1].values if self.chain_length > 1 else (0,)
        ends = walk[0], walk[-1]
        falls = all(isinstance(end, int | float) for end in ends) and ends[1] < ends[0]
        return falls != (point % self.chain_length >= len(walk))

    def values(self, point: int) -> list[Any]:
        return [v.values[place] for v, place in zip(self.varied, self.places(point), strict=True)]

    def describe(self, point: int) -> str:
        number, repeat = self.numbers(point)
        pairs = zip(self.names, self.values(point), strict=False)
        parts = [f"{name} = {show(value)}" for name, value in pairs]
        parts += [f"repeat {repeat}"] * bool(self.repeat)
        return f"point {number}" + f" ({', '.join(parts)})" * bool(parts)

    def keep(self, point: int, case: Case) -> None:
        """For one later `case_of`: to build a case takes as long as 1,000 steps of a junction."""
        if len(self._kept) < _MOST_KEPT and not self.search:
            self._kept[point] = case

    def case_of(self, point: int, value: float | str | None = None, trial: int = 0) -> Case:
        """`value` is for the name to find, by default its first end. `trial` renews the noise."""
        if point in self._kept:
            return self._kept.pop(point)
        number, repeat = self.numbers(point)
        overrides = self._overrides(point, value)
        if repeat:
            seed = self.given_case(point, value).equation.seed if self._reads_seed else 0
            overrides[SEED] = self.seed_of_repeat(seed, repeat)
        case = load_case(self.case, overrides)
        if self.is_released:
            case = replace(case, time=replace(case.time, check_every=None))
        seed = key_of(case.equation.seed, number, *[trial] * bool(trial))
        return replace(case, equation=replace(case.equation, seed=seed))

    def given_case(self, point: int, value: float | str | None = None) -> Case:
        """Return the point's case with the seed that the user gave."""
        return load_case(self.case, self._overrides(point, value))

    def seed_of_repeat(self, seed: int, repeat: int) -> int:
        """Return the seed of the random fields, which the points of one repeat share."""
        if not repeat:
            return seed
        return key_of(seed if self._reads_seed else self._written_seed, "repeat", repeat)

    @cached_property
    def _written_seed(self) -> Any:
        return self.case.source.get("equation", {}).get("seed", 0)

    @cached_property
    def _reads_seed(self) -> bool:
        """Whether the seed may differ from point to point."""
        return isinstance(self._written_seed, str) or SEED in self._overrides(0, None)

    def _overrides(self, point: int, value: float | str | None) -> dict[str, Any]:
        keys = (varied.key for varied in self.varied)
        overrides = {**self.settings, **dict(zip(keys, self.values(point), strict=True))}
        if self.search:
            found = self.search.varied
            overrides[found.key] = found.values[0] if value is None else value
        return overrides

    def first_averaged_step(self, case: Case) -> int:
        """The step nearest to --average-from, which is never the last."""
        if self.average_from is None:
            return case.steps // 2
        try:
            # A frame's time has the same rules: a formula of constants, and not before the start.
            (time,) = load_case(case, {"output.times": [self.average_from]}).output.times or ()
        except CaseError as error:
            cause = str(error).partition("output.times: ")[2] or error
            raise CaseError(f"--average-from: {cause}") from None
        if time >= case.end - 1e-12 * abs(case.end):
            raise CaseError(
                f"--average-from {time:.10g} is not before time.end = {case.end:.10g}. "
                "Lower it, or raise time.end"
            )
        return min(round((time - case.time.start) / case.dt), case.steps - 1)


def starting_at(case: Case, clock: float | None) -> Case:
    """The same steps, from another time on."""
    if clock is None:
        return case
    time = case.time
    return replace(case, time=replace(time, start=clock, end=time.end - time.start + clock))
