"""The logic of run_mpi.sh, with fakes in place of Python, mpiexec and the package managers."""

import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[1]
BASIC_TOOLS = (
    "awk bash cat cksum cp dirname env flock getconf ls mkdir perl readlink rm sed sleep sort tail "
    "touch"
)

# Each fake logs its call as name|argument|argument|...
LOG_CALL = 'IFS="|"; echo "${0##*/}|$*" >>"$FAKE/calls"; unset IFS'
FILL = '''mkdir -p "$prefix/bin"; cp "$FAKE/python" "$FAKE/mpiexec" "$prefix/bin"
echo "#!$prefix/bin/python3" >"$prefix/bin/pip"'''
PYTHON = f"""
case "$1 $2" in
    *"site_stack.py check") exit "${{NO_STACK:-0}}" ;;
    *"site_stack.py complete") exit "${{INCOMPLETE:-0}}" ;;
    *"site_stack.py gpu") exit "${{NO_OPENCL:-0}}" ;;
    *"site_stack.py venv") prefix=$3; {FILL} ;;
    "-m pip") echo "noise from pip" ;;
    "-m sgmpi" | "-m pytest") echo "pid=$$"; echo "cwd=$PWD"; env; exit "${{STATUS:-0}}" ;;
esac
"""
CONDA = f"""
while [ "$1" != --prefix ]; do shift; done
prefix=$2; {FILL}
echo "noise from conda"
sleep "${{DELAY:-0}}"
exit "${{CONDA_STATUS:-0}}"
"""


class Machine:
    """A checkout, a directory to call it from, and a PATH that holds only what a test adds."""

    def __init__(self, root):
        self.root = root
        self.checkout = root / "my checkout"
        self.env = self.checkout / ".venv"
        self.bin = root / "bin"
        self.cwd = root / "my work"
        self.home = root / "home"
        for folder in (self.checkout / "scripts", self.bin, self.cwd, self.home):
            folder.mkdir(parents=True)
        for name in ("run_mpi.sh", "environment.yml", "pyproject.toml"):
            shutil.copy(REPOSITORY / name, self.checkout)
        for name in ("environment.sh", "openmpi.sh"):
            shutil.copy(REPOSITORY / "scripts" / name, self.checkout / "scripts")
        for name in BASIC_TOOLS.split():
            if path := shutil.which(name):
                (self.bin / name).symlink_to(path)
        self.script = self.checkout / "run_mpi.sh"
        self.fake("python", PYTHON, root)
        self.fake("mpiexec", 'shift 2; exec "$@"', root)
        self.fake("id", 'echo "${USER_ID:-1000}"')
        self.fake("nproc", 'echo "${OMP_NUM_THREADS:-${CORES:-8}}"')
        self.fake("micromamba", CONDA)

    def fake(self, name, body="", folder=None):
        path = (folder or self.bin) / name
        path.write_text(f"#!/bin/sh\n{LOG_CALL}\n{body}\n")
        path.chmod(0o755)

    def become_debian(self):
        (self.bin / "micromamba").unlink()
        self.fake("apt-get")
        self.fake("dpkg-query", 'case "$4" in *${LACKS:-h5py}*) exit 1 ;; esac; printf installed')

    def need_another_package(self):
        path = self.checkout / "environment.yml"
        path.write_text(f"{path.read_text()}  - sympy\n")

    def start(self, *arguments, **variables):
        base = {
            "PATH": self.bin,
            "HOME": self.home,
            "FAKE": self.root,
            "SGMPI_DEBIAN_PYTHON": self.root / "python",
        }
        return subprocess.Popen(
            [self.script, *arguments],
            cwd=self.cwd,
            env={name: str(value) for name, value in (base | variables).items()},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, *arguments, status=0, **variables):
        """Returns what the started program saw, and the messages."""
        process = self.start(*arguments, **variables)
        stdout, stderr = process.communicate(timeout=60)
        assert process.returncode == status, stderr
        # Any line that is not the program's own fails to split.
        seen = dict(line.split("=", 1) for line in stdout.splitlines())
        assert not seen or int(seen["pid"]) == process.pid, "the script must end in exec"
        return seen, stderr

    def calls(self, name):
        log = self.root / "calls"
        rows = [line.split("|") for line in log.read_text().splitlines()] if log.exists() else []
        return [[word for word in row[1:] if word] for row in rows if row[0] == name]

    def builds(self):
        return len(self.calls("micromamba"))

    def installed_checkouts(self):
        return [Path(call[-1]) for call in self.calls("python") if "--editable" in call]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path.resolve())


def test_first_launch_sets_up_and_second_only_runs(machine):
    seen, messages = machine.run()
    assert machine.calls("mpiexec") == [["-n", "2", str(machine.env / "bin/python"), "-m", "sgmpi"]]
    assert seen["cwd"] == str(machine.cwd)
    assert seen["PATH"].split(os.pathsep)[0] == str(machine.env / "bin")
    assert "bin/activate" in messages

    assert machine.run()[1] == ""
    assert machine.builds() == 1
    assert machine.installed_checkouts() == [machine.checkout]


