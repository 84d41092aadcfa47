"""Starting sgmpi, and other programs, as a user would."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SOLVERS = ("cg-amg", "matrix-free")
TIMEOUT = 120


def environment(**extra):
    """Tests share their cores. Open MPI needs leave for that, and to run as root."""
    return {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
        "PYTHONDONTWRITEBYTECODE": "",  # Hundreds of processes would each parse the package anew.
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "8",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        **extra,
    }


def launcher(ranks):
    """The mpiexec beside this Python, or else on PATH. `ranks=None` means no launcher."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [] if ranks is None else [shutil.which("mpiexec", path=path), "-n", str(ranks)]


def start_python(*arguments, ranks=None, cwd=None, env=None):
    return subprocess.Popen(
        [*launcher(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, timeout=TIMEOUT):
    """Wait for a process. A hang fails the test, and leaves no rank behind."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except BaseException:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        process.kill()
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run_python(*arguments, timeout=TIMEOUT, **options):
    return finish(start_python(*arguments, **options), timeout)


def run_sgmpi(*arguments, **options):
    return run_python("-m", "sgmpi", *arguments, **options)


def printed(result):
    """The JSON of a command that has succeeded."""
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def assert_one_error(result, code, *words):
    """One message, which has all the words, and no traceback."""
    messages = [line for line in result.stderr.splitlines() if "sgmpi: error:" in line]
    assert (result.returncode, len(messages)) == (code, 1), result.stderr
    assert "Traceback" not in result.stderr
    for word in words:
        assert word in result.stderr


def wait_for_rows(process, table, count):
    deadline = time.monotonic() + TIMEOUT
    while not table.exists() or table.read_text().count("\n") <= count:
        if process.poll() is not None or time.monotonic() > deadline:
            process.terminate()
            pytest.fail(finish(process).stderr)
        time.sleep(0.005)


def assert_rows_close(found, expected):
    assert found == [
        {k: pytest.approx(v, rel=1e-8) if isinstance(v, float) else v for k, v in row.items()}
        for row in expected
    ]


def assert_old_columns_close(found, expected):
    """Compare with the rows of a release, to which a later one may have added columns."""
    assert_rows_close([{key: row[key] for key in expected[0]} for row in found], expected)
