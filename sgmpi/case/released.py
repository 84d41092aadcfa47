"""What a case meant in an earlier release, so that the runs which that stored still resume."""

from __future__ import annotations

from sgmpi.case.catalog import example_text
from sgmpi.case.checked import Case
from sgmpi.case.conventions import RELEASED, depends_on_conventions
from sgmpi.case.document import parse_document
from sgmpi.case.load import load_case

_RELEASED = {"fraunhofer": {("initial", "u"): "H*(x - 1/2)"}}
"""By example: the values that have changed since, by their table and key."""


def has_changed(case: Case) -> bool:
    """Return whether an earlier release may have understood this case in another way."""
    return bool(_released_values(case)) or depends_on_conventions(case.source)


def as_released(case: Case, stored: Case) -> Case:
    """Return `case` with the old conventions and the old values of its example, where `stored` has
    those and the user has not asked for others. Any other difference between the two remains.
    """
    old: dict[str, object] = {
        f"{table}.{key}": value
        for (table, key), value in _released_values(case).items()
        if stored.source.get(table, {}).get(key) == value
        and case.source.get(table, {}).get(key)
        == parse_document(example_text(case.name))[table][key]
    }
    is_open = not case.is_point and "conventions" not in case.source["domain"]
    if stored.domain.conventions == RELEASED and is_open:
        old["domain.conventions"] = RELEASED
    return load_case(case, old) if old else case


def _released_values(case: Case) -> dict[tuple[str, str], str]:
    return _RELEASED.get(case.name, {}) if case.origin == f"example {case.name}" else {}
