"""Frames that are committed in batches."""

import numpy as np
import pytest
from output.runs import assert_same, before_step, contents, failing_at, small

import sgmpi
from sgmpi.machine import throttle
from sgmpi.output import writer
from sgmpi.output.shared import SharedFile

FILM = {"output.every": 0.125, "time.end": 2.5}
DOMAINS = {
    "line": {"x": [0, 6], "cells": 9},
    "wide": {"x": [0, 6], "y": [0, 2], "cells": [19, 3]},
    "square": {"x": [0, 6], "y": [0, 2], "cells": [7, 7]},
    "tall": {"x": [0, 6], "y": [0, 2], "cells": [2, 13]},
}


@pytest.fixture
def held(monkeypatch):
    """After the first frame, none is committed for being due."""
    monkeypatch.setattr(writer, "_AT_ONCE", 1)
    monkeypatch.setattr(throttle, "_SHORTEST_PAUSE", 1e9)


@pytest.mark.mpi
@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("shape", DOMAINS)
def test_a_batch_holds_what_single_frames_do(shared_path, request, shape, stride):
    case = small({"time.end": 0.75}, domain=DOMAINS[shape], output={"every": 0.1, "stride": stride})
    sgmpi.run(case, shared_path / "single.h5")
    request.getfixturevalue("held")
    sgmpi.run(case, shared_path / "batched.h5")
    assert_same(shared_path / "batched.h5", shared_path / "single.h5")


def test_a_long_film_shares_its_syncs(tmp_path, monkeypatch, held):
    syncs, sync = [], SharedFile.sync
    monkeypatch.setattr(SharedFile, "sync", lambda self: (syncs.append(1), sync(self)))
    sgmpi.run(small(FILM | {"time.end": 500}), tmp_path / "a.h5")
    assert len(contents(tmp_path / "a.h5")["time"]) == 4001
    assert len(syncs) < 12


def test_held_frames_appear_when_they_are_due_without_waiting_for_the_next(tmp_path, monkeypatch):
    path, seen = tmp_path / "a.h5", []
    monkeypatch.setattr(writer, "_AT_ONCE", 1)

    def look():
        seen.append(len(contents(path)["time"]))

    monkeypatch.setattr(throttle.Throttle, "is_open", lambda self: bool(seen))
    with before_step(5, look), before_step(6, look):
        sgmpi.run(small({"output.times": [0.125, 0.25]}), path)
    assert seen == [1, 3]


def test_a_failed_step_keeps_the_held_frames_and_resumes(tmp_path, held):
    with failing_at(11):
        sgmpi.run(small(FILM), tmp_path / "a.h5")
    assert np.array_equal(contents(tmp_path / "a.h5")["time"], np.arange(12) / 8)
    for name in ("a.h5", "unbroken.h5"):
        sgmpi.run(small(FILM), tmp_path / name, resume=True)
    assert_same(tmp_path / "a.h5", tmp_path / "unbroken.h5")


def test_rows_of_many_probes_are_not_held_by_the_thousand(tmp_path, monkeypatch):
    held, write = [], SharedFile.write_rows

    def measuring(self, start, columns):
        held.append(sum(values.nbytes for values in columns.values()))
        write(self, start, columns)

    monkeypatch.setattr(SharedFile, "write_rows", measuring)
    output = {"times": [], "series_every": 0.125, "probes": [[k / 400, 1] for k in range(2000)]}
    sgmpi.run(small({"time.end": 100}, output=output), tmp_path / "a.h5")
    assert sum(held) > 25e6 and max(held) < 9e6
