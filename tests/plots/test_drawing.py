"""`sgmpi.plot`, as programs and notebooks call it."""

import csv
import io
import json
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image
from support import run_python

import sgmpi


def pixels(file):
    with Image.open(file) as image:
        return np.array(image)


@pytest.mark.parametrize("size", [None, (4, 3)])
def test_a_saved_figure_is_the_file_of_the_command(results, cli, size):
    path, before = results(), dict(matplotlib.rcParams)
    flags = ["--size", "4x3"] if size else []
    assert cli("plot", path, "--kind", "u", "--times", "0,0.2:0.3", *flags).returncode == 0
    figure = sgmpi.plot(path, "u", times=[0, (0.2, 0.3)], size=size)
    assert dict(matplotlib.rcParams) == before
    figure.savefig("mine.png")
    np.testing.assert_array_equal(pixels("mine.png"), pixels("tiny.png"))
    figure.savefig("mine.pdf")
    assert b"/Type3" not in Path("mine.pdf").read_bytes()
    assert pixels(io.BytesIO(figure._repr_png_())).std() > 10


def test_nothing_is_written_unless_asked_for(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = results()
    sgmpi.plot(path, of="mean_v")
    assert not list(tmp_path.glob("*.png"))
    sgmpi.plot(str(path), None, "a.svg", of="mean_v")
    with pytest.raises(sgmpi.CaseError, match=r"a\.svg exists"):
        sgmpi.plot(path, output="a.svg", of="mean_u")
    assert "mean of $v$" in Path("a.svg").read_text()
    sgmpi.plot(path, output="a.svg", of="mean_u", overwrite=True)
    assert "mean of $u$" in Path("a.svg").read_text()


def test_rows_give_the_chart_of_their_table(cli):
    options = ("--vary", "gamma=1.125,1.5", "--set", "time.end=5", "--json")
    rows = json.loads(cli("sweep", "hysteresis", *options).stdout)["rows"]
    table = list(csv.DictReader(Path("hysteresis.csv").read_text().splitlines()))
    for source in (rows, table, "hysteresis.csv"):
        (line,) = sgmpi.plot(source).axes[0].lines
        assert line.get_xydata().tolist() == [[row["gamma"], row["mean_v"]] for row in rows]


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ([], {}, "one or more dicts"),
        ([{"a": 1}], {}, "lack the columns"),
        (np.ones(3), {}, "this ndarray"),
        (None, {"xlims": (0, 1)}, "Did you mean xlim"),
        (None, {"kind": "gradent"}, "Did you mean gradient"),
        (None, {"xlim": 3}, "not a range"),
        (None, {"xlim": (np.ones(2), 3)}, "not a range"),
        (None, {"title": 3}, "not text"),
        (None, {"swap_axes": "no"}, "True or False"),
        (None, {"times": []}, "not a time"),
        (None, {"of": [1]}, "not a name"),
        (None, {"output": io.BytesIO()}, "name of the file"),
    ],
)
def test_bad_arguments(results, source, options, words):
    with pytest.raises(sgmpi.CaseError, match=words):
        sgmpi.plot(results() if source is None else source, **options)


def test_under_mpiexec_one_rank_writes(results, tmp_path):
    program = """if True:
        import sgmpi
        from mpi4py.MPI import COMM_WORLD as world
        assert sgmpi.plot("tiny.h5", output=f"by-{world.rank}.png", of="energy").axes[0].lines
        if world.rank == 0:
            sgmpi.plot("tiny.h5", output="alone.png", of="energy")
        sgmpi.plot("tiny.h5", output="shared.png", of="energy", comm=world)
        open("shared.png").close()
        try:
            sgmpi.plot("tiny.h5", output="shared.png", of="energy", comm=world)
        except sgmpi.CaseError:
            print("refused")
    """
    results()
    result = run_python("-c", program, ranks=2, cwd=tmp_path)
    assert (result.returncode, result.stdout.count("refused")) == (0, 2), result.stderr
    assert sorted(path.stem for path in tmp_path.glob("*.png*")) == ["alone", "by-0", "shared"]
