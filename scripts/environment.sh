# shellcheck shell=bash
# Builds and enters sgmpi's environment. Source this under `set -euo pipefail`, then call
# `use_environment CHECKOUT`.
#
# Four files in the environment hold its state:
#   .sgmpi-owned     written first: this script made the contents. It is also the set-up's lock
#   .sgmpi-built     written once all packages are in: what they were built from
#   .sgmpi-checkout  written last: which checkout is installed
#   .sgmpi-opencl    written once the extra for --device is in, which its first use installs

DEBIAN_PACKAGES=(python3-petsc4py-real python3-petsc4py python3-h5py-mpi python3-mpi4py
    python3-venv openmpi-bin)
# Only states at rest need this, so an environment also works without it.
DEBIAN_SLEPC=python3-slepc4py-real
APT_INSTALL=(apt-get install -y --no-install-recommends)

say() { printf 'run_mpi.sh: %s\n' "$*" >&2; }

refuse() {
    say "$@"
    exit 2
}

# Sets env_dir, brings that environment up to date, and exports what running in it needs.
use_environment() {
    checkout=$1
    env_dir=${SGMPI_ENV:-$checkout/.venv}
    [[ -d $env_dir ]] || mkdir -p -- "$env_dir" ||
        refuse "cannot create $env_dir: set SGMPI_ENV to a new directory that you can write"
    env_dir=$(CDPATH='' cd -- "$env_dir" && pwd -P)

    if is_foreign; then
        borrow
    else
        is_ready || (set_up) </dev/null >&2
        # A serial h5py in ~/.local would win over conda's.
        [[ ! -d $env_dir/conda-meta ]] || export PYTHONNOUSERSITE=1
    fi
    export PATH=$env_dir/bin:$PATH
    # shellcheck source=scripts/openmpi.sh
    source "$checkout/scripts/openmpi.sh"
}

# Adds what --device needs, after `use_environment`. In the user's own environment, or after a
# failure, sgmpi itself says what is missing.
use_opencl() {
    if is_foreign || holds .sgmpi-opencl "$(fingerprint)"; then return; fi
    (add_opencl) </dev/null >&2 || say "could not install pyopencl; the next launch will try again"
}

# From pip in a conda environment too: conda-forge's PoCL would downgrade PETSc and MPICH.
add_opencl() {
    lock
    if holds .sgmpi-opencl "$(fingerprint)"; then return; fi
    say "adding pyopencl to $env_dir"
    PIP_ROOT_USER_ACTION=ignore "$env_dir/bin/python" "$checkout/scripts/site_stack.py" gpu &&
        fingerprint >"$env_dir/.sgmpi-opencl"
}

is_foreign() {
    # In this order, since a set-up running beside us may write the marker between the two looks.
    [[ $env_dir -ef ${HOME:-/} || (-n $(ls -A "$env_dir") && ! -e $env_dir/.sgmpi-owned) ]]
}

# Uses the user's own environment without changing it.
borrow() {
    [[ -x $env_dir/bin/python && (-f $env_dir/pyvenv.cfg || -d $env_dir/conda-meta) ]] ||
        refuse "$env_dir is not an environment, and was left alone: set SGMPI_ENV to a new directory"
    "$env_dir/bin/python" "$checkout/scripts/site_stack.py" complete ||
        refuse "$env_dir is your own environment, and was left alone:" \
            "add what it lacks, or set SGMPI_ENV to a new directory"
    export PYTHONPATH=$checkout${PYTHONPATH:+:$PYTHONPATH}
}

fingerprint() {
    {
        # An environment holds its own path in many files, so a moved one is stale.
        printf '%s\n' "$env_dir"
        cat "$checkout/environment.yml"
        awk '/^\[/ { wanted = /^\[project/ } wanted && !/^description/' "$checkout/pyproject.toml"
    } | cksum
}

holds() { [[ -f $env_dir/$1 && $(<"$env_dir/$1") == "$2" ]]; }

