#!/usr/bin/env python3
"""A projection, not a measurement, of the time per step on up to 4,096 ranks.

    cost_model.py measure rates.json     time one rank on blocks of several sizes
    cost_model.py project rates.json     add a stated network to those rates and counts
    cost_model.py check                  test the model's assumptions on up to 16 ranks

The problem is a periodic lattice of the paper's rings, one to each 64 x 64 nodes, with
h = dt = 0.125, so a rank's block holds the same field however large the grid is. The explicit
scheme runs at alpha = 1/4, to be stable. docs/scaling.md states the model, which charges these
messages to a step:

    matrix-free     each exchange is 8 messages, with the deepest halo
    explicit-8-4    its 6 stages share exchanges of 8 messages for each field, as far as the block
                    allows, and also step the halo; the ranks vote once after each batch of steps
    cg-amg          each exchange is 8 messages, in turn with one layer and with the deepest halo;
                    with an assembled matrix, it is 4 messages with one layer
    a cycle of AMG  from the first assembled level, of side m, log4(P m^2) levels with 4 exchanges
                    each, to 20 neighbours on the coarse levels; and one reduction for the coarsest
"""

import argparse
import csv
import json
import math
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from sgmpi.machine.stopping import BATCH_SECONDS
from sgmpi.schemes.explicit.splitting import stages_for
from sgmpi.schemes.implicit.matrix import AGGREGATE, DEEPEST_HALO

ROOT = Path(__file__).resolve().parent.parent
EXPLICIT = "explicit-8-4"
SOLVERS = ("cg-amg", "matrix-free", EXPLICIT)
TILE, H = 64, 0.125
CASE = """
[parameters]
r = "hypot(mod(x, 8) - 4, mod(y, 8) - 4)"
[domain]
x = [0, {width}]
y = [0, {height}]
h = {h}
[equation]
alpha = {alpha}
[initial]
u = "2*atan(exp(3 - 5*r))"
[boundary]
all = "periodic"
[time]
dt = {h}
end = {end}
"""

# Bounds on what goes over the network, where the solvers count only the rounds of messages.
AMG_EXCHANGES_PER_LEVEL = 4  # Two smoothings with their residual, restriction and prolongation.
AMG_COARSE_NEIGHBOURS = 20
# What `check` holds the solvers to: the most that a count or the memory may exceed one rank's.
COUNT_SLACK, MEMORY_SLACK = 1.1, 1.25


