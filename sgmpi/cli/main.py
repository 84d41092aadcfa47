"""Running a command, and reporting its outcome or its error once for the whole job."""

from __future__ import annotations

import errno
import io
import json
import logging
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout, suppress
from typing import Any

from sgmpi.cli import streams
from sgmpi.cli.outcome import Outcome
from sgmpi.cli.parser import parse
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.machine.memory import PETSC_OUT_OF_MEMORY
from sgmpi.machine.parallel import (
    abort,
    ask_for_thread_level,
    is_mpi_up,
    launcher_rank,
    missing,
    prepare_environment,
)
from sgmpi.machine.stopping import Stop

_ROWS_AT_ONCE = 4096


def main(argv: Sequence[str] | None = None) -> int:
    began = time.monotonic()
    streams.fill_closed_streams()
    prepare_environment()
    ask_for_thread_level("funneled")
    arguments = list(sys.argv[1:] if argv is None else argv)
    _start_log()
    as_json = "--json" in arguments[: [*arguments, "--"].index("--")]
    stdout = streams.reserve_stdout() if as_json else sys.stdout

    def show(outcome: Outcome, is_error_told: bool = False) -> bool:
        text = _as_json(outcome.data) if as_json else outcome.text
        return streams.print_result(stdout, text, is_error_told)

    try:
        outcome = _execute(arguments, began)
        is_shown = _rank() > 0 or show(outcome)
        return outcome.exit_code or int(not is_shown)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error, show)
    finally:
        streams.drain()


def _execute(arguments: list[str], began: float) -> Outcome:
    try:
        with redirect_stdout(io.StringIO()) as help_text:
            args = parse(arguments)
    except SystemExit:  # argparse would not say that its help was lost.
        if not streams.print_result(sys.stdout, help_text.getvalue().rstrip("\n")):
            raise SystemExit(1) from None
        raise
    args.stop = Stop(getattr(args, "walltime", None), began)
    if not args.is_parallel(args) and launcher_rank() > 0:
        return Outcome({}, "")
    outcome = args.execute(args)
    args.stop.retire()
    return outcome


def _fail(error: BaseException, show: Callable[[Outcome, bool], bool]) -> int:
    """Report an error once. One that other ranks may not have met ends the whole job."""
    is_agreed = isinstance(error, SgmpiError)
    if isinstance(error, KeyboardInterrupt):
        error = SgmpiError("interrupted")
    elif isinstance(error, ModuleNotFoundError) and error.name:
        error = CaseError(missing(error.name, error))
    elif _is_out_of_memory(error):
        traceback.clear_frames(error.__traceback__)  # Their arrays may leave no room to report.
        detail = f" ({error})" if isinstance(error, MemoryError) and str(error) else ""
        error = SgmpiError(
            f"out of memory{detail}. Ask for less, or give the job more memory or more hosts; "
            "sgmpi run --dry-run says what a case needs"
        )

    def report(*_: object) -> None:
        message = str(error) if isinstance(error, SgmpiError) else repr(error)
        if isinstance(error, SgmpiError):
            logging.getLogger("sgmpi").error(message)
        else:
            traceback.print_exception(error)
        show(Outcome({"status": "failed", "message": message}, ""), True)

    if not is_agreed and _job_size() > 1:
        abort(error, report)
    if _rank() == 0:
        report()
    elif _job_size() <= 1:
        time.sleep(2)  # A launcher may end the job at the first failure, before rank 0 has spoken.
    return error.exit_code if isinstance(error, SgmpiError) else 1


def _is_out_of_memory(error: BaseException) -> bool:
    """In the words of Python and NumPy, of the system, or of PETSc."""
    return (
        isinstance(error, MemoryError)
        or getattr(error, "errno", None) == errno.ENOMEM
        or getattr(error, "ierr", None) == PETSC_OUT_OF_MEMORY
    )


def _job_size() -> int:
    """0 while MPI has not been started."""
    return sys.modules["mpi4py.MPI"].COMM_WORLD.size if is_mpi_up() else 0


def _rank() -> int:
    return sys.modules["mpi4py.MPI"].COMM_WORLD.rank if _job_size() > 1 else launcher_rank()


def _as_json(data: dict[str, Any]) -> str:
    """The rows of a table are converted some at a time, since there may be a million."""
    pieces: list[str] = []
    for name, value in data.items():
        pieces.append(f"{', ' if pieces else ''}{json.dumps(name)}: ")
        if name != "rows" or not isinstance(value, Sequence):
            pieces.append(_without_nan(value))
            continue
        starts = range(0, len(value), _ROWS_AT_ONCE)
        some = (", " * bool(k) + _without_nan(value[k : k + _ROWS_AT_ONCE])[1:-1] for k in starts)
        pieces += ["[", *some, "]"]
    return "".join(["{", *pieces, "}"])


def _without_nan(value: Any) -> str:
    """JSON has no NaN and no infinity, so reading the text back turns those into null."""
    with suppress(ValueError):
        return json.dumps(value, allow_nan=False)
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda name: None))


class _Format(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        kind = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return f"sgmpi: {kind}{record.getMessage()}"


def _start_log() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Format())
    log = logging.getLogger("sgmpi")
    log.handlers = [handler]
    log.setLevel(logging.INFO)
