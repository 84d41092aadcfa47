"""Tasks, their cache, and the kernels under bounds checks."""

import signal
from typing import Any, NamedTuple

import numpy as np
import pytest
from support import ROOT, run_python

from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task, repeated, run


class Mixed(NamedTuple):
    count: int
    nothing: None
    pair: tuple[float, Any]
    then: Task
    out: Any


@kernel
def _use(a):
    run(a.then)
    a.out[0] += a.count * a.pair[0] * a.pair[1][1, 2] + a.pair[1].shape[1]


def test_arguments_of_every_kind_arrive():
    out, calls, table = np.zeros(1), [], np.arange(8, dtype=np.float32).reshape(2, 4)
    task = Task(_use, Mixed(-3, None, (0.5, table), Task.python(lambda: calls.append(1)), out))
    clock = np.array([5])
    repeated([task, None, task], clock, np.array([8]))()
    assert (out[0], len(calls), clock[0]) == (6 * (-3 * 0.5 * 6 + 4), 6, 8)


def test_an_exception_passes_through_compiled_code():
    out, clock, failures = np.zeros(1), np.array([0]), iter([1, 1, 0, 1])
    task = Task(
        _use,
        Mixed(0, None, (0.0, np.ones((2, 3), "f")), Task.python(lambda: 1 / next(failures)), out),
    )
    steps = repeated([task], clock, np.array([3]))
    with pytest.raises(ZeroDivisionError):
        steps()
    assert (out[0], clock[0]) == (6, 2)
    steps()
    assert clock[0] == 3


def test_what_a_signal_handler_raises_is_not_lost():
    def leave(number, frame):
        raise TimeoutError

    # Nearly all the time goes by in compiled code, so the handler runs as the callback starts.
    busy = repeated([Task.of_all([])], clock := np.array([0]), np.array([1_000_000]))
    steps = repeated([busy, Task.python(lambda: clock.fill(0))], np.array([0]), np.array([10**5]))
    before = signal.signal(signal.SIGVTALRM, leave)
    try:
        with pytest.raises(TimeoutError):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
            steps()
    finally:
        signal.signal(signal.SIGVTALRM, before)


PROGRAM = """
import logging, sys, numpy as np
logging.basicConfig(level=logging.INFO)
sys.path.insert(0, ".")
from outer import scaled
from sgmpi.jit import compiling, tasks
compiling._is_ours = lambda function: True
out = np.ones(1)
tasks.Task(scaled, (out,))()
print(out[0], *(code.stats.cache_hits.total() for _, code in tasks._compiled.values()))
"""


def test_the_cache_notices_a_change_in_another_file_and_survives_damage_and_a_full_disk(tmp_path):
    def result(inner=None, first=""):
        if inner:
            (tmp_path / "inner.py").write_text(
                f"{head}@inline\ndef factor():\n    return {inner}\n"
            )
        options = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = run_python("-c", first + PROGRAM, cwd=tmp_path, env=options)
        announced.append(done.stderr.count("compiling kernels"))
        return done.stdout.split(), done.stderr.count("cache of compiled code")

    announced = []
    head = "from sgmpi.jit.compiling import inline, kernel\n"
    body = "from inner import factor\n@kernel\ndef scaled(a):\n    a[0][0] *= factor()\n"
    (tmp_path / "outer.py").write_text(head + body)
    assert [result(2), result(), result(3)] == [
        (["2.0", "0"], 0),
        (["2.0", "1"], 0),
        (["3.0", "0"], 0),
    ]
    assert announced == [1, 0, 1]
    for path in (tmp_path / "cache").rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert result() == (["3.0", "0"], 1)
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert result(4, full) == (["4.0", "0"], 1)


def test_a_vector_past_the_end_is_caught_under_bounds_checks():
    program = """
import numpy as np
from sgmpi.jit.tasks import Task
from model.test_potential import _quotients
for size in (16, 17):
    Task(_quotients, tuple(np.zeros((4, size))))()
    print(size)
"""
    result = run_python("-c", program, cwd=ROOT / "tests", env={"NUMBA_BOUNDSCHECK": "1"})
    assert (result.stdout, "KernelError" in result.stderr) == ("16\n", True)


@pytest.mark.timeout(600)
def test_the_kernels_stay_within_their_arrays():
    chosen = ["tests/model/test_operator.py", "tests/schemes/test_random_cases.py"]
    chosen += ["tests/schemes/test_iteration.py::test_solvers_agree_on_wide_grids_and_at_large_dt"]
    chosen += ["tests/schemes/test_every_scheme.py", "-k", "not (-12- or -2-4 or cg-amg)"]
    chosen += ["tests/model/test_random_devices.py::test_batches_and_resuming_give_the_same_bits"]
    options = ["-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", "-n0", *chosen]
    result = run_python(*options, cwd=ROOT, env={"NUMBA_BOUNDSCHECK": "1"}, timeout=580)
    assert result.returncode == 0, result.stdout
