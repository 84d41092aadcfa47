"""Damaged files are refused, never used."""

import json
import shutil
from contextlib import closing

import h5py
import numpy as np
import pytest
from output.runs import assert_same, small, snapshot, stopping_at
from support import ROOT, run_python

import sgmpi
from sgmpi.output.checkpoint import Checkpoint
from sgmpi.output.results import StoredRun


@pytest.fixture
def results(tmp_path):
    with stopping_at(5):
        sgmpi.run(small(), tmp_path / "a.h5")
    return tmp_path / "a.h5"


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :]


def test_a_flipped_bit_anywhere_in_a_checkpoint_is_found_or_harmless(results, comm):
    def state(path):
        with closing(Checkpoint(path)) as checkpoint:
            checkpoint.verify(comm)
            return checkpoint.header, [checkpoint.fields[n][...].tobytes() for n in "uvd"]

    path = results.with_name("a.checkpoint.h5")
    good, data, refused = state(path), path.read_bytes(), 0
    for place in range(0, len(data), 5):
        path.write_bytes(flipped(data, place))
        try:
            assert state(path) == good, place
        except sgmpi.CaseError as error:
            assert "is damaged" in str(error)
            refused += 1
    assert refused > len(data) / 10


@pytest.mark.parametrize("damage", ["empty", "cut", "value"])
def test_a_damaged_checkpoint_is_refused_and_the_cure_works(results, tmp_path, damage):
    path = tmp_path / "a.checkpoint.h5"
    data = path.read_bytes()
    with h5py.File(path) as file:
        place = file["v"].id.get_offset() + 17
    path.write_bytes({"empty": b"", "cut": data[:-1], "value": flipped(data, place)}[damage])
    before = snapshot(tmp_path)
    with pytest.raises(sgmpi.CaseError, match=r"is damaged.*delete it"):
        sgmpi.run(small(), results, resume=True)
    with pytest.raises(sgmpi.CaseError, match="is damaged"):
        sgmpi.run(small(initial={"from": str(results)}))
    assert snapshot(tmp_path) == before
    path.unlink()
    sgmpi.run(small(), results, resume=True)
    sgmpi.run(small(), tmp_path / "unbroken.h5")
    assert_same(results, tmp_path / "unbroken.h5")


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.pop("u"),
        lambda file: file.pop("series/work"),
        lambda file: file.attrs.pop("run_id"),
        lambda file: file.attrs.modify("format_version", 2),
        lambda file: file["time"].write_direct(np.arange(5.0)),
        lambda file: file["series/time"].write_direct(np.full(9, np.nan)),
        lambda file: file["schedule/rows"].write_direct(np.array([0, 1, 2, 3, 4, 5, 9, 7, 8])),
    ],
)
def test_inconsistent_results_are_refused(results, damage):
    with h5py.File(results, "r+") as file:
        damage(file)
    with pytest.raises(sgmpi.CaseError, match=r"is damaged|newer sgmpi"):
        sgmpi.run(small(), results, resume=True)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_truncated_results_are_refused(results, kept):
    data = results.read_bytes()
    results.write_bytes(data[: int(kept * len(data))])
    for use in (sgmpi.open_results, lambda path: sgmpi.run(small(), path, resume=True)):
        with pytest.raises(sgmpi.CaseError, match=r"a\.h5"):
            use(results)


def test_a_flipped_bit_in_the_structure_of_results_gives_no_other_error(results):
    data, refused = results.read_bytes(), 0
    for place in range(0, len(data), 37):
        results.write_bytes(flipped(data, place))
        try:
            with StoredRun(results) as run:
                assert run.u[:].shape[1:] == (4, 12)
        except sgmpi.CaseError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize("age", ["release", "new"])
def test_a_zeroed_block_anywhere_gets_an_answer(tmp_path, age):
    for path in (ROOT / "tests/fixtures").glob("version1.*"):
        shutil.copy(path, tmp_path)
    case = tmp_path / "version1.toml"
    if age == "new":
        # The probes fill a block of /case, and the nodes one of /x.
        probes = [[k / 16, 1] for k in range(80)]
        text = case.read_text().replace("[[3, 1]]", str(probes))
        case.write_text(text.replace("h = 0.5", "cells = [130, 2]").replace("0.25", "0.5"))
        with stopping_at(1):
            sgmpi.run(case, tmp_path / "version1.h5", overwrite=True)
    result = run_python(ROOT / "tests/output/zeroing.py", case, "version1.h5", cwd=tmp_path)
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    blocks = [json.loads(line) for line in result.stdout.splitlines()]
    assert {code for _, _, codes, _ in blocks for code in codes.values()} == {0, 2}
    assert [block for block in blocks if not block[-1]] == []