is_built() { [[ -x $env_dir/bin/python ]] && holds .sgmpi-built "$(fingerprint)"; }

is_ready() { is_built && holds .sgmpi-checkout "$checkout"; }

set_up() {
    [[ -w $env_dir ]] ||
        refuse "cannot write $env_dir: set SGMPI_ENV to a new directory that you can write"
    trap '[[ $? =~ ^(0|2)$ ]] || say "the set-up did not finish; the next launch will redo it"' EXIT
    lock
    if is_ready; then return; fi

    rm -f "$env_dir/.sgmpi-checkout"
    is_built || bring_up_to_date
    # The default editable mode fails in the parent directory of a checkout that is named sgmpi.
    PIP_ROOT_USER_ACTION=ignore "$env_dir/bin/python" -m pip install --quiet --no-deps \
        --no-build-isolation --config-settings editable_mode=compat --editable "$checkout"
    printf '%s\n' "$checkout" >"$env_dir/.sgmpi-checkout"
    say "ready. To use mpiexec and sgmpi directly: source $(printf %q "$env_dir/bin/activate")"
}

# Adds to an environment that only lacks some packages, and builds any other anew.
bring_up_to_date() {
    local built_from
    built_from=$(fingerprint)
    if is_extensible && extend; then
        :
    elif is_extensible && "$env_dir/bin/python" "$checkout/scripts/site_stack.py" complete; then
        say "going on without the new packages; the next launch will try again"
        return
    else
        clear_environment
        build
    fi
    printf '%s\n' "$built_from" >"$env_dir/.sgmpi-built"
}

