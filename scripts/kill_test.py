#!/usr/bin/env python
"""Kill a 2-rank run with SIGKILL at seeded random moments, and resume it each time.

    python scripts/kill_test.py --kills 200 --seed 1

A moment drawn evenly over a launch would nearly always hit Python's start-up. So the ranks report
each phase that they enter, and a kill follows the start of a chosen phase by a random part of
that phase's usual length. The table counts the phase that rank 0 was really in when it died.
"""

import argparse
import itertools
import os
import random
import select
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

PHASES = ("frame", "checkpoint", "extending", "resuming", "stepping", "closing", "start-up")
WEIGHTS = (5, 5, 4, 3, 1, 1, 1)
VICTIMS = {"both ranks": (0, 1), "rank 0": (0,), "rank 1": (1,)}
KILLS_PER_FILE = 25
EXTENSION = 20  # Steps. Frames are 3 steps apart, so most ends fall between two of them.
TIMEOUT = 300

CASE = """
domain = {x = [0, 12], y = [0, 6], h = 0.25}
equation = {beta = 0.1, forcing = "0.2*cos(t)", temperature = 0.01, seed = 5}
initial = {u = "4*atan(exp(x - 6))"}
boundary = {x = {periodic_jump = "2*pi"}, y = {du_dn = "0.1*sin(t)"}}
time = {dt = 0.125, end = 1}
output = {every = 0.375, series_every = 0.125, probes = [[6, 3]]}
"""


def rank_main(pipe, arguments):
    """sgmpi's command line, with each change of phase written to `pipe`."""
    from sgmpi.machine.parallel import launcher_rank, start_petsc

    descriptor, rank = os.open(pipe, os.O_WRONLY), launcher_rank()

    def report(phase):
        os.write(descriptor, f"{rank} {os.getpid()} {phase} {time.monotonic()}\n".encode())

    def watch(owner, name, phase, after):
        method = getattr(owner, name)

        def watched(self, *rest, **options):
            report(phase(self) if callable(phase) else phase)
            result = method(self, *rest, **options)
            report(after)
            return result

        setattr(owner, name, watched)

    report("start-up")
    start_petsc()
    from sgmpi.cli import main
    from sgmpi.output import writer
    from sgmpi.running.storage import Storage

    watch(Storage, "restore", lambda s: "resuming" if s._stored else "start-up", "opening")
    watch(Storage, "_make_file", lambda s: "extending" if s._stored else "creating", "opening")
    writer._AT_ONCE = 1  # So that these short jobs commit batches of frames too.
    watch(writer.ResultsWriter, "commit", "frame", "stepping")
    watch(Storage, "checkpoint", "checkpoint", "stepping")
    watch(Storage, "close", "closing", "exiting")
    return main(arguments)


class Job:
    """One launch, and the phases that its ranks have reported."""

    def __init__(self, folder, output, steps, solver):
        pipe, self._log = folder / "phases", folder / "log"
        pipe.unlink(missing_ok=True)
        os.mkfifo(pipe)
        self._pipe = os.open(pipe, os.O_RDWR)
        self.pids, self.phases = {}, []
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        command = [shutil.which("mpiexec", path=path), "-n", "2", sys.executable]
        command += [Path(__file__).resolve(), "--rank", pipe, "run", folder / "case.toml"]
        command += ["-o", output, "--resume", "--set", f"time.end={steps / 8}"]
        command += ["--solver", solver, "--checkpoint-every", "0.02s"]
        with self._log.open("w") as log:
            self._launcher = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def reaches(self, phase, times):
        """Wait until rank 0 has entered `phase` so many times. False if the job ends first."""
        deadline = time.monotonic() + TIMEOUT
        while self._launcher.poll() is None and time.monotonic() < deadline:
            self._read(0.05)
            if len(self.pids) == 2 and [name for name, _ in self.phases].count(phase) >= times:
                return True
        return False

    def kill(self, ranks):
        for rank in ranks:
            with suppress(ProcessLookupError):
                os.kill(self.pids[rank], signal.SIGKILL)

    def finish(self, may_fail):
        """Returns whether the job was cut short."""
        try:
            code = self._launcher.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            self.kill(self.pids)
            self._launcher.kill()
            sys.exit(f"the job hangs:\n{self._log.read_text()}")
        self._read(0)
        os.close(self._pipe)
        log = self._log.read_text()
        if (code and not may_fail) or "sgmpi: error" in log:
            sys.exit(f"the job failed with exit code {code}:\n{log}")
        return code != 0

    def _read(self, patience):
        if select.select([self._pipe], [], [], patience)[0]:
            for line in os.read(self._pipe, 1 << 20).decode().splitlines():
                rank, pid, phase, when = line.split()
                self.pids[int(rank)] = int(pid)
                if rank == "0":
                    self.phases.append((phase, float(when)))


