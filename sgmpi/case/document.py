"""TOML text to tables, with the cure for the slips that people make in it."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from sgmpi.case.messages import shorten
from sgmpi.errors import CaseError

_STRING_OR_COMMENT = r'''(?s:""".*?"""|\'\'\'.*?\'\'\')|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#.*'''
_PASTED = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "−": "-"}
_CURES = (
    (r"[“”‘’„]", 'Use straight quotes: "...".'),
    (r"^```", "Remove this line of Markdown."),
    (r"^\s*(;|//|%|!)", "Start a comment with #."),
    (r"^\s*[^\s=\[]*[^\s\x00-\x7f][^\s=]*\s*=", 'Put a name with such letters in quotes: "γ" = 1.'),
    (r"^\s*\w+\s*:", "Write key = value."),
    (r"=\s*$", "Give a value after the =."),
    (r"=\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*(\}|$)", "Write decimals with a point, as in 0.1."),
    (
        r"[=\[,]\s*[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?\s*([],}]|$)",
        "Put a digit on both sides of the point, as in 0.1 or 1.0.",
    ),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in lower case."),
    (r"=\s*[-+]?0\d+\s*$", "Leave out the leading zeros."),
    (r"[;,]\s*$", "Remove the separator at the end of the line."),
    (r"^\s*\[[^=]*$", "Write a table's name as [time], on a line of its own."),
    (r"^[^=]*$", "Write key = value, close the bracket before it, or start a comment with #."),
)
_QUOTE_IT = (
    'Put a formula or a word in quotes, as in u = "sin(x)", and close each bracket and quote.'
)


def parse_document(text: str) -> dict[str, Any]:
    text = _without_pasted_characters(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise CaseError(_explain(str(error), text)) from None
    except (ValueError, RecursionError):
        raise CaseError("a number is too long, or a list nested too deeply. Shorten it.") from None


def _without_pasted_characters(text: str) -> str:
    """Plain spaces and minus signs for those of web pages, but not inside the user's strings."""
    if not any(character in text for character in _PASTED):
        return text
    pattern = f"{_STRING_OR_COMMENT}|[{''.join(_PASTED)}]"
    return re.sub(pattern, lambda match: _PASTED.get(match[0], match[0]), text)


def _explain(message: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    cause, _, place = message.rpartition(" (at ")
    match = re.match(r"line (\d+)", place)
    number = min(int(match[1]), len(lines)) if match else len(lines)
    line = lines[number - 1].strip()
    return f"line {number}: cannot read `{shorten(line)}` ({shorten(cause)}). {_cure(cause, line)}"


def _cure(cause: str, line: str) -> str:
    if re.search("twice|overwrite|Duplicate|redefine|immutable", cause):
        return "Give each key and each [table] only once."
    if "\\" in line and re.search("escape|hex", cause):
        return "Write a path with / or in single quotes."
    code = re.sub(_STRING_OR_COMMENT, lambda m: "" if m[0][0] == "#" else '""', line[:1000])
    return next((cure for pattern, cure in _CURES if re.search(pattern, code)), _QUOTE_IT)