@pytest.mark.parametrize(
    ("arguments", "ranks"),
    [
        (["run", "my case.toml"], ["2"]),
        (["verify"], ["2"]),
        (["converge", "ring"], ["2"]),
        (["scale", "ring"], ["2"]),
        (["sweep", "ring"], ["2"]),
        (["static", "ring"], ["2"]),
        (["branch", "ring"], ["2"]),
        (["run", "ring", "--", "-h"], ["2"]),
        (["-n", "5", "run", "ring"], ["5"]),
        (["-n", "3"], ["3"]),
        (["plot", "run"], []),
        (["run", "--help"], []),
        (["--version"], []),
    ],
)
def test_launcher_is_used_only_to_compute(machine, arguments, ranks):
    machine.run(*arguments, OMP_NUM_THREADS=1)
    assert [call[1] for call in machine.calls("mpiexec")] == ranks
    passed_on = arguments[2:] if arguments[0] == "-n" else arguments
    assert machine.calls("python")[-1] == ["-m", "sgmpi", *passed_on]


@pytest.mark.parametrize(
    "asking", [("test",), ("run", "--device", "gpu"), ("sweep", "--device=gpu")]
)
def test_opencl_is_installed_at_its_first_use_and_again_after_a_failure(machine, asking):
    def installs():
        return sum(
            call[-1] == "gpu" and "site_stack" in call[0] for call in machine.calls("python")
        )

    for others in (["--version"], ["run", "--device", "cpu"], ["run", "--device=gpu", "--dry-run"]):
        machine.run(*others)
    assert installs() == 0
    assert "could not install pyopencl" in machine.run(*asking, NO_OPENCL=1)[1]
    machine.run(*asking)
    machine.run(*asking)
    assert installs() == 2


def test_one_core_gets_one_rank(machine):
    machine.run(CORES=1)
    assert machine.calls("mpiexec")[0][:2] == ["-n", "1"]


@pytest.mark.parametrize("arguments", [["-n"], ["-n", "0"], ["-n", "run"], ["-n", "2", "test"]])
def test_bad_rank_count_is_refused_before_any_set_up(machine, arguments):
    assert "-n" in machine.run(*arguments, status=2)[1]
    assert not machine.env.exists()


def test_exit_code_passes_through(machine):
    assert machine.run("run", "ring", status=75, STATUS=75)[0]


@pytest.mark.parametrize(("user", "as_root"), [(0, "1"), (1000, None)])
def test_suite_runs_in_the_checkout_with_open_mpi_settings(machine, user, as_root):
    seen, _ = machine.run("test", "-k", "a or b", USER_ID=user)
    on_all_cores = ["--numprocesses", "8", "--maxprocesses", "16", "--dist", "worksteal"]
    assert machine.calls("python")[-1] == ["-m", "pytest", *on_all_cores, "-k", "a or b"]
    assert seen["cwd"] == str(machine.checkout)
    assert seen["OMPI_MCA_rmaps_base_oversubscribe"] == "1"
    assert seen.get("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM") == as_root


def test_symlink_and_relative_environment(machine):
    machine.script = machine.cwd / "link"
    machine.script.symlink_to("../my checkout/run_mpi.sh")
    machine.run(SGMPI_ENV="my env")
    assert (machine.cwd / "my env/bin/python").exists()
    assert machine.installed_checkouts() == [machine.checkout]


def test_active_stack_is_preferred_to_conda(machine):
    shutil.copy(machine.root / "python", machine.bin / "python3")
    machine.run()
    assert machine.builds() == 0
    assert machine.calls("python3")[-1][1:3] == ["venv", str(machine.env)]

    machine.run(NO_STACK=1, SGMPI_ENV="other")
    assert machine.builds() == 1


@pytest.mark.parametrize("tool", ["micromamba", "mamba", "conda"])
def test_conda_gets_the_specs_from_conda_forge_only(machine, tool):
    (machine.bin / "micromamba").rename(machine.bin / tool)
    machine.run()
    (call,) = machine.calls(tool)
    options = call.index("--override-channels")
    assert call[options + 1 : options + 4] == ["--channel", "conda-forge", "python=3.12"]
    assert "h5py=*=mpi_mpich*" in call


def test_debian_user_is_told_the_command(machine):
    machine.become_debian()
    _, messages = machine.run(status=2)
    assert "sudo apt-get install -y --no-install-recommends python3-h5py-mpi\n" in messages
    assert machine.calls("apt-get") == []


def test_debian_root_installs_what_is_missing(machine):
    machine.become_debian()
    assert machine.run(USER_ID=0)[0]
    assert "python3-h5py-mpi" in machine.calls("apt-get")[-1]


def test_no_route_names_the_choices(machine):
    (machine.bin / "micromamba").unlink()
    assert "micromamba" in machine.run(status=2)[1]


