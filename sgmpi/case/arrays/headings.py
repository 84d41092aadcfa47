"""What the text above a table says about its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sgmpi.case.arrays.cells import plain_text
from sgmpi.case.arrays.variables import UNIT, axis_named

_MOST_HEADINGS = 12
_LONGEST_HEADING = 10_000
_INDEX = re.compile(r"index|idx|id|row|rows|no\.?|nr\.?|unnamed: 0|", re.IGNORECASE)


def headings_above(text: str, number: int) -> list[str]:
    """The lines before line `number`, from the nearest up, without the marks of comments."""
    lines = (line[:_LONGEST_HEADING] for line in text.split("\n", number - 1)[-2::-1])
    filled = [line for line in lines if line.strip(' \t,;|"')][:_MOST_HEADINGS]
    return [re.sub(r'^\s*"?(?:[#%!]+|//) *', "", plain_text(line)) for line in filled]


def corner_axes(cell: str) -> list[str]:
    """The axes that a cell such as "y" or "y\\x" names, that of the rows first."""
    if axis := axis_named(cell) if not re.search(r"[\\/|]\s*[xyXY]\b", cell) else None:
        return [axis]
    axes = [axis_named(part) or "" for part in re.split(r"[\\/|]", UNIT.sub("", cell[:100]))]
    return axes if sorted(axes) == ["x", "y"] else []


def is_corner(cell: str) -> bool:
    """Whether a header's first cell says that the column below it holds labels."""
    return is_index(cell) or bool(corner_axes(cell))


def is_index(name: str) -> bool:
    return bool(_INDEX.fullmatch(name.strip(' "')))


def column_names(headings: Sequence[str], separator: str, width: int, flat: bool) -> list[str]:
    """The names of `width` columns, if a heading has x among them, and in 2D y. Otherwise none."""
    wanted = ["x"] if flat else ["x", "y"]
    for heading in headings if width > len(wanted) else ():
        text = UNIT.sub("", heading).rstrip(" \t,;|")
        own = [] if separator == " " else [re.escape(separator)]
        for pattern in (*own, r"\s\s+|\t", r"[\s,;|]+"):
            names = re.split(pattern, text if pattern in own else text.strip(" \t,;|"))
            names = [name.strip(" \t\"'") for name in names]
            axes = [axis_named(name) for name in names[: width + 9]]
            if pattern not in own and axes[: len(wanted)] == wanted and width == len(wanted) + 1:
                # The name of the values may have spaces in it.
                names, axes = [*names[: width - 1], " ".join(names[width - 1 :])], axes[:width]
            if len(names) != width or any(axes.count(axis) != 1 for axis in wanted):
                continue
            # In a sentence, such as "y by x", the two do not stand side by side.
            if flat or pattern in own or abs(axes.index("x") - axes.index("y")) == 1:
                return names
    return []
