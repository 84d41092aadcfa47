"""Everything but a real run: help, versions, examples, info and --dry-run."""

import json
import shlex

import pytest
from output.runs import RING, stopping_at
from support import assert_one_error

from sgmpi.case import example_names
from sgmpi.cli.parser import parse

COMMANDS = ["run", "examples", "verify", "info", "plot", "converge", "scale", "sweep"]


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_has_an_example_that_parses(capsys, command):
    with pytest.raises(SystemExit) as ending:
        parse([*command, "--help"])
    example = capsys.readouterr().out.split("example:\n")[1].replace("\\\n", " ")
    words = shlex.split(example.splitlines()[0].partition(" > ")[0])
    arguments = words[words.index("sgmpi") + 1 :]
    assert ending.value.code == 0 and arguments[: len(command)] == command
    assert callable(parse(arguments).execute)


def test_no_command_means_the_ring():
    args = parse(["--json", "--", "-ksp_view"])
    assert (parse([]).case, args.case, args.petsc) == ("ring", "ring", ["-ksp_view"])


def test_version_names_the_stack(cli):
    labels = [line.split()[0] for line in cli("--version").stdout.splitlines()]
    assert labels[:6] == ["sgmpi", "MPI", "PETSc", "hypre", "HDF5", "device"]
    assert json.loads(cli("--version", "--json").stdout)["petsc"].startswith("3.")


def test_examples(cli, tmp_path):
    listed = json.loads(cli("examples", "--json").stdout)["examples"]
    assert [entry["name"] for entry in listed] == list(example_names())
    (tmp_path / "my.toml").write_text(cli("examples", "ring").stdout)
    assert "80 x 80 nodes" in cli("run", "my.toml", "--dry-run").stdout
    assert_one_error(cli("examples", "rign"), 2, "ring")


def test_info(cli, tmp_path):
    with stopping_at(5):
        cli(*RING)
    info = json.loads(cli("info", "ring.h5", "--json").stdout)
    assert (info["status"], info["frames"], info["frames_planned"]) == ("incomplete", 3, 5)
    assert (info["checkpoint"]["time"], info["running"]) == (0.5, False)
    cli(*RING, "-o", "ring.h5", "--resume")
    assert "complete, t = 0.8 of 0.8" in cli("info", "ring.h5").stdout
    assert_one_error(cli("info", "ring.checkpoint.h5"), 2, "sgmpi-checkpoint")
    (tmp_path / "ring.checkpoint.h5").write_text("junk")
    assert "is damaged" in cli("info", "ring.h5").stdout
    for name in ("missing.h5", ".", "ring.xdmf", "a" * 300):
        assert_one_error(cli("info", name), 2, name)


def test_a_dry_run_foretells_the_files_and_writes_none(cli, tmp_path):
    arguments = [*RING, "--set", "domain.cells=[120, 80]", "--json"]
    plan = json.loads(cli(*arguments, "--dry-run", "--ranks", 6).stdout)
    assert not list(tmp_path.iterdir())
    assert (plan["partition"], plan["block"], plan["frames"]) == ([3, 2], [40, 40], 5)
    cli(*arguments)
    for key, name in (("results_mb", "ring.h5"), ("checkpoint_mb", "ring.checkpoint.h5")):
        assert 1 <= plan[key] * 1e6 / (tmp_path / name).stat().st_size < 1.1


def test_a_dry_run_counts_the_matrix_that_a_chosen_preconditioner_needs(cli):
    arguments = ["run", "ring", "--set", "domain.cells=2048", "--set", "time.dt=8/2048"]
    usual, chosen = (
        json.loads(cli(*arguments, "--dry-run", "--json", *more).stdout)["memory_per_rank_mb"]
        for more in ([], ["--", "-pc_type", "gamg"])
    )
    assert chosen - usual > 300 * 2048**2 / 1e6


def test_a_dry_run_never_refuses_for_memory_or_disk(cli):
    sizes = ["--set", "domain.cells=40000", "--set", "time.end=1e4", "--set", "initial.u=0"]
    result = cli(*RING, *sizes, "--dry-run")
    assert result.returncode == 0 and "PB: 50001 frames" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("--ranks 97", "Use 96"),
        ("--ranks 0", "whole number"),
        ("--set initial.u=1/r", "initial.u"),
        ("--set equation.beta=-y", "negative"),
        ("--set boundary.all={u='1/(x-4)'}", "boundary"),
        ("--set equation.phi={file='no.npy'}", "no.npy"),
    ],
)
def test_a_dry_run_finds_what_a_run_would(cli, arguments, word):
    assert_one_error(cli(*RING, "--dry-run", *arguments.split()), 2, word)