def test_unfinished_set_up_is_redone_sparing_other_files(machine):
    assert "did not finish" in machine.run(status=1, CONDA_STATUS=1)[1]
    (machine.env / "bin/half-written").touch()
    (machine.env / "ring.h5").touch()
    machine.run()
    assert machine.builds() == 2
    assert not (machine.env / "bin/half-written").exists()
    assert (machine.env / "ring.h5").exists()


@pytest.mark.parametrize(
    ("name", "old", "new", "builds"),
    [
        ("environment.yml", "- tqdm", "- sympy\n  - tqdm", 2),
        ("pyproject.toml", '"tqdm', '"sympy", "tqdm', 2),
        ("pyproject.toml", "[tool.ruff]", "[tool.ruff]\nfix = true", 1),
    ],
)
def test_only_changed_dependencies_install_again(machine, name, old, new, builds):
    machine.run()
    path = machine.checkout / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    machine.run()
    assert machine.builds() == builds


def test_new_packages_are_added_and_the_rest_is_kept(machine):
    machine.run()
    (machine.env / "bin/kept").touch()
    machine.need_another_package()
    assert "next launch will try again" in machine.run(CONDA_STATUS=1)[1]
    machine.run()
    assert machine.run()[1] == ""
    first, *later = machine.calls("micromamba")
    assert "slepc4py" in first and "--freeze-installed" not in first
    assert [{"sympy", "--freeze-installed"} <= set(call) for call in later] == [True, True]
    assert (machine.env / "bin/kept").exists()


def test_environment_that_cannot_get_what_it_must_have_is_built_anew(machine):
    machine.run()
    machine.need_another_package()
    machine.run(status=1, CONDA_STATUS=1, INCOMPLETE=1)
    assert "--freeze-installed" not in machine.calls("micromamba")[-1]


@pytest.mark.parametrize("user", [0, 1000])
def test_slepc_is_added_on_debian_or_its_command_is_told(machine, user):
    machine.become_debian()
    machine.run(LACKS="nothing")
    packages = machine.env / "lib/python3.11/site-packages"
    packages.mkdir(parents=True)
    (packages / "sgmpi-stack.pth").write_text("'/usr/lib/petscdir/petsc3.18/real'")
    machine.need_another_package()
    seen, messages = machine.run(LACKS="slepc", USER_ID=user)
    assert seen and packages.exists()
    assert [call[1] for call in machine.calls("python") if "extend" in call] == ["extend"]
    assert ("sudo apt-get install" in messages) == bool(user)
    assert any("python3-slepc4py-real" in call for call in machine.calls("apt-get")) == (not user)


@pytest.mark.parametrize(("location", "builds"), [("", 2), ("outside", 1)])
def test_moved_checkout(machine, location, builds):
    machine.run(SGMPI_ENV=location)
    moved = machine.checkout.rename(machine.root / "moved")
    machine.script = moved / "run_mpi.sh"
    machine.run(SGMPI_ENV=location)
    assert machine.builds() == builds
    assert "--freeze-installed" not in machine.calls("micromamba")[-1]
    assert machine.installed_checkouts() == [machine.checkout, moved]


@pytest.mark.parametrize("has_flock", [True, False])
def test_simultaneous_launches_build_once(machine, has_flock):
    if not has_flock:
        if not shutil.which("perl"):
            pytest.skip("the lock needs perl where there is no flock")
        (machine.bin / "flock").unlink(missing_ok=True)
    launches = [machine.start(DELAY=0.3) for _ in range(3)]
    for launch in launches:
        messages = launch.communicate(timeout=60)[1]
        assert launch.returncode == 0, messages
    assert machine.builds() == 1


def test_directories_of_the_user_are_left_alone(machine):
    (machine.cwd / "bin").mkdir()
    for folder, contents in [(machine.home, []), (machine.cwd, ["bin"])]:
        assert "left alone" in machine.run(status=2, SGMPI_ENV=folder)[1]
        assert os.listdir(folder) == contents


def test_environment_of_the_user_is_used_unchanged(machine):
    (machine.env / "bin").mkdir(parents=True)
    (machine.env / "pyvenv.cfg").touch()
    shutil.copy(machine.root / "python", machine.env / "bin")
    before = set(machine.env.rglob("*"))
    assert machine.run("examples")[0]["PYTHONPATH"] == str(machine.checkout)
    assert "left alone" in machine.run("examples", status=2, INCOMPLETE=1)[1]
    assert set(machine.env.rglob("*")) == before
    assert machine.installed_checkouts() == []


def test_declared_packages():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    specs = project["dependencies"] + extras["test"]
    by_pip = {re.match(r"[\w-]+", spec)[0] for spec in specs if "python_version" not in spec}
    assert not by_pip & {"mpi4py", "petsc4py", "h5py"}

    by_conda = re.findall(r"- ([\w-]+)", (REPOSITORY / "environment.yml").read_text())
    assert by_pip <= {name.removesuffix("-base") for name in by_conda}
