#!/bin/bash
# A run that requeues itself until it is complete. Arguments go to `sgmpi run`:
#     sbatch scripts/job.slurm my.toml -o my.h5
# Set the size and your site's modules first. docs/clusters.md explains the rest.
#SBATCH --job-name=sgmpi
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@300
set -euo pipefail

# module load ...
# source /path/to/sgmpi/.venv/bin/activate
# export SLURM_MPI_TYPE=pmi2    # If the site's default does not suit your MPI: see srun --mpi=list

# The signal comes at a fixed time, while --walltime also allows for a slow checkpoint.
left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L) || left=
limit=()
case $left in
*:*:*) limit=(--walltime "$left") ;;
*:*) limit=(--walltime "0:$left") ;;
esac

status=0
srun python -m sgmpi run --resume "${limit[@]}" "$@" || status=$?
if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
