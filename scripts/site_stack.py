"""Check the MPI stack of the Python that runs this, or build a venv on top of it.

The stack is mpi4py, petsc4py, parallel h5py and the NumPy that they were compiled against. Nothing
here starts MPI, which a login node may forbid.
"""

import argparse
import importlib
import importlib.metadata
import importlib.util
import os
import re
import shlex
import site
import subprocess
import sys
import sysconfig
import tomllib
import venv
from collections.abc import Iterator
from pathlib import Path

SCRIPTS = Path(__file__).resolve().parent
STACK = ("numpy", "mpi4py", "petsc4py", "h5py")


def project() -> dict:
    return tomllib.loads((SCRIPTS.parent / "pyproject.toml").read_text("utf-8"))["project"]


def require_modules(names: list[str]) -> None:
    missing = [name for name in dict.fromkeys(names) if not importlib.util.find_spec(name)]
    if missing:
        sys.exit(f"{sys.executable} lacks {', '.join(missing)}")


def check_complete() -> None:
    """Exit unless all that sgmpi imports is there. Imports nothing, so it can run at each start."""
    names = [re.split(r"[^\w-]", spec)[0].replace("-", "_") for spec in project()["dependencies"]]
    require_modules([*STACK, *names])


def stack_versions() -> dict[str, str]:
    """The stack's versions. Exits if it is incomplete or its h5py is serial."""
    require_modules(list(STACK))
    importlib.import_module("mpi4py").rc.initialize = False
    importlib.import_module("mpi4py.MPI")
    # Debian's h5py holds both builds, and picks the serial one outside mpiexec.
    os.environ["H5PY_ALWAYS_USE_MPI"] = "1"
    if not importlib.import_module("h5py").get_config().mpi:
        sys.exit(f"the h5py of {sys.executable} was built without MPI")
    return {name: importlib.import_module(name).__version__ for name in STACK}


def launcher_candidates() -> Iterator[Path]:
    """Launchers, from the one beside the loaded MPI library to those on PATH."""
    maps = Path("/proc/self/maps")
    libraries = re.findall(r"(/.*)/libmpi\w*\.so", maps.read_text()) if maps.exists() else []
    folders = [Path(library).parent / "bin" for library in libraries[:1]]
    for folder in [*folders, Path(sys.base_prefix, "bin"), *map(Path, os.get_exec_path())]:
        # Debian gives the plain name to whichever MPI its alternatives system prefers.
        for name in ("mpiexec.openmpi", "mpiexec.mpich", "mpiexec"):
            if os.access(folder / name, os.X_OK):
                yield (folder / name).absolute()


def find_launcher() -> Path | None:
    """An mpiexec of the family that mpi4py links to. Another would start P runs of one rank."""
    library = importlib.import_module("mpi4py.MPI").Get_library_version()
    if "Open MPI" in library:
        banner = "Open MPI|OpenRTE"
    elif "Intel" in library:
        banner = "Intel"
    elif re.match("MPICH|MVAPICH", library):
        banner = "HYDRA"
    else:
        return None
    for launcher in launcher_candidates():
        answer = subprocess.run([launcher, "--version"], capture_output=True, text=True)
        if re.search(banner, answer.stdout + answer.stderr):
            return launcher
    return None


def write_launcher(target: Path) -> None:
    launcher = find_launcher()
    if launcher is None:
        print("found no mpiexec of this MPI; the one on PATH will be used", file=sys.stderr)
        return
    # Not a symlink, since launchers look for their helpers beside the name they were called by.
    settings = (SCRIPTS / "openmpi.sh").read_text()
    wrapper = target / "bin" / "mpiexec"
    wrapper.write_text(f'#!/bin/sh\n{settings}exec {shlex.quote(str(launcher))} "$@"\n')
    wrapper.chmod(0o755)


