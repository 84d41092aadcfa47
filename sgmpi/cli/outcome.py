"""What a command hands back, and laying it out as text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

STOPPED = 75
"""The exit code after an early stop, from which --resume continues."""


@dataclass(frozen=True)
class Outcome:
    """`data` is printed under --json, and `text` otherwise."""

    data: dict[str, Any]
    text: str
    exit_code: int = 0


def labelled(lines: Sequence[tuple[str, object]]) -> str:
    width = max(len(label) for label, _ in lines)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in lines)


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Cells flush right, under the first row as their heading."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)
