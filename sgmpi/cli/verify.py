"""`sgmpi verify`"""

from __future__ import annotations

from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, columns

_CAPTIONS = {
    "table1": (
        "Table 1: l2 errors of the standing wave. The expected values are the paper's,\n"
        "and must be met to {:.0e} relative."
    ),
    "table2": (
        "Table 2: orders, as log2 of the ratio of successive errors. The expected values are\n"
        "the paper's, and must be met to {:.0e}."
    ),
    "table3": (
        "Table 3: the discrete energy. The expected values are not the paper's: they come from a\n"
        "separate serial solver of the scheme, and must be met to {:.0e} relative at every step.\n"
        "The paper's energies wander by up to 2.6%, although its Theorem 2.2 proves that the\n"
        "scheme keeps them constant. It gives no alpha for this test; 1 is used here."
    ),
}
_FORMATS = {"table1": ".7e", "table2": ".4f", "table3": ".12f"}


def add_parser(commands: Any) -> None:
    summary = "recompute the paper's three tables, and compare them with the expected values"
    example = "mpiexec -n 2 python -m sgmpi verify"
    options.add_solver(options.add_command(commands, "verify", summary, example, execute, True))


def execute(args: Args) -> Outcome:
    comm = options.start_job(args)
    from sgmpi.studies.verification import verify

    report = verify(comm, args.solver or "cg-amg")
    total = sum(len(report[name]) for name in _CAPTIONS)
    if wrong := report["mismatches"]:
        report["message"] = verdict = f"MISMATCH in {wrong} of {total} values"
    else:
        verdict = f"All {total} values match"
    parts = [_table(name, report[name], report["tolerances"][name]) for name in _CAPTIONS]
    parts.append(f"{verdict} (solver {report['solver']}, ranks: {comm.size}).")
    return Outcome(report, "\n\n".join(parts), int(wrong > 0))


def _table(name: str, entries: list[dict[str, Any]], tolerance: float) -> str:
    formats = {"h": "g", "dt": "g", "time": "g", "field": "s"}
    formats |= {"computed": _FORMATS[name], "expected": _FORMATS[name], "deviation": ".1e"}
    if name == "table3":
        del formats["field"]
        formats["paper"] = ".6f"
    rows = [
        [*(format(e[key], spec) for key, spec in formats.items()), "ok" if e["ok"] else "MISMATCH"]
        for e in entries
    ]
    return f"{_CAPTIONS[name].format(tolerance)}\n\n{columns([[*formats, 'check'], *rows])}"
