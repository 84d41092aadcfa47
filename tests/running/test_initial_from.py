"""`initial.from` goes on from the latest whole state, with noise that has not been used."""

import shutil

import numpy as np
import pytest
from output.runs import assert_same, contents, failing_at, small, stopping_at

import sgmpi
from sgmpi.running.integrator import Integrator

NOISY = {"beta": 0.5, "temperature": 0.1, "seed": 3}


def following(path, overrides=None, equation=NOISY):
    return small(overrides, initial={"from": str(path)}, equation=equation)


def last(path):
    return contents(path)["u"][-1]


@pytest.mark.parametrize("kind", ["implicit", "explicit"])
def test_a_chain_of_noisy_runs_is_one_long_run(kind, tmp_path):
    """So no run repeats the noise of another. Each needs only the one before."""
    scheme = {"scheme.kind": kind}
    sgmpi.run(small({"time.end": 3, **scheme}, equation=NOISY), tmp_path / "long.h5")
    sgmpi.run(small(scheme, equation=NOISY), tmp_path / "a.h5")
    for name in ("b.h5", "again.h5"):
        sgmpi.run(following(tmp_path / "a.h5", scheme), tmp_path / name)
    assert_same(tmp_path / "again.h5", tmp_path / "b.h5")
    for name in ("a.h5", "a.checkpoint.h5", "b.checkpoint.h5"):
        (tmp_path / name).unlink()
    sgmpi.run(following(tmp_path / "b.h5", scheme), tmp_path / "c.h5")
    assert np.abs(last(tmp_path / "c.h5") - last(tmp_path / "long.h5")).max() < 1e-9


@pytest.mark.parametrize("between", [{"seed": 4}, {"temperature": 0}])
def test_a_seed_is_remembered_past_a_run_that_does_not_use_it(between, tmp_path, comm):
    sgmpi.run(small(equation=NOISY), tmp_path / "a.h5")
    sgmpi.run(following(tmp_path / "a.h5", equation=NOISY | between), tmp_path / "b.h5")
    for seed, drawn in ((3, 8), (5, 0)):
        case = following(tmp_path / "b.checkpoint.h5", {"equation.seed": seed})
        with Integrator(case, comm) as integrator:
            assert integrator.model.drawn == drawn


def test_fresh_noise_survives_a_stop(tmp_path):
    sgmpi.run(small(equation=NOISY), tmp_path / "a.h5")
    case = following(tmp_path / "a.h5")
    sgmpi.run(case, tmp_path / "whole.h5")
    with stopping_at(3):
        sgmpi.run(case, tmp_path / "b.h5")
    sgmpi.run(case, tmp_path / "b.h5", resume=True)
    assert_same(tmp_path / "b.h5", tmp_path / "whole.h5")


def kill(case, path):
    """Leaves a checkpoint of t = 0.375, and frames up to t = 0.75."""
    with stopping_at(3):
        sgmpi.run(case, path)
    with failing_at(7):
        sgmpi.run(case, path, resume=True)


@pytest.mark.parametrize(("overrides", "time"), [({}, 0.75), ({"output.dtype": "float32"}, 0.375)])
def test_a_killed_run_gives_its_latest_whole_state(overrides, time, tmp_path, caplog):
    kill(small(overrides, equation=NOISY), tmp_path / "a.h5")
    sgmpi.run(small({"time.end": time + 1}, equation=NOISY), tmp_path / "long.h5")
    caplog.clear()
    with stopping_at(3):
        sgmpi.run(following(tmp_path / "a.h5"), tmp_path / "b.h5")
    for _ in range(2):  # The second finds it complete.
        sgmpi.run(following(tmp_path / "a.h5"), tmp_path / "b.h5", resume=True)
    assert np.abs(last(tmp_path / "b.h5") - last(tmp_path / "long.h5")).max() < 1e-9
    assert caplog.text.count(f"latest whole state, which is that of t = {time}") == 1


def test_a_finished_run_or_a_named_checkpoint_needs_no_word(tmp_path, comm):
    sgmpi.run(small(), tmp_path / "a.h5")
    kill(small(), tmp_path / "killed.h5")
    for name in ("a.h5", "killed.checkpoint.h5"):
        with Integrator(following(tmp_path / name), comm) as integrator:
            assert integrator.warnings == []


def test_a_stored_run_without_a_record_goes_on_as_it_began(tmp_path, comm):
    """From the checkpoint, and with the seed's first noise."""
    kill(small(equation=NOISY), tmp_path / "a.h5")
    shutil.copy(tmp_path / "a.checkpoint.h5", tmp_path / "old.h5")
    with Integrator(following(tmp_path / "old.h5"), comm) as new:
        stored = {key: value for key, value in new.input_digests.items() if "noise" not in key}
        assert (new.model.drawn, len(stored)) == (3, 2)
    with Integrator(following(tmp_path / "a.h5"), comm, stored=stored) as old:
        assert (old.model.drawn, old.input_digests) == (0, stored)
        assert np.array_equal(old.state.shown("u"), new.state.shown("u"))


@pytest.mark.mpi
@pytest.mark.parametrize(("given", "kept"), ["uv", "vu"])
def test_a_field_beside_the_earlier_run_replaces_that_field(shared_path, given, kept):
    earlier, path = shared_path / "a.h5", shared_path / "b.h5"
    sgmpi.run(small(), earlier)
    initial = {"from": str(earlier), given: 0}
    for end in (1, 2):
        sgmpi.run(small({"time.end": end}, initial=initial), path, resume=True)
    before, after = contents(earlier), contents(path)
    assert before[given][-1].any() and not after[given][0].any()
    assert np.array_equal(after[kept][0], before[kept][-1])
    with pytest.raises(sgmpi.CaseError, match=f"initial.{given}: 0 -> that of initial.from"):
        sgmpi.run(small({"time.end": 2}, initial={"from": str(earlier)}), path, resume=True)
