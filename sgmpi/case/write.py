"""A case as TOML text, to store with its results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sgmpi.case.checked import Case
from sgmpi.case.conventions import recorded
from sgmpi.case.formulas.callables import placeholder
from sgmpi.case.held_arrays import HeldArray
from sgmpi.case.schema import known_keys


def callables(tables: Mapping[str, Any]) -> Iterator[tuple[str, Callable[..., Any]]]:
    """Each Python function in the tables, with its dotted key."""
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", function) for inner, function in callables(value))
        elif callable(value):
            yield key, value


def has_callables(case: Case) -> bool:
    """Whether the case holds Python functions, or did before it was stored."""
    return any(callables(case.source))


def case_to_toml(case: Case) -> str:
    """Text that runs the same case from any directory, whatever the defaults may become."""
    import tomli_w

    tables = recorded(case.source, case.domain.conventions)
    tables |= {"title": case.title, "solver": vars(case.solver)}
    output = {key: value for key, value in vars(case.output).items() if value is not None}
    output["probes"] = [point[: case.dimensions] for point in case.output.probes]
    tables["output"] = output
    if case.time.stop_when and case.time.check_every:  # Beside series_every, none means the rows.
        tables["time"] = {**tables["time"], "check_every": case.time.check_every}
    return tomli_w.dumps({key: _storable(tables[key]) for key in known_keys(()) if key in tables})


def _storable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _storable(inner) for key, inner in value.items()}
    if isinstance(value, HeldArray):
        return value.placeholder()
    return placeholder(value) if callable(value) else value
