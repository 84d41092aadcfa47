#!/bin/bash
# Strong and weak scaling of both solvers and of the explicit scheme, over many nodes:
#   sbatch scripts/scaling.slurm
# Set the node's core count and your site's modules first. docs/scaling.md explains the tables.
#SBATCH --job-name=sgmpi-scaling
#SBATCH --nodes=16
#SBATCH --ntasks-per-node=64
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=1:00:00
set -euo pipefail

# module load ...
# source /path/to/sgmpi/.venv/bin/activate

strong_cells=${STRONG_CELLS:-8192} # The whole grid's side. It must fit in one node's memory.
weak_cells=${WEAK_CELLS:-4096}     # The side of one node's part.
folder=scaling-$SLURM_JOB_ID
mkdir -p "$folder"

# Whole nodes only: a rank on a half-empty node has more memory bandwidth, which skews the baseline.
per_node=$((SLURM_NTASKS / SLURM_JOB_NUM_NODES))
ranks=$SLURM_NTASKS
for ((count = per_node; count < SLURM_NTASKS; count *= 2)); do
    ranks+=,$count
done

for method in cg-amg matrix-free explicit; do
    # The ring's domain is 8 wide, so 8/cells is dt = h. The explicit scheme needs a shorter step.
    case $method in
        explicit) choice=(--scheme explicit-8-4 --steps 50) span=4 ;;
        *) choice=(--solver "$method") span=8 ;;
    esac
    for mode in strong weak; do
        cells=$strong_cells
        [[ $mode == strong ]] || cells=$weak_cells
        # Each count runs on the job's first ranks, so those must fill one node after another.
        srun --distribution=block --cpu-bind=cores python -m sgmpi scale ring \
            --mode "$mode" --ranks "$ranks" "${choice[@]}" \
            --set "domain.cells=$cells" --set "time.dt=$span/$cells" \
            -o "$folder/$mode-$method.csv" --overwrite
    done
done

for table in "$folder"/*.csv; do
    python -m sgmpi plot "$table" -o "${table%.csv}.png"
done
