"""The batch templates, against stand-ins for the schedulers' commands."""

import os
import re
import subprocess

import pytest
from support import ROOT, TIMEOUT

# A site with KillOnBadExit kills the other tasks when the first one exits with 75.
SRUN = """
[ "$STATUS" != 75 ] || [ "$1" = --kill-on-bad-exit=0 ] || exit 137
exit "$STATUS"
"""
STAND_INS = {"srun": SRUN, "mpiexec": 'exit "$STATUS"', "squeue": "echo 59:30"}
LAST_TASK = {"SLURM_ARRAY_JOB_ID": "40", "SLURM_ARRAY_TASK_ID": "0"}


def submit(folder, template, status, arguments="my.toml -o my.h5", **variables):
    """The exit code, and the arguments of each command that was called."""
    for name in (*STAND_INS, "scontrol", "qsub"):
        script = f'#!/bin/sh\necho {name} "$@" >> calls\n{STAND_INS.get(name, "")}\n'
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)
    env = {"PATH": f"{folder}:{os.environ['PATH']}", "STATUS": str(status), **variables}
    command = ["bash", ROOT / "scripts" / template, *arguments.split()]
    code = subprocess.run(command, cwd=folder, env=env, timeout=TIMEOUT).returncode
    return code, dict(line.split(" ", 1) for line in (folder / "calls").read_text().splitlines())


@pytest.mark.parametrize(("array", "job"), [({}, "40"), (LAST_TASK, "40_0")])
def test_slurm_requeues_a_stopped_job_and_no_other(tmp_path, array, job):
    code, calls = submit(tmp_path, "job.slurm", 75, SLURM_JOB_ID="40", **array)
    assert (code, calls["scontrol"]) == (75, f"requeue {job}")
    assert f"--jobs {job} " in calls["squeue"]
    assert "--wait=120" in calls["srun"].partition("python")[0]
    assert calls["srun"].endswith("run --resume --walltime 0:59:30 my.toml -o my.h5")


def test_the_template_for_gpus_has_a_rank_for_each_and_requeues_too(tmp_path):
    code, calls = submit(tmp_path, "gpu.slurm", 75, SLURM_JOB_ID="40")
    assert (code, calls["scontrol"]) == (75, "requeue 40")
    assert calls["srun"].endswith("run --device gpu --resume --walltime 0:59:30 my.toml -o my.h5")
    text = (ROOT / "scripts/gpu.slurm").read_text()
    ranks, gpus = re.findall(r"(?m)^#SBATCH --(?:ntasks|gpus)-per-node=(\d+)", text)
    assert ranks == gpus


@pytest.mark.parametrize("status", [0, 1, 75])
def test_the_template_for_sweeps_requeues_a_stopped_one(tmp_path, status, cli):
    """Its own command then runs here."""
    study = "sweep hysteresis --set time.end=1 --vary gamma=0,1 -o my.csv"
    code, calls = submit(tmp_path, "sweep.slurm", status, study, SLURM_JOB_ID="40")
    assert (code, calls.get("scontrol")) == (status, "requeue 40" if status == 75 else None)
    command = calls["srun"].partition(" -m sgmpi ")[2]
    assert command.startswith("sweep --resume --walltime 0:59:30 hysteresis")
    assert cli(*command.split()).returncode == 0 and (tmp_path / "my.csv").exists()


@pytest.mark.parametrize("status", [0, 1])
def test_slurm_does_not_repeat_a_run_that_has_ended(tmp_path, status):
    code, calls = submit(tmp_path, "job.slurm", status, SLURM_JOB_ID="40")
    assert (code, "scontrol" in calls) == (status, False)


@pytest.mark.parametrize(
    ("status", "expected"), [(0, (0, False)), (1, (1, False)), (75, (0, True))]
)
def test_pbs_submits_a_stopped_job_again(tmp_path, status, expected):
    variables = {"PBS_O_WORKDIR": str(tmp_path), "CASE": "my.toml", "OUTPUT": "my.h5"}
    code, calls = submit(tmp_path, "job.pbs", status, **variables)
    assert (code, "qsub" in calls) == expected


def test_pbs_gives_each_rank_one_thread():
    (chunk,) = re.findall("(?m)^#PBS -l select=.*", (ROOT / "scripts/job.pbs").read_text())
    assert "ompthreads=1" in chunk.split(":")


def test_the_scaling_template_studies_both_solvers_and_the_explicit_scheme(tmp_path, cli):
    """The template's own commands then run here, on one rank and a tiny grid."""
    (tmp_path / "python").write_text("#!/bin/sh\n")
    (tmp_path / "python").chmod(0o755)
    job = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "1", "SLURM_JOB_NUM_NODES": "1"}
    assert submit(tmp_path, "scaling.slurm", 0, STRONG_CELLS="24", WEAK_CELLS="24", **job)[0] == 0
    for line in (tmp_path / "calls").read_text().splitlines():
        result = cli(*line.partition(" -m sgmpi ")[2].split())
        assert result.returncode == 0, result.stderr
    assert sorted(path.stem for path in (tmp_path / "scaling-7").glob("*.csv")) == [
        f"{mode}-{method}"
        for mode in ("strong", "weak")
        for method in ("cg-amg", "explicit", "matrix-free")
    ]
