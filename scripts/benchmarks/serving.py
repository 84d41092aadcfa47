"""The main function of a measuring process. It works with any release of sgmpi."""

from __future__ import annotations

import json
import sys
from collections.abc import Generator, Mapping
from contextlib import closing
from typing import Any

from sgmpi.machine.parallel import idle_barrier, world


def answer(functions: Mapping[str, Any]) -> None:
    """Call the function that the command line names, and print its result as JSON."""
    result = functions[sys.argv[1]](**json.loads(sys.argv[2]))
    _serve(result) if isinstance(result, Generator) else print(json.dumps(result))


def _serve(turns: Generator[dict, None, None]) -> None:
    """One turn for each line of input. The other ranks sleep between them."""
    comm = world()
    with closing(turns):
        while True:
            line = sys.stdin.readline() if comm.rank == 0 else None
            idle_barrier(comm)
            if not comm.bcast(line):
                return
            result = next(turns)
            if comm.rank == 0:
                print(json.dumps(result), flush=True)