def sgmpi(launcher, command, nodes, steps, solver, courant, *options):
    """The JSON output of a command on a lattice of `nodes` = (nx, ny)."""
    size = {"width": nodes[0] * H, "height": nodes[1] * H}
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    alpha = 0.25 if solver == EXPLICIT else courant**2  # An explicit step must be stable.
    with tempfile.TemporaryDirectory(prefix="cost-model-", dir=".") as folder:
        case = Path(folder, "lattice.toml")
        case.write_text(CASE.format(**size, h=H, alpha=alpha, end=steps * H))
        choice = "--scheme" if solver == EXPLICIT else "--solver"
        arguments = [command, str(case), choice, solver, "--no-output", "--json", *options]
        result = subprocess.run(
            [*launcher, sys.executable, "-m", "sgmpi", *arguments],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
    if result.returncode:
        raise ValueError(f"sgmpi {command} failed:\n{result.stderr}")
    return json.loads(result.stdout)


def measure(args):
    rows = []
    for solver in SOLVERS:
        for side in args.blocks:
            options = ("--mode", "strong", "--steps", str(args.steps))
            (row,) = sgmpi([], "scale", (side, side), 1, solver, args.courant, *options)["rows"]
            rows.append(row | {"solver": solver})
            cost = 1e9 * rows[-1]["seconds_per_step"] / side**2
            print(f"{solver}, {side} x {side}: {cost:.1f} ns per node and step", flush=True)
    args.rates.write_text(json.dumps({"courant": args.courant, "rows": rows}, indent=1))


def step_seconds(block, ranks, args):
    """Computing, exchanging and reducing, on `ranks` ranks that each own a measured `block`."""
    computing = args.contention * block["seconds_per_step"]
    if ranks == 1:
        return computing, 0.0, 0.0
    latency, side = args.latency * 1e-6, block["nx"]
    reduction = 2 * math.log2(ranks) * latency

    def exchange(messages, doubles):
        return messages * latency + 8 * doubles / (args.bandwidth * 1e9)

    if block["solver"] == EXPLICIT:
        # Both fields travel after a pass of several stages. The ranks vote after each batch.
        stages, layers = stages_for(side, side, 4, alone=False), 4
        layers *= stages
        halo = (1 + (stages > 1)) * exchange(8, 4 * layers * (side + layers))
        overlap = (1 + (layers - 4) / side) * (1 + 2 * (layers - 4) / side)
        votes = reduction * min(1, computing / BATCH_SECONDS)
        return computing * overlap, halo * 6 / stages, votes
    if block["solver"] == "matrix-free":
        halo = exchange(8, 4 * DEEPEST_HALO[2] * (side + DEEPEST_HALO[2]))
        return computing, block["exchanges"] * halo, block["reductions"] * reduction

    cycles = args.amg_growth * block["inner_iterations"]
    added = cycles - block["inner_iterations"]
    computing += args.contention * block["ksp_seconds"] * (args.amg_growth - 1)
    if str(block.get("preconditioner")).startswith("stencil"):
        # The halo counts the finest level's exchanges, of which half are deep. AMG starts below.
        halo = exchange(8, 2 * (1 + DEEPEST_HALO[2]) * (side + DEEPEST_HALO[2]))
        exchanging, side = (block["exchanges"] + 4 * added) * halo, side / AGGREGATE
    else:
        exchanging = (block["exchanges"] + added) * exchange(4, 4 * side)
    # Each level has a quarter of the nodes, and the coarsest is gathered to be solved.
    levels = math.ceil(math.log(ranks * side**2, 4))
    coarse = (exchange(AMG_COARSE_NEIGHBOURS, 8 * side / 2**k) for k in range(1, levels))
    fine = exchange(4, 4 * side)
    exchanging += cycles * AMG_EXCHANGES_PER_LEVEL * (fine + sum(coarse))
    return computing, exchanging, (block["reductions"] + 3 * added + cycles) * reduction


def projection(blocks, mode, args):
    """Strong: the grid that gives the most ranks the smallest block. Weak: the largest block."""
    smallest, largest = min(blocks), max(blocks)
    if mode == "strong":
        counts = {args.ranks * smallest**2 / side**2: side for side in blocks}
        plan = {int(ranks): side for ranks, side in counts.items() if ranks % 1 == 0}
    else:
        powers = (4**k for k in range(args.ranks.bit_length()) if 4**k < args.ranks)
        plan = dict.fromkeys([*powers, args.ranks], largest)
    rows = []
    for ranks, side in sorted(plan.items()):
        block = blocks[side]
        parts = step_seconds(block, ranks, args)
        row = {"ranks": ranks, "grid_points": ranks * side**2, "seconds_per_step": sum(parts)}
        first = rows[0] if rows else row
        speedup = first["seconds_per_step"] / sum(parts) * row["grid_points"] / first["grid_points"]
        efficiency = speedup * first["ranks"] / ranks
        row |= {"iterations": block["iterations"], "speedup": speedup, "efficiency": efficiency}
        row |= {"efficiency_per_iteration": efficiency, "mode": mode}
        row["solver"] = f"{block['solver']} (projection)"
        rows.append(row | {"network_share": 1 - parts[0] / sum(parts)})
    return rows


def project(args):
    rates = json.loads(args.rates.read_text())
    print(
        f"PROJECTION for latency {args.latency:g} us, {args.bandwidth:g} GB/s a rank, contention "
        f"{args.contention:g}, AMG growth {args.amg_growth:g}, Courant number {rates['courant']:g}"
    )
    shown = {"ranks": ",", "grid_points": ",", "seconds_per_step": ".2e"}
    shown |= {"speedup": ".1f", "efficiency": ".2f", "network_share": ".0%"}
    for solver in SOLVERS:
        blocks = {row["nx"]: row for row in rates["rows"] if row["solver"] == solver}
        for mode in ("strong", "weak") if blocks else ():
            rows = projection(blocks, mode, args)
            print(f"\n{solver}, {mode} scaling (projection)\n")
            print_table(shown, [[format(row[k], f) for k, f in shown.items()] for row in rows])
            if args.tables:
                args.tables.mkdir(parents=True, exist_ok=True)
                with (args.tables / f"projection-{mode}-{solver}.csv").open("w") as file:
                    writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
                    writer.writeheader()
                    writer.writerows(rows)


def check(args):
    """Weak scaling without timing, so it holds on a machine with fewer cores than ranks."""
    lines, failed = [], False
    for solver in SOLVERS:
        limits = {"outer": COUNT_SLACK, "inner": COUNT_SLACK, "bytes_per_node": MEMORY_SLACK}
        if solver == "cg-amg":
            limits["inner"] = args.amg_growth
        else:
            limits |= {"ghost_exchanges": COUNT_SLACK, "reductions": COUNT_SLACK}
        first = None
        for ranks in sorted({1, *args.ranks}):
            found = counts_and_memory(solver, ranks, args)
            first = first or found
            over = [name for name, limit in limits.items() if found[name] > limit * first[name]]
            failed = failed or bool(over)
            verdict = f"too high: {', '.join(over)}" if over else "as assumed"
            lines.append([solver, str(ranks), *(f"{v:.1f}" for v in found.values()), verdict])
    print_table(["solver", "ranks", *found, "check"], lines)
    return int(failed)


def counts_and_memory(solver, ranks, args):
    """Memory is that above a run with almost no nodes, since the libraries' share would hide it."""
    rows = max(n for n in range(1, math.isqrt(ranks) + 1) if ranks % n == 0)
    launcher = [*shlex.split(args.launcher), "-n", str(ranks)]
    # The first two runs may have to compile kernels, which takes more memory than the block does.
    *_, full, empty = (
        sgmpi(launcher, "run", (side * ranks // rows, side * rows), steps, solver, args.courant)
        for side, steps in ((args.block, 1), (8, 1), (args.block, args.steps), (8, 1))
    )
    memory = 1e6 * (full["peak_memory_mb"] - empty["peak_memory_mb"]) / (ranks * args.block**2)
    return full["iterations"] | full["communication"] | {"bytes_per_node": memory}


def print_table(heading, lines):
    for cells in (heading, ["---"] * len(heading), *lines):
        print(f"| {' | '.join(cells)} |")


def positive(text):
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return float(text)


def count(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return int(text)


def side(text):
    if count(text) % TILE:
        raise argparse.ArgumentTypeError(f"{text} is not a multiple of {TILE}")
    return int(text)


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    modes = parser.add_subparsers(required=True, metavar="measure|project|check")
    made = {}
    for mode in (measure, project, check):
        formatter = argparse.ArgumentDefaultsHelpFormatter
        made[mode] = modes.add_parser(mode.__name__, formatter_class=formatter)
        made[mode].set_defaults(execute=mode)

    def add(users, name, kind, default, meaning, **more):
        for mode in users:
            made[mode].add_argument(name, type=kind, default=default, help=meaning, **more)

    add([measure, project], "rates", Path, None, "the JSON file of measurements")
    add([measure, check], "--courant", positive, 1.0, "sqrt(alpha) dt/h")
    add([measure], "--blocks", side, [64, 128, 256, 512, 1024], "nodes along a side", nargs="+")
    add([measure], "--steps", count, 20, "timed steps")
    add([project], "--ranks", count, 4096, "the most ranks")
    add([project], "--latency", positive, 2.0, "microseconds for each message")
    add([project], "--bandwidth", positive, 0.2, "GB/s for each rank: its share of its host's link")
    add([project], "--contention", positive, 1.0, "slow-down of a rank on a full host")
    add([project, check], "--amg-growth", positive, 2.0, "CG iterations, relative to one rank's")
    add([project], "--tables", Path, None, "a folder for CSV tables, which sgmpi plot draws")
    add([check], "--ranks", count, [4, 16], "counts to compare with one rank", nargs="+")
    add([check], "--block", side, 768, "nodes along a side of each rank's block")
    add([check], "--steps", count, 4, "steps of each run")
    add([check], "--launcher", str, "mpiexec", "for Open MPI: 'mpiexec --oversubscribe'")
    return parser.parse_args()


if __name__ == "__main__":
    arguments = parse()
    try:
        sys.exit(arguments.execute(arguments))
    except (OSError, ValueError) as error:
        sys.exit(f"cost_model.py: {error}")
    except (KeyError, TypeError):
        sys.exit("cost_model.py: the file of rates is not whole. Make it with `measure`")
