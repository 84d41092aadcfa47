"""Options that several commands share, and what they stand for."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, start_petsc, together, world
from sgmpi.machine.stopping import parse_duration

if TYPE_CHECKING:
    from sgmpi.case import Case
    from sgmpi.output.claim import Target

T = TypeVar("T")
Args = argparse.Namespace
Parser = argparse.ArgumentParser


def add_command(
    commands: Any,
    name: str,
    summary: str,
    example: str,
    execute: Callable[[Args], object],
    parallel: bool,
) -> Parser:
    """A command with --json. One that is not `parallel` runs on rank 0 alone, without MPI."""
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"example:\n  {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object, and no more")
    parser.set_defaults(execute=execute, is_parallel=lambda args: parallel)
    return parser


def add_case(parser: Parser) -> None:
    parser.add_argument("case", metavar="CASE", help="a TOML file, or the name of an example")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a case key, such as time.dt=0.05; repeats",
    )
    parser.add_argument(
        "--scheme",
        type=checked(_scheme),
        default={},
        metavar="KIND[-SPACE-TIME]",
        help="implicit or explicit, with the orders in space and time if you like: explicit-8-4",
    )
    add_solver(parser)


def _scheme(text: str) -> dict[str, object]:
    """The overrides that it stands for."""
    match = re.fullmatch(
        r"(implicit|explicit)(?:-([0-9]{1,3})-([0-9]{1,3}))?", text.strip().lower()
    )
    if not match:
        raise CaseError(
            f"{text!r} is not a scheme. Give implicit or explicit, or add the orders in space "
            "and time, as in explicit-8-4"
        )
    orders = {"space_order": int(match[2]), "time_order": int(match[3])} if match[2] else {}
    return {f"scheme.{key}": value for key, value in {"kind": match[1], **orders}.items()}


def add_solver(parser: Parser) -> None:
    parser.add_argument(
        "--solver",
        choices=("cg-amg", "matrix-free", "auto"),
        help="short for --set solver.method=...; options after -- go to PETSc",
    )


def add_device(parser: Parser) -> None:
    parser.add_argument(
        "--device",
        choices=("cpu", "gpu", "opencl"),
        default="cpu",
        help="gpu: one for each rank; opencl: any OpenCL device, by PYOPENCL_CTX (default: cpu)",
    )


def add_output(parser: Parser, suffix: str, resumable: bool = False) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help=f"default: NAME{suffix}, NAME-2{suffix}, ...",
    )
    where.add_argument("--no-output", action="store_true", help="write no file")
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    parser.set_defaults(resume=False, walltime=None)
    if resumable:
        how.add_argument(
            "--resume", action="store_true", help="start, continue or do nothing, as -o requires"
        )
        parser.add_argument(
            "--walltime",
            type=checked(parse_duration),
            metavar="TIME",
            help="save and stop (exit 75) before this has passed: 90s, 15min, 3:50:00",
        )


def checked(convert: Callable[[str], T]) -> Callable[[str], T]:
    """An argparse `type` that keeps the message of a CaseError."""

    def converted(text: str) -> T:
        try:
            return convert(text)
        except CaseError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return converted


def count(text: str) -> int:
    """An argparse `type`: a whole number above 0."""
    if not (text.strip().isdecimal() and len(text) < 10 and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 999999999")
    return int(text)


def start_job(args: Args, catch_signals: bool = False) -> Comm:
    """Start MPI and PETSc. With `catch_signals`, `args.stop` notes them from now on."""
    if catch_signals:
        args.stop.listen()
    start_petsc(args.petsc)
    if catch_signals:
        args.stop.listen()
    return world()


def read_case(args: Args, comm: Comm | None, at_rest: bool = False) -> Case:
    """Collective, unless `comm` is None."""
    from sgmpi.case import load_at_rest, load_case, parse_setting

    solver = {"solver.method": args.solver} if args.solver else {}
    with nullcontext() if comm is None else together(comm):
        load = load_at_rest if at_rest else load_case
        return load(args.case, dict(map(parse_setting, args.set)) | args.scheme | solver)


def time_option(option: str, text: str | None, case: Case) -> float | None:
    """A number, or a formula of the case's parameters."""
    from sgmpi.case.values import Values

    return None if text is None else Values(case.parameters(), "").number(option, text)


def output_target(args: Args, case: Case, suffix: str) -> Target | None:
    from sgmpi.output.claim import Target

    if args.resume and args.output is None:
        raise CaseError("--resume needs -o, to know which run to continue")
    if args.no_output:
        if args.walltime:
            raise CaseError("--walltime stops in order to save, so it excludes --no-output")
        return None
    path = args.output or Path(f"{case.name}{suffix}")
    if os.path.isfile(path) and os.path.isfile(args.case) and os.path.samefile(path, args.case):
        raise CaseError(f"{path} is the case file. Choose another -o")
    return Target(path, bool(args.output or args.overwrite), args.overwrite, args.resume)
