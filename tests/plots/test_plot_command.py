"""Names, formats and refusals."""

import json
from pathlib import Path

import pytest
from support import run_python

SMALL = ("--kind", "u", "--times", "0")


def test_default_names_count_up_and_a_given_one_is_protected(results, figure, refused, tmp_path):
    path = results()
    figure(path, *SMALL)
    figure(path, *SMALL)
    refused([path, "-o", "tiny.png"], "tiny.png exists", "--overwrite")
    figure(path, *SMALL, "--overwrite")
    assert sorted(file.name for file in tmp_path.glob("*.png")) == ["tiny-2.png", "tiny.png"]


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("é b.PDF", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_the_extension_picks_the_format(results, cli, name, start):
    Path(name).write_text("old")
    options = ("--kind", "surface", "--times", "0", "--overwrite", "--json")
    result = cli("plot", results(), *options, "-o", name)
    assert json.loads(result.stdout) == {"status": "complete", "output": name}
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("tiny", "Did you mean tiny.h5"),
        ("tiny.checkpoint.h5", "format"),
        ("cut.h5", "cannot read cut.h5"),
        ("notes.txt", "neither a results file nor"),
        ("notes.txt -o a.gif", "has no frames"),
        ("tiny.h5 -o a.jpg", ".png, .pdf, .svg"),
        ("tiny.h5 -o missing/a.png", "no folder missing"),
        ("tiny.h5 -o folder.png --overwrite", "is a folder"),
        ("tiny.h5 --times 5", "among 0, 0.1, 0.2"),
        ("tiny.h5 --times 4:5", "no frame between"),
        ("tiny.h5 --times 0:3", "a figure holds 24"),
        ("tiny.h5 --times 0,nan", "'nan' is not a time"),
        ("tiny.h5 --times 0:1:0.5", "is not a time"),
        ("tiny.h5 --kind series -o a.gif", "whole run"),
        ("tiny.h5 --kind u -o a.xdmf", "every frame"),
    ],
)
def test_bad_input(results, refused, arguments, words):
    path = results(time={"dt": 0.1, "end": 3}, output={"every": 0.1})
    Path("cut.h5").write_bytes(path.read_bytes()[:3000])
    Path("notes.txt").write_text("x,y\n1,2\n")
    Path("folder.png").mkdir()
    refused(arguments.split(), words)


@pytest.mark.parametrize("output", ["a.png", "a.gif", "a.xdmf"])
def test_a_run_without_a_frame(results, refused, output):
    refused([results(frames=0), "-o", output], "no frame yet")


def test_plot_and_open_results_need_no_mpi_no_display_and_no_latex(results, tmp_path):
    (tmp_path / "matplotlibrc").write_text("backend: TkAgg\ntext.usetex: True\n")
    program = """if True:
        import sys, sgmpi, sgmpi.cli, sgmpi.plots.studies
        assert sgmpi.cli.main(["plot", "tiny.h5", "--kind", "energy", "--times", "0"]) == 0
        with sgmpi.open_results("tiny.h5") as results:
            assert results.u[0, 0, 0] == 201
        mpi = sys.modules.get("mpi4py.MPI")
        loaded = {"petsc4py", "numba", "matplotlib.pyplot"} & set(sys.modules)
        print(bool(mpi and mpi.Is_initialized()), sorted(loaded))
    """
    results()
    result = run_python("-c", program, cwd=tmp_path, env={"DISPLAY": ""})
    assert result.stdout.splitlines() == ["tiny.png", "False []"], result.stderr
