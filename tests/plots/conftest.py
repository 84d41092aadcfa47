from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import assert_one_error

import sgmpi

TINY = {
    "domain": {"x": [1, 4], "y": [2, 4], "h": 0.5},
    "initial": {"u": "x + 100*y"},
    "boundary": {"all": {"du_dn": 0}},
    "time": {"dt": 0.1, "end": 0.4},
    "solver": {"method": "matrix-free"},
}


@pytest.fixture
def results(tmp_path):
    """Runs 7 x 5 nodes for 5 frames, with the given tables replaced. `frames` cuts it short."""

    def run(frames=None, **tables):
        path = tmp_path / "tiny.h5"
        sgmpi.run(TINY | tables, path, overwrite=True)
        if frames is not None:
            with h5py.File(path, "r+") as file:
                file["time"][frames:] = file["series/time"][frames:] = np.nan
                file["u"][frames:] = file["series/energy"][frames:] = 1e30
        return path

    return run


@pytest.fixture
def figure(cli, monkeypatch):
    """The figure that `sgmpi plot` would save. Most tests need no pixels, which are slow."""

    def plot(*arguments):
        kept = []

        def keep(self, path, **options):
            kept.append(self)
            Path(path).touch()

        with monkeypatch.context() as patch:
            patch.setattr(Figure, "savefig", keep)
            result = cli("plot", *arguments)
        assert result.returncode == 0, result.stderr
        kept[0].messages = result.stderr
        return kept[0]

    return plot


@pytest.fixture
def refused(cli, tmp_path):
    """Checks that `sgmpi plot` gives one message with these words, and writes nothing."""

    def plot(arguments, *words):
        before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
        assert_one_error(cli("plot", *arguments), 2, *words)
        assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == before

    return plot


@pytest.fixture
def chart(figure):
    """The figure of a table with this text."""

    def plot(text, *options):
        Path("t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return figure("t.csv", *options)

    return plot
