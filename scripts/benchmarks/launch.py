"""Starting the measuring processes, and laying out what they report."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
RIVALS = ("py-pde==0.59.0", "devito==4.8.23")
JUNCTION = {
    "boundary.all": {"du_dn": 0},
    "equation.beta": 0.05,
    "equation.phi": "1 + 0.5*sech(x^2 + y^2)",
    "equation.forcing": "0.1*sin(t)",
}
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Entry(NamedTuple):
    """A command that sets up, and then answers each line of input with a timed run, as JSON."""

    command: list[str]
    facts: dict


def _command(*arguments: object, ranks: int = 1, executable: object = sys.executable) -> list[str]:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, str(executable), *map(str, arguments)]


def _environment() -> dict[str, str]:
    environment = {**os.environ, **_ONE_THREAD}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return environment


def python(*arguments: object, folder: Path = ROOT, **variables: str) -> Any:
    """Run Python in `folder`, and read the JSON that it prints."""
    command, environment = _command(*arguments), _environment() | variables
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=folder)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def once(function: str, **arguments: object) -> dict:
    """The result of a function of ours.py."""
    return python(HERE / "ours.py", function, json.dumps(arguments))


def calling(
    script: Path,
    function: str,
    arguments: dict,
    steps: int = 1,
    *,
    ranks: int = 1,
    source: Path | None = None,
    executable: object = sys.executable,
) -> Entry:
    """A function of a script, which takes so many steps in a turn, with the package in `source`."""
    command = _command(script, function, json.dumps(arguments), ranks=ranks, executable=executable)
    return Entry(["env", f"PYTHONPATH={source}", *command] if source else command, {"steps": steps})


def ours(
    case: Any,
    overrides: dict,
    steps: int,
    ranks: int = 1,
    how: str = "stepping",
    source: Path = ROOT,
) -> Entry:
    script = source / HERE.relative_to(ROOT) / "ours.py"
    arguments = {"case": case, "overrides": overrides, "steps": steps}
    return calling(script, how, arguments, steps, ranks=ranks, source=source)


def ensembles(function: str, arguments: dict, ranks: int = 1, source: Path = ROOT) -> Entry:
    """A function of this checkout's ensembles.py, with the package in `source`."""
    return calling(HERE / "ensembles.py", function, arguments, ranks=ranks, source=source)


def rival(executable: Path, **task: object) -> Entry:
    return Entry(_command(HERE / "rivals.py", json.dumps(task), executable=executable), task)


def race(*entries: Entry, rounds: int = 9) -> list[dict]:
    """Each entry's facts and last answer, with the median of its `seconds`, and those as `ns` for
    a node and step. The entries take short turns, so that a slow spell of the machine hits all.
    """
    with ExitStack() as stack:
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        runs = [subprocess.Popen(e.command, env=_environment(), **options) for e in entries]
        runs = [stack.enter_context(process) for process in runs]
        answers = [[_turn(process) for process in runs] for _ in range(rounds + 1)]
    results = []
    for entry, (_, *own) in zip(entries, zip(*answers, strict=True), strict=True):
        seconds = median(answer["seconds"] for answer in own)
        ns = 1e9 * seconds / (entry.facts["steps"] * own[0]["nodes"])
        results.append(entry.facts | own[-1] | {"seconds": seconds, "ns": ns})
    return results


def _turn(process: Any) -> dict:
    print(file=process.stdin, flush=True)
    if not (line := process.stdout.readline()):
        raise SystemExit(f"{' '.join(process.args)} failed")
    return json.loads(line)


def run_command(case: str, overrides: dict, source: Path = ROOT, **variables: str) -> dict:
    """The summary of a whole `sgmpi run`, output included, with the package in `source`."""
    settings = [f"--set={key}={value}" for key, value in overrides.items()]
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "sgmpi", "run", case, "-o", f"{folder}/out.h5", "--json", *settings]
        return python(*command, folder=source, **variables)


def install_rivals(environment: Path) -> Path:
    """The Python of an environment of their own, so that their needs cannot disturb ours."""
    executable = environment / "bin" / "python"
    if not executable.exists():
        venv.create(environment, with_pip=True)
    subprocess.run([executable, "-m", "pip", "install", "--quiet", *RIVALS], check=True)
    return executable


def ring(cells: int, ratio: float, method: str, **more: object) -> dict:
    """Overrides for the ring with dt = ratio · h."""
    return {"domain.cells": cells, "time.dt": ratio * 8 / cells, "solver.method": method, **more}


def peak_mb(cells: int, ratio: float, method: str, source: Path = ROOT) -> float:
    """The lesser of two runs, since the first may compile."""
    overrides = ring(cells, ratio, method) | {"time.end": ratio * 8 / cells}
    turns = range(2 if cells < 100 else 1)
    return min(run_command("ring", overrides, source)["peak_memory_mb"] for _ in turns)


def bytes_per_node(ratio: float, method: str, source: Path = ROOT) -> float:
    empty = peak_mb(16, 0.5, method, source)
    return (peak_mb(2048, ratio, method, source) - empty) * 1e6 / 2048**2


def table(title: str, heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print Markdown, with numbers to three digits."""
    print(f"\n### {title}\n")
    for row in (heading, ["---"] * len(heading), *rows):
        print("|", " | ".join(map(_cell, row)), "|", flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if 0 < value < 1e-3:
        return f"{value:.0e}"
    return f"{float(f'{value:.3g}'):g}"
