"""Zeroes each 512-byte block of a stopped run's files in turn, and tries every use of them.

    python zeroing.py CASE RESULTS [--plot-all]

A program of its own, since nothing but a kill ends a loop inside HDF5. It prints a line of JSON
for each block: the exit codes, and whether a resumed run ended as it does with no damage.
"""

import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

import sgmpi
from sgmpi.cli import main
from sgmpi.output.files import checkpoint_path

BLOCK = 512


def exit_code(*arguments):
    with redirect_stdout(io.StringIO()):
        return main(list(map(str, arguments)))


def uses(case, files, plot):
    for path, data in files.items():
        path.write_bytes(data)
    results = next(iter(files))
    start = ["--set", f"initial={{from = '{results}'}}", "--set", "time.end=0.125"]
    codes = {"info": exit_code("info", results)}
    if plot or codes["info"]:
        codes["plot"] = exit_code("plot", results, "--kind", "u", "-o", "u.svg", "--overwrite")
    codes["from"] = exit_code("run", case, *start, "--no-output")
    codes["resume"] = exit_code("run", case, "-o", results, "--resume")
    if codes["resume"]:
        return codes, None
    with sgmpi.open_results(results) as run:
        return codes, (run.u[-1].tolist(), run.x.tolist(), run.y.tolist(), list(run.series))


case, results = map(Path, sys.argv[1:3])
good = {path: path.read_bytes() for path in (results, checkpoint_path(results))}
_, expected = uses(case, good, plot=True)
for path, data in good.items():
    for start in range(0, len(data), BLOCK):
        damaged = data[:start] + bytes(len(data[start : start + BLOCK])) + data[start + BLOCK :]
        if damaged != data:
            codes, end = uses(case, good | {path: damaged}, "--plot-all" in sys.argv)
            print(json.dumps([path.name, start, codes, end in (None, expected)]), flush=True)
