import json

import pytest
from support import ROOT, run_python

SOLVERS = ("cg-amg", "matrix-free", "explicit-8-4")


def block(solver, side):
    seconds = 1e-8 * side**2
    return {
        "solver": solver,
        "nx": side,
        "seconds_per_step": seconds,
        "ksp_seconds": seconds / 2 * (solver == "cg-amg"),
        "iterations": 3,
        "inner_iterations": 6,
        "exchanges": 3,
        "reductions": 4,
    }


@pytest.fixture
def project(tmp_path, read_table):
    rows = [block(solver, side) for solver in SOLVERS for side in (64, 256)]
    (tmp_path / "rates.json").write_text(json.dumps({"courant": 1, "rows": rows}))

    def run(*options):
        script = ROOT / "scripts" / "cost_model.py"
        result = run_python(script, "project", "rates.json", "--tables=.", *options, cwd=tmp_path)
        assert result.stdout.startswith("PROJECTION"), result.stderr
        return lambda name: read_table(f"projection-{name}.csv")

    return run


def test_a_free_network_scales_perfectly(project):
    table = project("--latency=1e-30", "--bandwidth=1e30", "--amg-growth=1")
    for name in ("strong-cg-amg", "weak-cg-amg", "strong-matrix-free", "weak-matrix-free"):
        assert table(name)[-1]["ranks"] == "4096"
        assert all(float(row["efficiency"]) == pytest.approx(1) for row in table(name))


def test_latency_is_paid_for_each_message(project):
    last = project("--latency=1", "--bandwidth=1e30")("strong-matrix-free")[-1]
    messages = 3 * 8 + 4 * 2 * 12
    assert float(last["seconds_per_step"]) == pytest.approx(1e-8 * 64**2 + 1e-6 * messages)


def test_an_explicit_step_on_small_blocks_pays_for_two_deep_exchanges(project):
    last = project("--latency=1", "--bandwidth=1e30")("strong-explicit-8-4")[-1]
    computing = 1e-8 * (64 + 8) * (64 + 16)
    assert float(last["seconds_per_step"]) == pytest.approx(computing + 1e-6 * 2 * 2 * 8, rel=1e-3)


def test_measured_rates_can_be_projected(tmp_path):
    script = ROOT / "scripts" / "cost_model.py"
    result = run_python(
        script, "measure", "rates.json", "--blocks", "64", "--steps=1", cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    result = run_python(script, "project", "rates.json", cwd=tmp_path)
    assert all(f"{solver}, weak scaling" in result.stdout for solver in SOLVERS), result.stderr
