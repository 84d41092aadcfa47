#!/usr/bin/env bash
# Installs the committed source as users would, from a wheel and from git, and runs it with the
# source gone. The MPI stack is that of run_mpi.sh's environment, which is not changed.
set -euo pipefail

checkout=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
caller_pythonpath=${PYTHONPATH-}
# shellcheck source=scripts/environment.sh
source "$checkout/scripts/environment.sh"
use_environment "$checkout"
# A borrowed environment gets the checkout on its path, which would hide the installed copy.
export PYTHONPATH=$caller_pythonpath

scratch=$(cd "$(mktemp -d)" && pwd -P)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"

step() { printf '\n== %s\n' "$*" >&2; }

fail() {
    printf 'check_install.sh: %s\n' "$*" >&2
    exit 1
}

stack_files() {
    "$1" -c '
from importlib.util import find_spec
print([find_spec(name).origin for name in ("numpy", "mpi4py", "petsc4py", "h5py")])'
}

install_into() {
    local venv=$scratch/$1 requirement=$2
    python "$checkout/scripts/site_stack.py" venv "$venv"
    # Without its pins, so that only the package's own metadata keeps pip off the stack.
    rm "$venv/pip.conf"
    "$venv/bin/python" -m pip install --quiet "$requirement"
    [[ $(stack_files "$venv/bin/python") == "$(stack_files python)" ]] ||
        fail "installing $requirement replaced a part of the MPI stack"
    "$venv/bin/python" "$checkout/scripts/site_stack.py" check
    [[ $("$venv/bin/python" -c 'import sgmpi; print(sgmpi.__file__)') == "$venv"/* ]] ||
        fail "$venv imports sgmpi from elsewhere"
}

# Activates the venv $1 and goes to an empty directory. For use in a subshell.
enter() {
    export PATH=$scratch/$1/bin:$PATH
    cd "$(mktemp -d "$scratch/run.XXXXXX")"
}

run_ring() {
    "$@" mpiexec -n 2 python -m sgmpi
    [[ -s ring.h5 && ! -e ring-2.h5 ]] || fail "the run did not write exactly one ring.h5"
}

# Root writes whatever the modes say, unless it loses the capability to. Becoming another user
# would not do, as that user may be unable to read the stack.
obeying_modes() {
    if [[ $(id -u) == 0 ]]; then
        setpriv --bounding-set=-dac_override --inh-caps=-dac_override -- "$@"
    else
        "$@"
    fi
}

step "building and installing"
mkdir export
git -C "$checkout" archive HEAD | tar -x -C export
# A new repository, since pip's partial clone of a shallow one makes git 2.39 fork without end.
git init --quiet export
git -C export add --all --force
git -C export -c user.name=sgmpi -c user.email=sgmpi@localhost -c commit.gpgsign=false \
    commit --quiet --message export
python -m pip wheel --quiet --no-deps --wheel-dir dist ./export
install_into from-wheel "$(echo dist/sgmpi-*.whl)[gpu]"
diff -r {export,from-wheel/lib/python*/site-packages}/sgmpi/backends/opencl/kernels ||
    fail "the wheel lacks some of the kernels for GPUs"
install_into from-git "sgmpi[gpu] @ git+file://${scratch// /%20}/export"
rm -rf export dist

# First, while numba has cached nothing in the installation.
step "read-only installation and home"
mkdir home
chmod -R a-w from-wheel home
for folder in home from-wheel/lib/python*/site-packages/sgmpi; do
    obeying_modes test -d "$folder"
    if obeying_modes touch "$folder/probe" 2>/dev/null; then
        fail "$folder can still be written"
    fi
done
(
    enter from-wheel
    unset NUMBA_CACHE_DIR MPLCONFIGDIR XDG_CACHE_HOME XDG_CONFIG_HOME
    HOME=$scratch/home run_ring obeying_modes
)
chmod -R u+w from-wheel

for venv in from-wheel from-git; do
    step "$venv"
    (
        enter "$venv"
        run_ring
        sgmpi verify
        sgmpi run disc-junction --set time.end=2 --set 'equation.potential=u^2/2 + u^4/4' -o disc.h5
        sgmpi plot disc.h5
        mpiexec -n 2 python -m sgmpi run bunched-fluxons --set time.end=2 -o stack.h5
        sgmpi static semifluxon --modes 2
        sgmpi run ring --set time.end=1 --device opencl --no-output
    )
done
step "all installations work"
