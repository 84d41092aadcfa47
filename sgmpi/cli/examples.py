"""`sgmpi examples`"""

from __future__ import annotations

from typing import Any

from sgmpi.cli.options import Args, add_command
from sgmpi.cli.outcome import Outcome, labelled


def add_parser(commands: Any) -> None:
    summary = "list the examples, or print one as TOML to start from"
    example = "sgmpi examples ring > my.toml"
    parser = add_command(commands, "examples", summary, example, execute, False)
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to print")


def execute(args: Args) -> Outcome:
    from sgmpi.case import case_from_toml, example_names, example_text

    if args.name:
        text = example_text(args.name)
        return Outcome({"name": args.name, "text": text}, text.rstrip("\n"))
    titles = [(name, case_from_toml(example_text(name), name).title) for name in example_names()]
    listed = [{"name": name, "title": title} for name, title in titles]
    return Outcome({"examples": listed}, labelled(titles))
