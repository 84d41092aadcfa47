#!/usr/bin/env python
"""Kill 2-rank jobs with SIGKILL at seeded random moments, and resume them each time.

    python scripts/kill_test.py --kills 500 --seed 4 [SUBJECT ...]

The subjects share the kills evenly. After each kill, nothing that was saved may be lost or changed.
After every 25 at most, the work is finished and compared with the same work done unbroken.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

from kills.jobs import Killer
from kills.runs import LOADED, NOISY, kill_a_run
from kills.studies import BATCHED_SEARCHES, BATCHED_WALKS, ONE_BY_ONE, kill_a_study

SUBJECTS = {
    "matrix-free": partial(kill_a_run, NOISY, ["--solver", "matrix-free"]),
    "cg-amg": partial(kill_a_run, NOISY, ["--solver", "cg-amg"]),
    "explicit": partial(kill_a_run, NOISY, ["--scheme", "explicit-4-2"]),
    "load": partial(kill_a_run, LOADED, ["--solver", "matrix-free"]),
    "threshold": partial(kill_a_study, ONE_BY_ONE),
    "batched-sweep": partial(kill_a_study, BATCHED_WALKS),
    "batched-threshold": partial(kill_a_study, BATCHED_SEARCHES),
}
KILLS_PER_FILE = 25


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("subjects", nargs="*", metavar="SUBJECT", help=", ".join(SUBJECTS))
    parser.add_argument("--kills", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    names = args.subjects or list(SUBJECTS)
    if unknown := set(names) - set(SUBJECTS):
        parser.error(f"no subject {', '.join(sorted(unknown))}: choose from {', '.join(SUBJECTS)}")
    total = 0
    for place, name in enumerate(names):
        killer, compared = Killer(args.seed + list(SUBJECTS).index(name)), 0
        share = len(range(place, args.kills, len(names)))
        while left := share - killer.landed.total():
            with tempfile.TemporaryDirectory(prefix="sgmpi-kills-") as folder:
                compared += SUBJECTS[name](killer, Path(folder), min(left, KILLS_PER_FILE))
            print(f"{name}: {killer.landed.total()} of {share}", file=sys.stderr, flush=True)
        total += killer.landed.total()
        phases = ", ".join(f"{phase} {n}" for phase, n in (+killer.landed).most_common())
        print(f"{name}: {compared} frames or rows equal; killed in {phases}", flush=True)
    print(f"{total} kills, nothing lost")


if __name__ == "__main__":
    main()
