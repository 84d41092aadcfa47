import logging
import re
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
from output.runs import ENDLESS, wait_for
from support import environment, launcher

from sgmpi.observers import progress


@pytest.mark.parametrize(("seconds", "advised"), [(20, 0), (3000, 1)])
def test_a_log_gets_ever_fewer_plain_lines(monkeypatch, caplog, seconds, advised):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(progress, "_terminal_width", lambda: 0)
    caplog.set_level(logging.INFO, "sgmpi")
    shown, hidden = (progress.Progress(0, seconds, "step", on, "advice") for on in (True, False))
    for clock.now in range(1, seconds):
        shown.update(clock.now)
        hidden.update(clock.now)
    lines = [line for line in caplog.messages if line != "advice"]
    assert caplog.messages.count("advice") == advised
    assert [int(line.split()[1]) for line in lines[:2]] == [5, 10]
    assert len(lines) < 15
    assert all(re.fullmatch(r"step \d+ of \d+ \(\d+%\), \S+ (s|min) left", s) for s in lines)


@pytest.mark.parametrize("compiling", [0, 3, 4.9, 40])
def test_compiling_does_not_count_toward_the_time_left(monkeypatch, caplog, compiling):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(progress, "_terminal_width", lambda: 0)
    caplog.set_level(logging.INFO, "sgmpi")
    shown = progress.Progress(0, 900, "step", True)
    for step in range(1, 800):
        clock.now = compiling + step / 10
        shown.update(step)
    estimates = re.findall(r"step (\d+) of .*, (\d+) s left", caplog.text)
    assert estimates and " min left" not in caplog.text
    for step, seconds in estimates:
        assert int(seconds) == pytest.approx((900 - int(step)) / 10, abs=1)


@pytest.mark.skipif(not shutil.which("tmux"), reason="needs tmux")
def test_a_terminal_behind_the_launcher_gets_a_bar_of_its_width(tmp_path):
    def tmux(*arguments):
        command = ["tmux", "-S", "socket", "-f", "/dev/null", *arguments]
        options = {"cwd": tmp_path, "env": environment(), "capture_output": True, "text": True}
        return subprocess.run(command, timeout=60, **options).stdout

    def bars():
        return re.findall(r"(?m)^ +0%\|.*\| \d+/100000000 \[.*<.*", tmux("capture-pane", "-p"))

    job = [*launcher(2), sys.executable, "-m", "sgmpi", *ENDLESS, "--walltime", "3min"]
    script = f"trap : INT; {shlex.join(job)}; touch ended"
    tmux("new-session", "-d", "-x", "72", "-y", "30", "sh", "-c", script)
    try:
        wait_for(lambda: any(re.search(r"<\d.*step/s\]$", bar) for bar in bars()))
        assert len(bars()) <= 1
    finally:
        tmux("send-keys", "C-c")
        wait_for((tmp_path / "ended").exists)
        tmux("kill-server")
