"""Running a command, and reporting its outcome or its error once for the whole job."""

from __future__ import annotations

import json
import logging
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TextIO

from sgmpi.cli.outcome import Outcome
from sgmpi.cli.parser import parse
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.machine.parallel import StuckError, abort, launcher_rank, missing, prepare_environment
from sgmpi.machine.stopping import Stop


def main(argv: Sequence[str] | None = None) -> int:
    began = time.monotonic()
    prepare_environment()
    arguments = list(sys.argv[1:] if argv is None else argv)
    _start_log()
    as_json = "--json" in arguments[: [*arguments, "--"].index("--")]
    stdout = _reserve_stdout() if as_json else sys.stdout

    def show(outcome: Outcome) -> None:
        _print(stdout, json.dumps(_plain(outcome.data)) if as_json else outcome.text)

    try:
        outcome = _execute(arguments, began)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error, show)
    if _rank() == 0:
        show(outcome)
    return outcome.exit_code


def _execute(arguments: list[str], began: float) -> Outcome:
    args = parse(arguments)
    args.stop = Stop(getattr(args, "walltime", None), began)
    if not args.is_parallel(args) and launcher_rank() > 0:
        return Outcome({}, "")
    outcome = args.execute(args)
    args.stop.retire()
    return outcome


def _fail(error: BaseException, show: Callable[[Outcome], None]) -> int:
    """Report an error once. One that other ranks may not have met ends the whole job."""
    is_agreed = isinstance(error, SgmpiError)
    if isinstance(error, KeyboardInterrupt):
        error = SgmpiError("interrupted")
    elif isinstance(error, ModuleNotFoundError) and error.name:
        error = CaseError(missing(error.name, error))

    def report(*_: object) -> None:
        message = str(error) if isinstance(error, SgmpiError) else repr(error)
        if isinstance(error, SgmpiError):
            logging.getLogger("sgmpi").error(message)
        else:
            traceback.print_exception(error)
        show(Outcome({"status": "failed", "message": message}, ""))

    if isinstance(error, StuckError) or (not is_agreed and _job_size() > 1):
        abort(error, report)
    if _rank() == 0:
        report()
    elif _job_size() <= 1:
        time.sleep(2)  # A launcher may end the job at the first failure, before rank 0 has spoken.
    return error.exit_code if isinstance(error, SgmpiError) else 1


def _job_size() -> int:
    """0 while MPI has not been started."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD.size if mpi and mpi.Is_initialized() else 0


def _rank() -> int:
    return sys.modules["mpi4py.MPI"].COMM_WORLD.rank if _job_size() > 1 else launcher_rank()


def _reserve_stdout() -> TextIO:
    """Send whatever else is printed, by PETSc too, to stderr."""
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved


def _print(stdout: TextIO, text: str) -> None:
    try:
        if text:
            encoding = stdout.encoding or "utf-8"
            print(
                text.encode(encoding, "backslashreplace").decode(encoding), file=stdout, flush=True
            )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stdout.fileno())


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity: they become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and value - value != 0 else value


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
