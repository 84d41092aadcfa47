"""What `sweep` or `threshold` has saved in the folder `OUT.csv.state`, format version 1.

`journal.jsonl` has a header line and then an Entry on each line. `point-P-step-S.h5` is a
checkpoint. A checkpoint is whole before an entry names it, and is removed only after a later entry
is on the disk, so a kill at any moment leaves a state from which to go on. The runs of a batch are
small and many, so their entries hold their state themselves.
"""

from __future__ import annotations

import base64
import json
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import CaseError, OutputError
from sgmpi.output.claim import journal_path
from sgmpi.output.files import failing_as, write_text
from sgmpi.studies.table import Row

FORMAT, VERSION = "sgmpi-sweep", 1
_OPTIONAL = ("progress", "clock", "state")


@dataclass(frozen=True)
class Entry:
    """A point that has ended, or, without `results`, one that was stopped on its way."""

    point: int
    results: Row | None = None
    step: int | None = None
    """That of its checkpoint, if it has one."""
    mean_u: float | None = None
    """At the start of the average, if a stopped point had come that far."""
    progress: dict[str, Any] | None = None
    """What else a stopped point needs in order to go on."""
    clock: float | None = None
    """When it ended, under --keep-time."""
    state: dict[str, Any] | None = None
    """From a batch, in place of a checkpoint: the "fields" to carry on, or a stopped run."""

    def line(self) -> str:
        fields = {k: v for k, v in vars(self).items() if v is not None or k not in _OPTIONAL}
        if self.state:
            fields["checksum"] = _checksum(self.state)
        return f"{json.dumps(fields)}\n"


def packed(values: Array) -> str:
    """Return the numbers as text that keeps all their bits."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def unpacked(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f8")


def packed_fields(fields: Mapping[str, Array]) -> dict[str, str]:
    return {name: packed(values) for name, values in fields.items()}


def unpacked_fields(texts: Mapping[str, str]) -> dict[str, Array]:
    return {name: unpacked(text) for name, text in texts.items()}


def _checksum(state: Any) -> int:
    return zlib.crc32(json.dumps(state).encode())


class Journal:
    """Any rank may ask for a path. Only rank 0 reads and writes."""

    def __init__(self, table: Path) -> None:
        self.path = journal_path(table)
        self.folder = self.path.parent

    def checkpoint(self, entry: Entry) -> Path:
        return self.folder / f"point-{entry.point}-step-{entry.step}.h5"

    def header(self) -> dict[str, Any]:
        try:
            header: Any = next(self._objects(), {})
            if header["format"] != FORMAT:
                raise self.damage()
            if (version := header["format_version"]) <= VERSION:
                return header
        except (LookupError, TypeError):
            raise self.damage() from None
        raise CaseError(f"{self.path} has format version {version}, and needs a newer sgmpi")

    def entries(self) -> Iterator[Entry]:
        try:
            for fields in islice(self._objects(), 1, None):
                if "state" in fields and fields.pop("checksum") != _checksum(fields["state"]):
                    raise self.damage()
                yield Entry(**fields)
        except (AttributeError, LookupError, TypeError):
            raise self.damage() from None

    def _objects(self) -> Iterator[Any]:
        with failing_as(CaseError, self.path, "read"), self.path.open("rb") as lines:
            try:
                # What follows the last newline is a line that a kill cut short.
                yield from (json.loads(line) for line in lines if line.endswith(b"\n"))
            except (RecursionError, ValueError):
                raise self.damage() from None

    def damage(self) -> CaseError:
        return CaseError(f"{self.path} is damaged. Restore a copy, or start anew with --overwrite")

    def start(self, header: dict[str, Any], entries: Iterable[Entry], kept: set[Path]) -> None:
        """Replace the journal, and remove all checkpoints but those `kept`."""
        first = json.dumps({"format": FORMAT, "format_version": VERSION, **header})
        with failing_as(CaseError, self.folder):
            self.folder.mkdir(exist_ok=True)
        write_text(self.path, chain([f"{first}\n"], map(Entry.line, entries)))
        self.remove(set(self.folder.glob("point-*-step-*.h5*")) - kept)

    def append(self, entries: Iterable[Entry]) -> None:
        with failing_as(OutputError, self.path), self.path.open("a", encoding="utf-8") as file:
            file.writelines(map(Entry.line, entries))
            file.flush()
            os.fsync(file.fileno())

    def remove(self, checkpoints: Iterable[Path]) -> None:
        for path in checkpoints:
            with failing_as(OutputError, path, "remove"):
                path.unlink(missing_ok=True)
