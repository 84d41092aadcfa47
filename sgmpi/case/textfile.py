"""Reading text as editors and spreadsheets save it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from sgmpi.errors import CaseError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unreadable(error: OSError) -> CaseError:
    cause = "no such file" if isinstance(error, FileNotFoundError) else error.strerror or error
    return CaseError(f"cannot read it: {cause}. Check the path and its permissions.")


def read_text(path: Path, megabytes: int, cure_for_size: str) -> str:
    """The text of a file, with every kind of line end as a line feed."""
    limit = megabytes * 10**6
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise unreadable(error) from None
    if len(data) > limit:
        raise CaseError(f"the file is larger than {megabytes} MB. {cure_for_size}")
    # Joined files carry a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = _decode(data).replace("\ufeff", "").rstrip("\x1a")
    if re.search("[\0-\x08]", text):
        raise CaseError("this is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise CaseError(f"its {encoding.upper()} is damaged. Save it as UTF-8.") from None
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