# Whether it was once finished, and in this place: pip's first line names its Python.
is_extensible() {
    [[ -f $env_dir/.sgmpi-built && -x $env_dir/bin/python && -f $env_dir/bin/pip &&
        $(<"$env_dir/bin/pip") == *[\!\"\'\ ]"$env_dir/bin/python"* ]]
}

# Installs what is missing, and keeps the versions of all else. It runs as a condition, where
# `set -e` does not act.
extend() {
    local tool links=("$env_dir"/lib/python*/site-packages/sgmpi-stack.pth)
    say "adding new packages to $env_dir"
    if [[ -d $env_dir/conda-meta ]]; then
        tool=$(conda_tool) && install_with_conda "$tool" --freeze-installed
        return
    fi
    if [[ -f ${links[0]} && $(<"${links[0]}") == */usr/lib/petscdir/* ]]; then
        add_debian_slepc || return
    fi
    "$env_dir/bin/python" "$checkout/scripts/site_stack.py" extend
}

# The kernel drops this lock when its last holder ends, so a killed set-up never blocks the next.
lock() {
    exec 9>>"$env_dir/.sgmpi-owned"
    if ! command -v flock >/dev/null; then
        perl -e 'flock(STDOUT, 2) or die "cannot lock: $!\n"' >&9
    elif ! flock --nonblock 9; then
        say "waiting for another set-up of $env_dir"
        flock 9 || refuse "cannot lock $env_dir: set SGMPI_ENV to a file system that has locks"
    fi
}

# Goes by name, to spare anything else that the user has put in the directory.
clear_environment() {
    rm -f "$env_dir/.sgmpi-built" "$env_dir/.sgmpi-opencl"
    rm -rf "${env_dir:?}"/{bin,sbin,lib,lib64,libexec,include,share,etc,man,ssl,compiler_compat} \
        "$env_dir"/{conda-meta,*-conda*-linux-gnu,pyvenv.cfg,pip.conf,constraints.txt}
}

build() {
    local name tool
    # The environment may be the active one, and its programs are gone now.
    hash -r
    for name in python python3; do
        if tool=$(command -v "$name") &&
            "$tool" "$checkout/scripts/site_stack.py" check 2>/dev/null; then
            say "setting up $env_dir on the MPI, PETSc and HDF5 of $tool"
            "$tool" "$checkout/scripts/site_stack.py" venv "$env_dir" --with-dependencies
            return
        fi
    done
    if tool=$(conda_tool); then
        build_with_conda "$tool"
        return
    fi
    if command -v apt-get >/dev/null; then
        build_on_debian
        return
    fi
    refuse "found neither a Python with mpi4py, petsc4py and parallel h5py, nor micromamba," \
        "mamba or conda. Load your site's modules or install one of these; see docs/install.md"
}

conda_tool() {
    local name
    # A shell hook hides these tools behind functions, and leaves their paths in the variables.
    for name in micromamba "${MAMBA_EXE-}" mamba conda "${CONDA_EXE-}"; do
        if command -v "$name"; then return; fi
    done
    return 1
}

# Takes the tool, and then any further options for it.
install_with_conda() {
    local spec specs=()
    # `env create` wants a directory without our marker, and may mix in the user's channels.
    while read -r spec; do specs+=("$spec"); done < <(
        sed -n -e 's/ *#.*//' -e '/^dependencies:/,$s/^ *- *//p' "$checkout/environment.yml"
    )
    "$1" install "${@:2}" --yes --quiet --prefix "$env_dir" --override-channels \
        --channel conda-forge "${specs[@]}"
}

build_with_conda() {
    say "setting up $env_dir from conda-forge with $1; this takes a few minutes, once"
    mkdir "$env_dir/conda-meta"
    touch "$env_dir/conda-meta/history"
    install_with_conda "$1"
    "$env_dir/bin/python" -s "$checkout/scripts/site_stack.py" check
    # shellcheck disable=SC2016  # $PATH is for the shell that sources the file
    printf 'export PATH=%q:"$PATH" PYTHONNOUSERSITE=1\nhash -r\n' "$env_dir/bin" \
        >"$env_dir/bin/activate"
}

has_package() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }

install_with_apt() {
    say "installing $*"
    apt-get update -qq || say "going on with the package lists as they are"
    DEBIAN_FRONTEND=noninteractive "${APT_INSTALL[@]}" "$@" -qq
}

# The venv finds SLEPc as soon as it is there, so a user may install it later.
add_debian_slepc() {
    if has_package "$DEBIAN_SLEPC"; then return; fi
    if [[ $(id -u) == 0 ]]; then
        install_with_apt "$DEBIAN_SLEPC"
    else
        say "states at rest need SLEPc. To add it: sudo ${APT_INSTALL[*]} $DEBIAN_SLEPC"
    fi
}

build_on_debian() {
    local python=${SGMPI_DEBIAN_PYTHON:-/usr/bin/python3} package missing=()
    if [[ -x $python ]] && ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        refuse "this distribution's Python is older than 3.11: install micromamba, mamba or conda"
    fi
    for package in "${DEBIAN_PACKAGES[@]}"; do
        has_package "$package" || missing+=("$package")
    done
    if ((${#missing[@]})); then
        has_package "$DEBIAN_SLEPC" || missing+=("$DEBIAN_SLEPC")
        [[ $(id -u) == 0 ]] ||
            refuse "install the MPI stack with this command, then start again:" \
                $'\n ' "sudo apt-get update && sudo ${APT_INSTALL[*]} ${missing[*]}"
        install_with_apt "${missing[@]}"
    else
        add_debian_slepc
    fi
    say "setting up $env_dir on the distribution's MPI, PETSc and HDF5"
    # Debian finds petsc4py through PETSC_DIR, whose default exists only with the -dev packages.
    local builds=(/usr/lib/petscdir/petsc[0-9].*/*-real/lib/python3/dist-packages/petsc4py)
    local newest
    newest=$(printf '%s\n' "${builds[@]}" | sort -V | tail -n 1)
    env -u PETSC_ARCH -u PYTHONPATH PETSC_DIR="${newest%/lib/python3/*}" PYTHONNOUSERSITE=1 \
        "$python" "$checkout/scripts/site_stack.py" venv "$env_dir" --with-dependencies
}
