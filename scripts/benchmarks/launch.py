"""Starting the measuring processes, and laying out what they report."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
RIVALS = ("py-pde==0.59.0", "devito==4.8.23")
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def python(
    *arguments: object, ranks: int = 1, executable: object = sys.executable, folder: Path = ROOT
) -> Any:
    """Run Python in `folder`, and read the JSON that it prints."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, str(executable), *map(str, arguments)]
    environment = {**os.environ, **_ONE_THREAD}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=folder)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def ours(function: str, ranks: int = 1, **arguments: object) -> dict:
    return python(HERE / "ours.py", function, json.dumps(arguments), ranks=ranks)


def rival(executable: Path, **arguments: object) -> dict:
    return python(HERE / "rivals.py", json.dumps(arguments), executable=executable)


def run_command(case: str, overrides: dict, source: Path = ROOT) -> dict:
    """The summary of a whole `sgmpi run`, output included, with the package in `source`."""
    settings = [f"--set={key}={value}" for key, value in overrides.items()]
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "sgmpi", "run", case, "-o", f"{folder}/out.h5", "--json", *settings]
        return python(*command, folder=source)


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
