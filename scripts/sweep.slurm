#!/bin/bash
# A sweep or a search that requeues itself until it is complete. Arguments go to `sgmpi`:
#     sbatch scripts/sweep.slurm sweep my.toml --vary H=0:15:0.1 --repeat 1000 -o my.csv
#     sbatch scripts/sweep.slurm threshold my.toml --find gamma=0:1.5 --vary H=0:15:0.01 -o ic.csv
# The ranks hardly communicate, so any free cores will do, and their count may change between jobs.
# Set the size and your site's modules first. docs/clusters.md explains the rest.
#SBATCH --job-name=sgmpi-sweep
#SBATCH --ntasks=32
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@300
set -euo pipefail

# module load ...
# source /path/to/sgmpi/.venv/bin/activate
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
    python -m sgmpi "$1" --resume "${limit[@]}" "${@:2}" || status=$?
if ((status == 75)); then
    scontrol requeue "$job"
fi
exit "$status"