def saved(path):
    """The bytes of every frame and row that counts, by name and time. Read with plain h5py."""
    import h5py

    if not path.exists():
        return {}
    entries = {}
    with h5py.File(path, "r") as file:
        series = [f"series/{name}" for name in file["series"] if name != "probe"]
        for clock, names in (("time", ["u", "v"]), ("series/time", series)):
            times = [t for t in file[clock][...].tolist() if t == t]
            if times != sorted(set(times)) or times != file[clock][: len(times)].tolist():
                sys.exit(f"/{clock} repeats a time, or has a gap: {times}")
            for name in names:
                values = file[name][: len(times)]
                entries |= {(name, t): v.tobytes() for t, v in zip(times, values, strict=True)}
    return entries


def require_within(part, whole, complaint):
    if wrong := [key for key, value in part.items() if whole.get(key) != value]:
        sys.exit(f"{complaint}: {wrong[:5]}")


class Trial:
    def __init__(self, seed):
        self._random = random.Random(seed)
        self._lengths = defaultdict(list)
        self.landed = Counter()
        self.compared = 0

    def one_file(self, folder, kills, solver):
        """Kill so many jobs on one results file, finish it, and compare with an unbroken run."""
        (folder / "case.toml").write_text(CASE)
        output, steps, before = folder / "killed.h5", EXTENSION, {}
        goal = self.landed.total() + kills
        while self.landed.total() < goal:
            phase = self._choose(output)
            steps += EXTENSION * (phase == "extending" or ("u", steps / 8) in before)
            self._kill(Job(folder, output, steps, solver), phase)
            now = saved(output)
            require_within(before, now, "saved entries were lost or changed")
            before = now
        for path in (output, folder / "unbroken.h5"):
            job = Job(folder, path, steps, solver)
            job.reaches("exiting", 1)
            job.finish(may_fail=False)
        final, unbroken = saved(output), saved(folder / "unbroken.h5")
        require_within(before, final, "saved entries were lost or changed")
        require_within(unbroken, final, "entries differ from those of the unbroken run")
        self.compared += sum(name == "u" for name, _ in unbroken)

    def _choose(self, output):
        if not output.exists():
            return self._random.choice(["creating", "frame"])
        return self._random.choices(PHASES, WEIGHTS)[0]

    def _kill(self, job, phase):
        times = self._random.randint(1, 3) if phase in ("frame", "stepping") else 1
        victims = self._random.choice(list(VICTIMS))
        delay = self._random.random() * statistics.median(self._lengths[phase] or [0.002])
        is_due = job.reaches(phase, times)
        if is_due:
            time.sleep(delay)
            job.kill(VICTIMS[victims])
        if job.finish(may_fail=is_due):
            self.landed[job.phases[-1][0], victims] += 1
        for (name, start), (_, end) in itertools.pairwise(job.phases):
            self._lengths[name].append(end - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    trial, solvers = Trial(args.seed), itertools.cycle(["matrix-free", "cg-amg"])
    while left := args.kills - trial.landed.total():
        with tempfile.TemporaryDirectory(prefix="sgmpi-kills-") as folder:
            trial.one_file(Path(folder), min(left, KILLS_PER_FILE), next(solvers))
        print(f"{trial.landed.total()} kills", file=sys.stderr, flush=True)
    print(f"{'phase':<12}", *(f"{victims:>11}" for victims in VICTIMS))
    for phase in sorted({phase for phase, _ in trial.landed}):
        print(f"{phase:<12}", *(f"{trial.landed[phase, victims]:>11}" for victims in VICTIMS))
    print(f"{args.kills} kills, nothing lost; {trial.compared} frames equal the unbroken runs'")


if __name__ == "__main__":
    sys.exit(rank_main(sys.argv[2], sys.argv[3:]) if sys.argv[1:2] == ["--rank"] else main())
