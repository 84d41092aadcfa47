"""Splits a formula into numbers, names and symbols, as typed or as pasted from a paper."""

from __future__ import annotations

import re
from typing import NamedTuple

from sgmpi.case.messages import show
from sgmpi.errors import CaseError

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    r"(?P<space>[\s\u200b\ufeff]+)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    rf"|(?P<name>(?:(?:np|numpy|math)\.)?{NAME})"
    rf"|(?P<raised>⁻?[{_RAISED}]+)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),≤≥≠])"
)
_PLAIN = str.maketrans("−–‐‑×·⋅∗÷", "----****/")
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_SYMBOLS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "and": "and", "or": "or", "not": "not"}
_CURES = {
    "=": "Compare with ==, and give only the right-hand side of an equation",
    "&": "Write and",
    "|": "Write or, or abs(...)",
    "~": "Write not",
    "!": "Write not",
    "%": "Write mod(a, b)",
    "√": "Write sqrt(...)",
    "[": "Use round brackets",
    "{": "Use round brackets",
    ".": 'Write * / ^ without a dot, and an array as {file = "a.npy"}',
}


class Token(NamedTuple):
    kind: str
    """One of "number", "name", "symbol" and "end"."""
    text: str
    position: int


def syntax_error(formula: str, position: int, cause: str, cure: str) -> CaseError:
    return CaseError(f"{cause} at character {position + 1} of {show(formula)}. {cure}.")


def tokenize(formula: str) -> list[Token]:
    text = formula.translate(_PLAIN)
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            cure = _CURES.get(text[position], "Use numbers, names, functions and + - * / ^")
            raise syntax_error(formula, position, f"unexpected {text[position]!r}", cure)
        kind, word = str(match.lastgroup), match.group()
        if kind == "raised":
            tokens.append(Token("symbol", "^", position))
            tokens.append(Token("number", word.translate(_LOWERED), position))
        elif word in _SYMBOLS:
            tokens.append(Token("symbol", _SYMBOLS[word], position))
        elif kind != "space":
            tokens.append(Token(kind, word, position))
        position = match.end()
    return [*tokens, Token("end", "", len(text))]
