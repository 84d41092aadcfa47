"""Small cases, and ways to interrupt and compare their runs."""

import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest
from support import TIMEOUT

import sgmpi
from sgmpi.running.loop import Loop
from sgmpi.schemes.explicit.step import Explicit
from sgmpi.schemes.implicit.step import Implicit

SMALL = {
    "domain": {"x": [0, 6], "y": [0, 2], "h": 0.5},
    "initial": {"u": "sin(pi*x/3) + 0.3*cos(pi*y)"},
    "boundary": {"all": "periodic"},
    "time": {"dt": 0.125, "end": 1},
    "solver": {"method": "matrix-free"},
    "output": {"every": 0.25, "probes": [[3, 1]]},
}
# The same for the command line: 8 steps and 5 frames.
RING = ["run", "ring", "--solver", "matrix-free", "--set", "domain.cells=[12, 8]"]
RING += ["--set", "time.end=0.8", "--set", "output.every=0.2"]
ENDLESS = [*RING, "--set", "time.end=1e7", "--set", "output.times=[0.1, 0.2]"]


def small(overrides=None, **tables):
    return sgmpi.load_case(SMALL | tables, overrides)


@contextmanager
def before_step(step, action):
    """Meanwhile every batch is one step."""
    loop, advances = Loop.advance, {kind: kind.advance for kind in (Implicit, Explicit)}

    def interrupted(self, *arguments):
        if self.state.step == step:
            action()
        return advances[type(self)](self, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Loop, "advance", lambda *arguments, **_: loop(*arguments[:4], batch_seconds=0)
        )
        for kind in advances:
            patch.setattr(kind, "advance", interrupted)
        yield


def stopping_at(step, here=True):
    """The ranks vote after each batch, so a signal during a step stops the run at its end."""
    return before_step(step - 1, lambda: here and signal.raise_signal(signal.SIGUSR1))


@contextmanager
def failing_at(step):
    """Leaves frames and rows past the checkpoint, as a kill does."""

    def fail():
        raise sgmpi.SolverError("injected")

    with before_step(step, fail), pytest.raises(sgmpi.SolverError, match="injected"):
        yield


def contents(path):
    with sgmpi.open_results(path) as results:
        fields = {name: getattr(results, name)[:] for name in results.case.output.fields}
        series = {f"series/{name}": values for name, values in results.series.items()}
        return {"time": results.time, **fields, **series}


def assert_same(path, reference, tolerance=0.0):
    assert_holds(path, contents(reference), tolerance)


def assert_holds(path, expected, tolerance):
    found = contents(path)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=0, atol=tolerance, err_msg=name)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def wait_for(condition, process=None):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def frames_in(path):
    return len(contents(path)["time"]) if path.exists() else 0
