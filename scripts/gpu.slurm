#!/bin/bash
# job.slurm for GPUs: a run that requeues itself until it is complete, with one rank on each GPU.
#     sbatch scripts/gpu.slurm my.toml -o my.h5
# Set the size and your site's partition and modules first. docs/gpus.md explains the rest.
#SBATCH --job-name=sgmpi
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@300
set -euo pipefail

# module load ...
# source /path/to/sgmpi/.venv/bin/activate    # It needs pyopencl: pip install "sgmpi[gpu]"
# export SLURM_MPI_TYPE=pmi2    # If the site's default does not suit your MPI: see srun --mpi=list

# The last task of an array has the number of the whole array, so name a task in full.
job=$SLURM_JOB_ID
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
fi

# The signal comes at a fixed time, while --walltime also allows for a slow checkpoint.
left=$(squeue --noheader --jobs "$job" --format %L) || left=
limit=()
case $left in
*:*:*) limit=(--walltime "$left") ;;
*:*) limit=(--walltime "0:$left") ;;
esac

# At some sites the first rank to exit with 75 would get the others killed, and the job would fail.
# Others end the ranks that outlast the first by a few seconds, as they close the checkpoint.
status=0
srun --kill-on-bad-exit=0 --wait=120 \
    python -m sgmpi run --device gpu --resume "${limit[@]}" "$@" || status=$?
if ((status == 75)); then
    scontrol requeue "$job"
fi
exit "$status"