def startup_lines() -> Iterator[str]:
    """The lines of a .pth file that make a venv see the stack as this Python does."""
    if not site.ENABLE_USER_SITE:
        yield "import site; site.ENABLE_USER_SITE = False"
    petsc_dir = os.environ.get("PETSC_DIR")
    if petsc_dir and Path(petsc_dir, "lib/python3/dist-packages/petsc4py").is_dir():
        # Debian's petsc4py.pth, which Python reads after this file, puts that folder on the path.
        yield f"import os; os.environ['PETSC_DIR'] = {petsc_dir!r}"
    if importlib.util.find_spec("h5py._debian_h5py_mpi"):
        yield "import os; os.environ.setdefault('H5PY_ALWAYS_USE_MPI', '1')"
    if sys.prefix != sys.base_prefix:
        # --system-site-packages reaches the base interpreter only, not a venv in between.
        yield f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})"


def protect_stack(target: Path, packages: Path, versions: dict[str, str]) -> None:
    """Keep the venv's pip, now and later, from installing its own copy of any of the stack."""
    pins = []
    for name, version in versions.items():
        try:
            version = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            # Debian's h5py has another name, so pip would fetch the serial wheel for h5netcdf.
            record = packages / f"{name}-{version}.dist-info"
            record.mkdir()
            (record / "METADATA").write_text(
                f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
            )
        pins.append(f"{name}=={version}\n")
    constraints = target / "constraints.txt"
    constraints.write_text("".join(pins))
    # A URL, since pip splits this setting at spaces.
    (target / "pip.conf").write_text(f"[install]\nconstraint = {constraints.as_uri()}\n")


def build_venv(target: Path, with_dependencies: bool) -> None:
    versions = stack_versions()
    venv.create(target, system_site_packages=True, symlinks=True, with_pip=True, prompt="sgmpi")
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(target)}))
    (packages / "sgmpi-stack.pth").write_text("".join(f"{line}\n" for line in startup_lines()))
    protect_stack(target, packages, versions)
    write_launcher(target)
    link_slepc(packages)
    if with_dependencies:
        install_dependencies(target)
    subprocess.run([target / "bin" / "python", __file__, "check"], check=True)


def link_slepc(packages: Path) -> None:
    """Point a venv on Debian's PETSc at the matching SLEPc, which need not be installed yet."""
    petsc4py = importlib.util.find_spec("petsc4py")
    folder = Path(petsc4py.origin).resolve().parents[1]
    if folder.is_relative_to("/usr/lib/petscdir"):
        (packages / "sgmpi-slepc.pth").write_text(f"{str(folder).replace('petsc', 'slepc')}\n")


def install_dependencies(target: Path) -> None:
    wanted = [*project()["dependencies"], *project()["optional-dependencies"]["test"]]
    pip = [target / "bin" / "python", "-m", "pip", "install", "--quiet", "--prefer-binary"]
    # Given again here, since PIP_CONSTRAINT or PIP_CONFIG_FILE would override pip.conf.
    pins = ["--constraint", target / "constraints.txt"]
    subprocess.run([*pip, *pins, "setuptools>=70.1", *wanted], check=True)


def install_gpu_extra() -> None:
    """Add pyopencl and PoCL. NumPy keeps its version, since the stack was compiled against it."""
    numpy = f"numpy=={importlib.metadata.version('numpy')}"
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--prefer-binary"]
    subprocess.run([*pip, numpy, *project()["optional-dependencies"]["gpu"]], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("check", help="exit 0 if the stack imports and its h5py is parallel")
    commands.add_parser("complete", help="exit 0 if every package that sgmpi needs is there")
    commands.add_parser("extend", help="add to this venv what sgmpi and its tests now need")
    commands.add_parser("gpu", help="add to this environment what --device needs")
    build = commands.add_parser("venv", help="build a venv in which pip cannot replace the stack")
    build.add_argument("directory", type=Path)
    build.add_argument(
        "--with-dependencies", action="store_true", help="add what sgmpi and its tests need"
    )
    arguments = parser.parse_args()
    if arguments.command == "check":
        stack_versions()
    elif arguments.command == "complete":
        check_complete()
    else:
        try:
            if arguments.command == "venv":
                build_venv(arguments.directory.resolve(), arguments.with_dependencies)
            elif arguments.command == "gpu":
                install_gpu_extra()
            else:
                link_slepc(Path(sysconfig.get_path("purelib")))
                install_dependencies(Path(sys.prefix))
        except subprocess.CalledProcessError as error:
            sys.exit(f"this failed: {shlex.join(map(str, error.cmd))}")


if __name__ == "__main__":
    main()
