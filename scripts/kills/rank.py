"""sgmpi's command line, with each change of phase written to a pipe: rank.py PIPE ARGUMENT ..."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from typing import Any

from sgmpi.machine.parallel import launcher_rank, start_petsc

PIPE = os.open(sys.argv[1], os.O_WRONLY)
_nested = ["opening"]


def report(phase: str) -> None:
    os.write(PIPE, f"{launcher_rank()} {os.getpid()} {phase} {time.monotonic()}\n".encode())


def watch(owner: Any, name: str, phase: str | Callable[[Any], str]) -> None:
    """A function is a phase, which may depend on its first argument."""
    function = getattr(owner, name)

    def watched(first: Any, *rest: Any, **options: Any) -> Any:
        _nested.append(phase(first) if callable(phase) else phase)
        report(_nested[-1])
        try:
            return function(first, *rest, **options)
        finally:
            _nested.pop()
            report(_nested[-1])

    setattr(owner, name, watched)


def watch_a_run() -> None:
    from sgmpi.output import writer
    from sgmpi.running.loop import Loop
    from sgmpi.running.storage import Storage

    writer._AT_ONCE = 1  # So that these short jobs commit batches of frames too.
    watch(Storage, "restore", lambda s: "resuming" if s._stored else "opening")
    watch(Storage, "_make_file", lambda s: "extending" if s._stored else "creating")
    watch(Loop, "advance", "stepping")
    watch(writer.ResultsWriter, "commit", "frames")
    watch(sys.modules[Storage.__module__], "write_checkpoint", "checkpoint")
    watch(Storage, "close", "closing")


def watch_a_study() -> None:
    from sgmpi.running.loop import Loop
    from sgmpi.studies.sweep import batches, chain, journal, ledger, pool

    # So that these short points save every trial, as long ones do.
    chain._WORTH_SAVING, chain._AT_ONCE = 0.0, sys.maxsize
    batches._FIRST_SAVING, batches._AT_ONCE = 0.0, sys.maxsize
    watch(pool.Pool, "advance", "stepping")
    watch(chain, "Checkpoint", "resuming")
    watch(Loop, "advance", "stepping")
    watch(chain, "write_checkpoint", "checkpoint")
    watch(ledger.Ledger, "add", "journal")
    watch(journal.Journal, "start", "rewriting")
    watch(ledger, "write_table", "rewriting")


def main() -> int:
    report("start-up")
    start_petsc()
    from sgmpi import cli

    (watch_a_run if sys.argv[2] == "run" else watch_a_study)()
    code = cli.main(sys.argv[2:])
    report("exiting")
    return code


if __name__ == "__main__":
    sys.exit(main())
