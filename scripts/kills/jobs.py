"""Launching sgmpi on two ranks that report each phase they enter, and killing them in one.

A moment drawn evenly over a launch would nearly always hit Python's start-up. So a kill follows
the start of a chosen phase by a random part of that phase's usual length.
"""

from __future__ import annotations

import itertools
import os
import random
import select
import shutil
import signal
import statistics
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

VICTIMS = ((0, 1), (0,), (1,))
TIMEOUT = 300


class Job:
    """One launch, and the phases that its ranks have reported."""

    def __init__(self, folder: Path, arguments: Sequence[object]) -> None:
        pipe, self._log = folder / "phases", folder / "log"
        pipe.unlink(missing_ok=True)
        os.mkfifo(pipe)
        self._pipe = os.open(pipe, os.O_RDWR)
        self.pids: dict[int, int] = {}
        self.phases: list[tuple[str, float]] = []
        """Those of rank 0, each with the time at which it began."""
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        command = [shutil.which("mpiexec", path=path), "-n", 2, sys.executable]
        command += [Path(__file__).resolve().with_name("rank.py"), pipe, *arguments]
        with self._log.open("w") as log:
            self._launcher = subprocess.Popen(
                list(map(str, command)), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def reaches(self, phase: str, times: int) -> bool:
        """Wait until rank 0 has entered `phase` so many times. False if the job ends first."""
        deadline = time.monotonic() + TIMEOUT
        while self._launcher.poll() is None and time.monotonic() < deadline:
            self._read(0.05)
            if len(self.pids) == 2 and [name for name, _ in self.phases].count(phase) >= times:
                return True
        return False

    def kill(self, ranks: Sequence[int]) -> None:
        for rank in ranks:
            with suppress(ProcessLookupError):
                os.kill(self.pids[rank], signal.SIGKILL)

    def finish(self, may_fail: bool) -> bool:
        """Returns whether the job was cut short."""
        deadline = time.monotonic() + TIMEOUT
        while self._launcher.poll() is None:
            self._read(0.02)
            if time.monotonic() > deadline:
                self.kill(list(self.pids))
                self._launcher.kill()
                sys.exit(f"the job hangs:\n{self._log.read_text()}")
        self._read(0)
        os.close(self._pipe)
        code, log = self._launcher.returncode, self._log.read_text()
        if (code and not may_fail) or "sgmpi: error" in log or "damaged" in log:
            sys.exit(f"the job failed, with exit code {code}:\n{log}")
        return code != 0

    def _read(self, patience: float) -> None:
        if select.select([self._pipe], [], [], patience)[0]:
            for line in os.read(self._pipe, 1 << 20).decode().splitlines():
                rank, pid, phase, when = line.split()
                self.pids[int(rank)] = int(pid)
                if rank == "0":
                    self.phases.append((phase, float(when)))


class Killer:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self._lengths: dict[str, list[float]] = defaultdict(list)
        self.landed: Counter[str] = Counter()
        """The kills, by the phase that rank 0 was really in when it died."""

    def strike(self, job: Job, phase: str, times: int) -> bool:
        """Kill one rank or both, once the job has entered `phase` so many times. False if late."""
        victims = self.random.choice(VICTIMS)
        delay = self.random.random() * statistics.median(self._lengths[phase] or [0.002])
        is_due = job.reaches(phase, times)
        if is_due:
            time.sleep(delay)
            job.kill(victims)
        is_hit = job.finish(may_fail=is_due) and job.phases[-1][0] != "exiting"
        self.landed[job.phases[-1][0]] += is_hit
        for (name, start), (_, end) in itertools.pairwise(job.phases):
            self._lengths[name].append(end - start)
        return is_hit


def require_within(part: dict, whole: dict, complaint: str) -> None:
    if wrong := [key for key, value in part.items() if whole.get(key) != value]:
        sys.exit(f"{complaint}: {wrong[:5]}")
