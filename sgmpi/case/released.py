"""What a shipped example said in an earlier release, so that runs stored from it still resume."""

from __future__ import annotations

from sgmpi.case.catalog import example_text
from sgmpi.case.checked import Case
from sgmpi.case.document import parse_document
from sgmpi.case.load import load_case

_RELEASED = {"fraunhofer": {("initial", "u"): "H*(x - 1/2)"}}
"""By example: the values that have changed since, by their table and key."""


def has_changed(case: Case) -> bool:
    """Whether it is an example that an earlier release had with other values."""
    return case.name in _RELEASED and case.origin == f"example {case.name}"


def as_released(case: Case, stored: Case) -> Case:
    """`case` with the old values of its example, where `stored` has those and no override has
    replaced the new ones. Any other difference between the two remains.
    """
    changed = _RELEASED[case.name] if has_changed(case) else {}
    old = {
        f"{table}.{key}": value
        for (table, key), value in changed.items()
        if stored.source.get(table, {}).get(key) == value
        and case.source.get(table, {}).get(key)
        == parse_document(example_text(case.name))[table][key]
    }
    return load_case(case, old) if old else case
