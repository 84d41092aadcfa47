"""The command line: arguments in, exit code out.

Each command is a module with `add_parser` and `execute`. They import what is heavy only when they
execute, so that `--help` and a refusal are quick.
"""

from sgmpi.cli.main import main

__all__ = ["main"]
