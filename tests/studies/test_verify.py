import json

import pytest
from support import run_sgmpi

from sgmpi.studies import paper


def assert_reproduced(report):
    assert [len(report[f"table{n}"]) for n in (1, 2, 3)] == [30, 20, 10]
    for name, tolerance in (("1", {"rel": 1e-5}), ("2", {"abs": 1e-3}), ("3", {"rel": 1e-10})):
        for entry in report[f"table{name}"]:
            assert entry["computed"] == pytest.approx(entry["expected"], **tolerance)
    assert (report["status"], report["mismatches"]) == ("complete", 0)


def test_the_tables_on_one_rank(cli, tmp_path, solver):
    (tmp_path / "energy").write_text("a file that has the name of an example")
    result = cli("verify", "--solver", solver, "--json")
    assert result.returncode == 0, result.stderr
    assert_reproduced(json.loads(result.stdout))
    assert [path.name for path in tmp_path.iterdir()] == ["energy"]


def test_the_tables_on_three_ranks(tmp_path):
    result = run_sgmpi("verify", "--json", ranks=3, cwd=tmp_path, timeout=600)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    assert report["ranks"] == 3
    assert_reproduced(report)


def test_a_wrong_value_in_any_table_fails(cli, monkeypatch):
    errors, orders = paper.TABLE_1[0.1, 0.2], paper.TABLE_2[0.05, 0.1]
    monkeypatch.setitem(errors, "u", (errors["u"][0] * (1 + 2e-5), *errors["u"][1:]))
    monkeypatch.setitem(orders, "v", (orders["v"][0] + 2e-3, *orders["v"][1:]))
    monkeypatch.setitem(paper.ENERGIES, (0.05, 0.002), paper.ENERGIES[0.05, 0.002] + 2e-9)
    result = cli("verify", "--solver", "matrix-free")
    assert result.returncode == 1
    assert "MISMATCH in 7 of 60" in result.stdout
    assert all(text in result.stdout for text in ("10.351697", "Theorem 2.2", "not the paper's"))
