"""Printing to a stdout and a stderr that may be closed, full, or without a reader."""

from __future__ import annotations

import logging
import os
import sys
from typing import TextIO

_log = logging.getLogger("sgmpi")
_PIECE = 1 << 20
"""So many characters are encoded together. A long table is not copied whole."""


def fill_closed_streams() -> None:
    """Otherwise the next file to be opened takes such a number, and gets what PETSc prints."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDONLY)  # It takes the lowest number, and refuses writes.
            mode = "w" if descriptor else "r"
            setattr(sys, name, os.fdopen(descriptor, mode, closefd=False))


def reserve_stdout() -> TextIO:
    """The real stdout. Whatever else is printed from now on, by PETSc too, goes to stderr."""
    _write(sys.stdout, "")
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved


def print_result(stdout: TextIO, text: str, is_error_told: bool = False) -> bool:
    """Returns False if the text was lost, unless its reader left, as `head` does."""
    error = _write(stdout, text, "\n") if text else None
    has_left = isinstance(error, BrokenPipeError)
    if error and not is_error_told:
        level = logging.WARNING if has_left else logging.ERROR
        _log.log(level, f"cannot write the result to stdout: {error.strerror}")
    return error is None or has_left


def drain() -> None:
    """Python flushes both streams as it exits, and changes the exit code if that fails."""
    for stream in (sys.stdout, sys.stderr):
        _write(stream, "")


def _write(stream: TextIO, *texts: str) -> OSError | None:
    encoding = stream.encoding or "utf-8"
    try:
        for piece in (text[k : k + _PIECE] for text in texts for k in range(0, len(text), _PIECE)):
            stream.write(piece.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # The stream keeps the text, and would fail again at every flush.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None
