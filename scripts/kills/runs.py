"""Killing the jobs of one run, each of which resumes or extends it."""

from __future__ import annotations

import sys
from pathlib import Path

from kills.jobs import Job, Killer, require_within

NOISY = """
domain = {x = [0, 12], y = [0, 6], h = 0.25}
equation = {beta = 0.1, forcing = "0.2*cos(t)", temperature = 0.01, seed = 5}
initial = {u = "4*atan(exp(x - 6))"}
boundary = {x = {periodic_jump = "2*pi"}, y = {du_dn = "0.1*sin(t)"}}
time = {dt = 0.125, end = 1}
output = {every = 0.375, series_every = 0.125, probes = [[6, 3]]}
"""
LOADED = """
domain = {x = [0, 12], y = [0, 6], h = 0.25}
equation = {beta = 0.1, forcing = "0.2*cos(t)"}
measure = {position = {integral = "x*u_x"}, peak = {max = "abs(v)"}}
initial = {u = "4*atan(exp(x - 6))"}
boundary = {left = "absorbing", right = {resistance = 5, capacitance = 2}, y = {du_dn = 0}}
time = {dt = 0.125, end = 1}
output = {every = 0.375, series_every = 0.125, probes = [[6, 3]]}
"""
_PHASES = {"frames": 5, "checkpoint": 5, "extending": 4, "resuming": 2, "stepping": 3, "closing": 1}
_EXTENSION = 20  # Steps. Frames are 3 steps apart, so most ends fall between two of them.


def kill_a_run(case: str, options: list[str], killer: Killer, folder: Path, kills: int) -> int:
    """Then finish it. Returns how many of its frames equal those of an unbroken run: all."""
    (folder / "case.toml").write_text(case)
    output, unbroken, steps = folder / "killed.h5", folder / "unbroken.h5", _EXTENSION

    def launch(path: Path) -> Job:
        arguments = ["run", folder / "case.toml", "-o", path, "--resume", *options]
        return Job(folder, [*arguments, f"--set=time.end={steps / 8}", "--checkpoint-every=0.02s"])

    before: dict = {}
    while kills:
        (phase,) = killer.random.choices(list(_PHASES), list(_PHASES.values()))
        if not output.exists():
            phase = killer.random.choice(["creating", "frames"])
        steps += _EXTENSION * (phase == "extending" or ("u", steps / 8) in before)
        times = killer.random.randint(1, 3) if phase in ("frames", "stepping") else 1
        kills -= killer.strike(launch(output), phase, times)
        now = saved(output)
        require_within(before, now, "saved entries were lost or changed")
        before = now
    for path in (output, unbroken):
        launch(path).finish(may_fail=False)
    final, expected = saved(output), saved(unbroken)
    require_within(before, final, "saved entries were lost or changed")
    require_within(expected, final, "entries differ from those of the unbroken run")
    if left := [path.name for kind in ("partial", "lock") for path in folder.glob(f"*.{kind}")]:
        sys.exit(f"files were left behind: {left}")
    return sum(name == "u" for name, _ in expected)


def saved(path: Path) -> dict[tuple[str, float], bytes]:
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
