#!/usr/bin/env bash
# Sets up an environment if there is none yet, then starts sgmpi or its tests in it.
set -euo pipefail

usage() {
    cat >&2 <<'EOF'
usage: run_mpi.sh                   the ring soliton, on up to 2 ranks
       run_mpi.sh [-n P] ARGS...    mpiexec -n P python -m sgmpi ARGS...
       run_mpi.sh test [ARGS...]    python -m pytest ARGS..., in the checkout, on all cores
The environment is $SGMPI_ENV, or else .venv in the checkout.

EOF
}

# Whether the arguments ask for a computation, as opposed to a listing, a picture or help.
computes() {
    local argument
    for argument in "$@"; do
        case $argument in
            --) break ;;
            -h | --help | --version) return 1 ;;
        esac
    done
    [[ ${1-run} =~ ^(run|verify|converge|scale|sweep|threshold|static|branch)$ ]]
}

# Whether they ask for the tests, or for a run on a GPU or another OpenCL device.
needs_opencl() {
    local words=" $* "
    words="${words%% -- *} "
    [[ ${1-} == test ]] || { computes "$@" && [[ $words != *" --dry-run "* ]] &&
        [[ $words =~ \ --device[\ =](gpu|opencl)\  ]]; }
}

cores() {
    # nproc respects a job's CPU mask, but would report OpenMP's thread count if that were set.
    env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2>/dev/null || getconf _NPROCESSORS_ONLN
}

checkout=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
# shellcheck source=scripts/environment.sh
source "$checkout/scripts/environment.sh"

ranks=
if [[ ${1-} == -n ]]; then
    [[ ${2-} =~ ^[1-9][0-9]*$ ]] || refuse "-n needs a positive number of ranks, not '${2-}'"
    [[ ${3-} != test ]] || refuse "the tests choose their own rank counts: leave out -n"
    ranks=$2
    shift 2
elif computes "$@"; then
    ranks=$(($(cores) < 2 ? 1 : 2))
fi

use_environment "$checkout"
if needs_opencl "$@"; then use_opencl; fi

case ${1-} in
    test)
        shift
        cd "$checkout"
        # Open MPI would pin every small job to the same cores, and let waiting ranks spin.
        export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy-none}
        export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy-none}
        export OMPI_MCA_mpi_yield_when_idle=${OMPI_MCA_mpi_yield_when_idle-1}
        exec "$env_dir/bin/python" -m pytest --numprocesses "$(cores)" --maxprocesses 16 \
            --dist worksteal "$@"
        ;;
    -h | --help) usage ;;
esac

if [[ -z $ranks ]]; then
    exec "$env_dir/bin/python" -m sgmpi "$@"
fi
command -v mpiexec >/dev/null ||
    refuse "no mpiexec on PATH: load your MPI's module, or use: srun $env_dir/bin/python -m sgmpi"
exec mpiexec -n "$ranks" "$env_dir/bin/python" -m sgmpi "$@"
