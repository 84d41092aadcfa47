"""The points of a sweep or of a threshold study: where each row of its table lies."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgmpi.case import Array
from sgmpi.case.messages import shorten
from sgmpi.errors import CaseError
from sgmpi.plots.style import literal
from sgmpi.plots.table import StudyTable

MOST_CURVES = 10


@dataclass(frozen=True)
class Coordinate:
    """Each row's place along an axis. Values that are text count 0, 1, ... and have `ticks`."""

    name: str
    places: Array
    ticks: list[str] | None

    @classmethod
    def of(cls, table: StudyTable, name: str) -> Coordinate:
        if table.is_numeric(name):
            return cls(name, table.numbers(name, above=-np.inf), None)
        order = {text: place for place, text in enumerate(dict.fromkeys(table.texts(name)))}
        return cls(name, np.array([order[text] for text in table.texts(name)], float), list(order))

    @property
    def count(self) -> int:
        return np.unique(self.places).size

    def describe(self, row: int) -> str:
        place = self.places[row]
        value = shorten(self.ticks[int(place)]) if self.ticks else format(place, ".10g")
        return f"{self.name} = {value}"

    def label(self, axis: Any) -> None:
        axis.set_label_text(literal(self.name))
        if self.ticks:
            axis.set_ticks(range(len(self.ticks)), [literal(shorten(t)) for t in self.ticks])


@dataclass(frozen=True)
class StudyPoints:
    """`directions` holds up or down for each row."""

    varied: list[Coordinate]
    directions: NDArray[np.str_]

    @classmethod
    def of(cls, table: StudyTable, names: list[str], directions: list[str]) -> StudyPoints:
        """Keeps the names with several values. Failing those, the last, or the row's number."""
        varied = [Coordinate.of(table, name) for name in names or ["point"]]
        return cls([name for name in varied if name.count > 1] or varied[-1:], np.array(directions))

    def at(self, rows: list[int]) -> StudyPoints:
        varied = [replace(name, places=name.places[rows]) for name in self.varied]
        return StudyPoints(varied, self.directions[rows])


@dataclass(frozen=True)
class Quantity:
    """What a chart shows at each point, with NaN where there is nothing."""

    name: str
    label: str
    values: Array
    bars: tuple[Array, Array] | None = None
    """The lower and upper ends of error bars."""
    note: str = ""
    """What the values and the bars are, for the legend."""
    marks: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    """Points to mark at the foot of the chart, by their name in the legend."""


def families(names: list[Coordinate], rows: Any) -> dict[str, list[int]]:
    """The rows, in groups that agree in these names, under a description of each."""
    groups: dict[str, list[int]] = {}
    for row in sorted(rows, key=lambda row: [name.places[row] for name in names]):
        groups.setdefault(", ".join(name.describe(row) for name in names), []).append(row)
    if len(groups) > MOST_CURVES:
        raise CaseError(
            f"{' and '.join(name.name for name in names)} would give {len(groups)} curves, "
            f"and a chart holds {MOST_CURVES}. Plot a table with only some of the rows"
        )
    return groups
