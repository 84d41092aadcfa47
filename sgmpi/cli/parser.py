"""The command line's grammar."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from sgmpi.cli import (
    branch,
    converge,
    examples,
    export,
    info,
    plot,
    run,
    scale,
    spectrum,
    static,
    sweep,
    threshold,
    verify,
)
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, labelled
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import launcher_rank

_COMMANDS = (
    *(run, examples, verify, info, plot, converge, scale),
    *(sweep, threshold, static, branch, spectrum, export),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise CaseError(f"{message} (see {self.prog} --help)")

    def print_help(self, file: Any = None) -> None:
        if launcher_rank() == 0:
            super().print_help(file)


def parse(arguments: list[str]) -> Args:
    """`petsc` holds what follows `--`."""
    split = [*arguments, "--"].index("--")
    parser = _Parser(
        prog="sgmpi",
        description="Solve the 2D sine-Gordon equation. Without arguments: run ring.",
        epilog="example:\n  mpiexec -n 4 python -m sgmpi run ring -o ring.h5",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="name the libraries and the devices")
    parser.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in _COMMANDS:
        command.add_parser(commands)
    ours = arguments[:split]
    for argument in ours:
        # argparse would read -options_left as -o ptions_left.
        if re.fullmatch(r"-[a-z]+(_[a-z]+)+", argument):
            raise CaseError(f"{argument} looks like an option for PETSc. Put those last, after --")
    args = parser.parse_args(["run", "ring", *ours] if set(ours) <= {"--json"} else ours)
    args.petsc = arguments[split + 1 :]
    if args.version:
        args.execute, args.is_parallel = _version, lambda args: True
    return args


def _version(args: Args) -> Outcome:
    from sgmpi.machine.libraries import versions
    from sgmpi.machine.parallel import start_petsc

    start_petsc()
    found = versions()
    names = {"mpi": "MPI", "petsc": "PETSc", "hdf5": "HDF5"}
    lines = [(names.get(key, key), value) for key, value in found.items()]
    try:
        from sgmpi.backends.opencl.choosing import descriptions
    except ImportError:
        devices, otherwise = [], "none, since pyopencl is not installed"
    else:
        devices, otherwise = descriptions(), "none"
    lines += [("device", device) for device in devices or [otherwise]]
    return Outcome({**found, "devices": devices}, labelled(lines))
