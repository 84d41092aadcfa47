"""How time and memory grow with ten times as many probes, frames, rows and sweep points.

Each command runs in a process of its own: twice at the least size, which loads all that it needs
and gives its fixed cost, and then at the usual size and at ten times that. The cost is CPU time,
which other work on the machine disturbs little.
"""

from __future__ import annotations

import argparse
import io
import json
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

CASE = """
parameters = {{gamma = 0}}
domain = {{x = [0, 8], cells = 16}}
equation = {{beta = 0.1, forcing = "gamma/1e5"}}
initial = {{u = "sin(pi*x/4)"}}
boundary = {{all = "periodic"}}
solver = {{method = "matrix-free"}}
time = {{dt = 0.25, end = {end}}}
output = {{{output}}}
"""
LEAST = 4


def _probes(count: int) -> str:
    probes = [[8 * k / count] for k in range(count)]
    return CASE.format(end=500, output=f"times = [], series_every = 0.25, probes = {probes}")


def _frames(count: int) -> str:
    return CASE.format(end=count / 4, output="every = 0.25")


def _rows(count: int) -> str:
    return CASE.format(end=count / 4, output="times = [], series_every = 0.25")


def _points(count: int) -> str:
    return CASE.format(end=1, output="times = []")


KINDS: dict[str, tuple[int, Callable[[int], str]]] = {
    "probes": (500, _probes),
    "frames": (10_000, _frames),
    "rows": (20_000, _rows),
    "points": (200, _points),
}
"""The usual count, and the case that has so many."""


def _arguments(kind: str, command: str, count: int, folder: Path) -> list[str]:
    case, results = folder / f"{count}.toml", folder / f"{count}.h5"
    case.write_text(KINDS[kind][1](count))
    sweep = f"sweep {case} --vary gamma=1:{count}:1 -o {folder}/{count}.csv --overwrite"
    longer = 1 + (500 if kind == "probes" else count / 4)
    return {
        "run": f"run {case} -o {results} --overwrite",
        "extend": f"run {case} -o {results} --resume --set time.end={longer}",
        "plot": f"plot {results} --kind series -o {folder}/series.png --overwrite",
        "sweep": sweep,
        "sweep --carry": f"{sweep} --carry",
    }[command].split()


def _measure(kind: str, command: str, folder: Path) -> list[tuple[float, float, int]]:
    """For the usual count and for ten times it: seconds, peak bytes, and the output's bytes."""
    from sgmpi.cli import main
    from sgmpi.machine.memory import peak_memory

    def cost(count: int) -> tuple[float, float, int]:
        arguments, began = _arguments(kind, command, count, folder), time.process_time()
        with redirect_stdout(io.StringIO()):
            if main(arguments):
                sys.exit(f"sgmpi {' '.join(arguments)} failed")
        seconds = time.process_time() - began
        files = [path for path in folder.glob(f"{count}.*") if path.suffix != ".toml"]
        return seconds, peak_memory(), sum(p.stat().st_size for p in files if p.is_file())

    usual = KINDS[kind][0]
    _, least, *costs = map(cost, (LEAST, LEAST + 1, usual, 10 * usual))
    return [(seconds, memory - least[1], size) for seconds, memory, size in costs]


def growth(args: argparse.Namespace) -> None:
    from benchmarks.launch import python, table

    rows = []
    for kind, (usual, _) in KINDS.items():
        commands = ("sweep", "sweep --carry") if kind == "points" else ("run", "extend", "plot")
        with tempfile.TemporaryDirectory() as folder:
            for command in commands:
                (time_1, _, size_1), (time_10, memory, size_10) = python(
                    __file__, kind, command, folder
                )
                ratios = [size_10 / size_1, time_10 / time_1]
                rows.append([f"{10 * usual:,} {kind}", f"`{command}`", *ratios, time_10])
                rows[-1] += [size_10 / 1e6, memory / 1e6]
    heading = ["With", "Command", "Output, ratio", "CPU time, ratio", "CPU s", "Output, MB"]
    table("Growth: ratios to a tenth of the count", [*heading, "More memory, MB"], rows)


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1], sys.argv[2], Path(sys.argv[3]))))
