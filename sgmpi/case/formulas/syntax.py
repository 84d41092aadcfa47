"""The grammar of formulas. The result is flat, so a long sum needs no deep recursion later."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from sgmpi.case.formulas.operations import COMPOSED, FUNCTIONS, OPERATIONS, SPELLINGS, VARIADIC
from sgmpi.case.formulas.tokens import Token, syntax_error, tokenize
from sgmpi.case.messages import nearest, shorten
from sgmpi.errors import CaseError

MAX_LENGTH = 10_000
MAX_DEPTH = 100

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_PRECEDENCE = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_PRECEDENCE |= {"^": _POWER} | dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)
_SPLIT_IT = "Move parts of it into [parameters]"
_POWER_THEN_VALUE = re.compile(r"((?:[-+] )?-?[0-9.]+|[a-z]|\([^()]*\)) (?!(?:and|or)\b)(?=[(\w])")
"""In tokens that are joined by spaces."""
_WRITTEN_AS = {
    **dict.fromkeys(("cot", "ctg", "cotan"), "1/tan(z)"),
    **dict.fromkeys(("csc", "cosec"), "1/sin(z)"),
    **dict.fromkeys(("acot", "arccot"), "atan2(1, z)"),
    **dict.fromkeys(("acoth", "arccoth"), "atanh(1/z)"),
    **dict.fromkeys(("asech", "arcsech"), "acosh(1/z)"),
    **dict.fromkeys(("sqr", "square"), "z^2, or sqrt(z) for the root"),
    "sec": "1/cos(z)",
    "cosech": "csch(z)",
    "sgn": "sign(z)",
    "log2": "log(z)/log(2)",
    "log1p": "log(1 + z)",
    "exp2": "2^z",
    "expm1": "exp(z) - 1",
    "cbrt": "sign(z)*abs(z)^(1/3)",
    "round": "floor(z + 0.5)",
    "clip": "min(max(z, low), high)",
}
"""Functions that people know from elsewhere, and what to write for them here."""


class Term(NamedTuple):
    """A "number", a "name", or an operation on earlier terms, given by their positions."""

    op: str
    arguments: tuple[int, ...] = ()
    number: float = 0.0
    name: str = ""


@lru_cache(256)
def parse(formula: str) -> tuple[Term, ...]:
    """The terms of a formula, each after those that it needs; the last is its value."""
    if len(formula) > MAX_LENGTH:
        raise CaseError(f"the formula is longer than {MAX_LENGTH:,} characters. {_SPLIT_IT}.")
    if not formula.strip():
        raise CaseError("the formula is empty. Give a number or a formula.")
    parser = _Parser(formula)
    try:
        parser.expression(_OR, 0)
    except RecursionError:
        raise CaseError(f"the formula is nested deeper than {MAX_DEPTH}. {_SPLIT_IT}.") from None
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tuple(parser.terms)


class _Parser:
    """Precedence climbing. Each method returns the position of the term that it has read."""

    def __init__(self, formula: str) -> None:
        self.formula = formula
        self.tokens = tokenize(formula)
        self.position = 0
        self.terms: list[Term] = []

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, symbol: str) -> bool:
        found = self.next.text == symbol
        self.position += found
        return found

    def emit(self, term: Term) -> int:
        self.terms.append(term)
        return len(self.terms) - 1

    def error(self, token: Token, cause: str, cure: str) -> CaseError:
        return syntax_error(self.formula, token.position, cause, cure)

    def expression(self, lowest: int, depth: int) -> int:
        if depth > MAX_DEPTH:
            raise RecursionError
        left = self.operand(lowest, depth)
        compared: int | None = None
        while (level := _PRECEDENCE.get(self.next.text, -1)) >= lowest:
            op = self.take().text
            if level == _POWER:
                right = self.expression(_SIGN, depth + 1)
            else:
                right = self.expression(level + 1, depth)
            if level == _COMPARISON and compared is not None:
                # a < b < c means a < b and b < c.
                left = self.emit(Term("and", (left, self.emit(Term(op, (compared, right))))))
            else:
                left = self.emit(Term(op, (left, right)))
            compared = right if level == _COMPARISON else None
        return left

    def operand(self, lowest: int, depth: int) -> int:
        token = self.take()
        if token.kind == "number":
            return self.emit(Term("number", number=float(token.text.lower().replace("d", "e"))))
        if token.kind == "name":
            if self.accept("("):
                return self.call(token, depth)
            self.refuse_raised_function(token)
            return self.emit(Term("name", name=token.text))
        if token.text == "(":
            inner = self.expression(_OR, depth + 1)
            self.close()
            return inner
        if token.text == "+":
            return self.expression(_SIGN, depth + 1)
        if token.text == "-":
            return self.emit(Term("negate", (self.expression(_SIGN, depth + 1),)))
        if token.text == "not" and lowest <= _NOT:
            return self.emit(Term("not", (self.expression(_NOT, depth + 1),)))
        raise self.error(token, "a value is missing", "Put a number, a name or (...) there")

    def call(self, token: Token, depth: int) -> int:
        op = self.function(token)
        arguments = [self.expression(_OR, depth + 1)]
        while self.accept(","):
            arguments.append(self.expression(_OR, depth + 1))
        self.close()
        while op in VARIADIC and len(arguments) > 2:
            arguments[-2:] = [self.emit(Term(op, tuple(arguments[-2:])))]
        arity = COMPOSED.get(op) or OPERATIONS[op].arity
        if len(arguments) != arity:
            cause = f"{token.text} takes {arity} argument{'s' * (arity > 1)}, not {len(arguments)},"
            raise self.error(token, cause, "Commas separate arguments; decimals take a point")
        return self.emit(Term(op, tuple(arguments)))

    def function(self, token: Token) -> str:
        name = token.text.rpartition(".")[2].lower()
        if name in ("sinc", "heaviside", "normal", "uniform") and "." in token.text:
            ours = "sinc(pi*z)" if name == "sinc" else f"{name}({'z' if name[0] == 'h' else 'n'})"
            raise self.error(
                token, f"{token.text} is another function than {name}", f"Write {ours}"
            )
        if name in FUNCTIONS or name in COMPOSED or name in SPELLINGS:
            return SPELLINGS.get(name, name)
        word, known = shorten(token.text), [*FUNCTIONS, *COMPOSED]
        if name in _WRITTEN_AS:
            raise self.error(token, f"unknown function {word}", f"Write {_WRITTEN_AS[name]}")
        if similar := nearest(name, known):
            hint = f"Did you mean {similar}? That is only a similar name, not the same function"
        else:
            hint = f"The functions are {', '.join(known)}"
        cure = f"{hint}. For a product, write {word}*(...)"
        raise self.error(token, f"unknown function {word}", cure)

    def refuse_raised_function(self, token: Token) -> None:
        """Explains sin^2(x), where the power stands between a function and its argument."""
        name = token.text.rpartition(".")[2].lower()
        if self.next.text != "^" or not (name in FUNCTIONS or name in SPELLINGS):
            return
        rest = " ".join(later.text for later in self.tokens[self.position + 1 :][:50])
        if not (match := _POWER_THEN_VALUE.match(rest)):
            return
        power = match[1].replace(" ", "")
        cure = f"Write {token.text}({_argument(rest[match.end() :])})^{power}"
        if power.strip("()") == "-1" and f"a{name}" in FUNCTIONS:
            cure = f"Write a{name}(...) for the inverse, or 1/{name}(...)"
        raise self.error(token, f"a power stands between {token.text} and its argument", cure)

    def close(self) -> None:
        if not self.accept(")"):
            raise self.unexpected()

    def unexpected(self) -> CaseError:
        """Explains the token that follows a complete value."""
        token, before = self.next, self.tokens[self.position - 1]
        if token.kind == "end":
            return self.error(token, "a ) is missing", "Close every bracket")
        if token.text == ")":
            return self.error(token, "a ) has no partner", "Remove it, or open the bracket")
        if token.text == ",":
            return self.error(token, "unexpected comma", "Write decimals with a point, as in 0.1")
        if token.text in ("if", "not"):
            cure = "Write where(condition, a, b), a and not b, or a != b"
        elif before.text in FUNCTIONS:
            cure = f"Write {before.text}(...)"
        elif before.kind == token.kind == "number":
            cure = "Write a number with one decimal point and no spaces"
        else:
            cure = f"For a product, write {shorten(before.text)}*{shorten(token.text)}"
        return self.error(token, "an operator is missing", cure)


def _argument(rest: str) -> str:
    """What the brackets at the start of these joined tokens hold, or else the first token."""
    match = re.match(r"\(((?:[^()]|\([^()]*\))*)\)|([^\s(]+)", rest)
    return shorten((match[1] or match[2] or "").replace(" ", "")) if match else "..."
