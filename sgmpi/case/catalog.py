"""The shipped examples, which are ordinary case files."""

from __future__ import annotations

from pathlib import Path

from sgmpi.case.messages import show, suggest
from sgmpi.errors import CaseError

_FOLDER = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def find_example(name: str) -> str | None:
    """The example that `name` means, in any letter case and with _ for -."""
    spelling = name.lower().replace("_", "-")
    return spelling if spelling in example_names() else None


def example_text(name: str) -> str:
    if (found := find_example(name)) is None:
        raise CaseError(f"there is no example {show(name)}. {suggest(name, example_names())}")
    return (_FOLDER / f"{found}.toml").read_text(encoding="utf-8")
