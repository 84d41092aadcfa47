"""The scripts that draw the paper's figures and the gallery."""

import csv
import re
import runpy

import numpy as np
import pytest
from PIL import Image
from support import ROOT, run_python

import sgmpi
from sgmpi.case import example_names

PAPER = ROOT / "scripts" / "reproduce_paper.py"


def test_reproduce_paper(tmp_path):
    result = run_python(PAPER, tmp_path, "--solver", "matrix-free")
    assert result.returncode == 0, result.stderr
    tables = [(tmp_path / f"table{n}.csv").read_text().splitlines() for n in (1, 2, 3)]
    tables = [list(csv.DictReader(lines)) for lines in tables]
    assert [len(rows) for rows in tables] == [30, 20, 10]
    assert float(tables[0][0]["computed"]) == pytest.approx(3.6332417e-3, rel=1e-5)
    with sgmpi.open_results(tmp_path / "standing-wave.h5") as wave:
        assert (wave.case.dt, wave.x.size) == (0.1, 41)
        np.testing.assert_allclose(wave.u[:, 20, 20], np.cos([0, 0.8, 1.5, 3]), atol=3e-3)
    figures = set()
    for number in range(1, 8):
        with Image.open(tmp_path / f"figure{number}.png") as image:
            figures.add(image.tobytes())
            assert len(image.getcolors(10**6)) > 256
    assert len(figures) == 7


def test_reproduce_paper_keeps_what_a_folder_holds(tmp_path, monkeypatch, capsys):
    (tmp_path / "table1.csv").write_text("mine")
    monkeypatch.setattr("sys.argv", ["reproduce_paper.py", str(tmp_path)])
    assert runpy.run_path(str(PAPER))["main"]() == 2
    assert "not empty. Add --overwrite" in capsys.readouterr().err
    assert (tmp_path / "table1.csv").read_text() == "mine"


def test_the_gallery_is_current_and_shows_every_example():
    script = runpy.run_path(str(ROOT / "scripts" / "make_gallery.py"))
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert page == script["page"]()
    assert sorted({entry.name for entry in script["ENTRIES"]}) == example_names()
    assert all((ROOT / "docs" / name).is_file() for name in re.findall(r"\]\(([^)#]*)", page))
