"""What `static` prints and writes, and what takes its file."""

import json

import h5py
import numpy as np
import pytest
import tomli_w
from pytest import approx
from resting import line, long_junction, point_junction
from support import assert_one_error

import sgmpi


def test_the_command_gives_the_summary_of_the_function(cli, tmp_path):
    (tmp_path / "long.toml").write_text(tomli_w.dumps(long_junction()))
    summary = json.loads(cli("static", "long.toml", "--modes", 2, "--json").stdout)
    assert summary == sgmpi.static(long_junction(), modes=2) | {"output": "long.h5"}
    assert "a stable state" in cli("static", "long.toml").stdout
    assert json.loads(cli("info", "long-2.h5", "--json").stdout)["status"] == "complete"
    assert cli("export", "long.h5", "--field", "u", "-o", "u.npy").returncode == 0
    with h5py.File(tmp_path / "long.h5") as file:
        assert file["u"].shape == (1, 1, 101) and file["modes/u"].shape == (2, 1, 101)
        assert list(file["modes/omega_squared"]) == summary["omega_squared"]
        assert np.load(tmp_path / "u.npy").ravel() == approx(file["u"][0, 0])
    resumed = cli("run", "semifluxon", "-o", "long.h5", "--resume")
    assert_one_error(resumed, 2, "holds a state at rest", "initial.from")


@pytest.mark.parametrize("stack", [{}, {"stack": {"layers": 2, "coupling": -0.3}}], ids=str)
def test_a_run_from_the_state_stays_in_it(stack, tmp_path):
    case = long_junction(gamma=0.3) | stack | {"time": {"dt": 0.1, "end": 5}}
    state = sgmpi.static(case, output=tmp_path / "state.h5")
    with sgmpi.Simulation(case | {"initial": {"from": str(tmp_path / "state.h5")}}) as run:
        run.advance()
        assert np.abs(run.gather("v")).max() < 1e-10 and run.energy() == approx(state["energy"])
    again = sgmpi.static(case | {"initial": {"from": str(tmp_path / "state.h5")}})
    assert again["iterations"] <= 1 and again["energy"] == approx(state["energy"])


def test_modes_are_cut_as_frames_are(tmp_path):
    for name, output in (("whole", {}), ("cut", {"stride": 2, "window": {"x": [2, 6]}})):
        sgmpi.static(long_junction() | {"output": output}, output=tmp_path / f"{name}.h5")
    with (
        sgmpi.open_results(tmp_path / "whole.h5") as a,
        sgmpi.open_results(tmp_path / "cut.h5") as b,
    ):
        assert b.modes[0] == approx(a.modes[0][:, 20:61:2])


def test_terms_in_t_are_frozen_and_motion_is_left_out():
    case = point_junction(forcing="t/10", temperature=1, beta=1) | {"time": {"start": 5}}
    assert sgmpi.static(case | {"initial": {"v": 3}}) == sgmpi.static(point_junction(0.5))


@pytest.mark.parametrize(
    ("arguments", "code", "word"),
    [
        ("--set parameters.gamma=2", 1, "Lower the bias"),
        ("--set parameters.gamma=2 --stable", 1, "no stable state"),
        ("--modes 402", 2, "only 401 free nodes"),
        ("--modes 10000000", 2, "the limit is 500"),
        ("--set stack.layers=33", 2, "up to 32 layers"),
        ("--set domain.h=1e-8", 2, "coarser"),
        ("--set equation.potential=log(u) --set initial.u=0", 2, "finite"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_no_file(arguments, code, word, cli, tmp_path):
    assert_one_error(cli("static", "semifluxon", *arguments.split()), code, word)
    assert not list(tmp_path.iterdir())


def test_bad_input_from_a_program():
    for modes in (0, 1.5, True, "2"):
        with pytest.raises(sgmpi.CaseError, match="modes"):
            sgmpi.static(point_junction(), modes=modes)
    with pytest.raises(sgmpi.CaseError, match="every node lies on a side"):
        sgmpi.static(line((0, 1), 1, sides={"u": 0}))


def test_a_run_from_the_state_rings_at_its_lowest_mode(cli, tmp_path):
    case = line((-0.5, 0.5), 20, sides={"du_dx": 2}, forcing=0.5, beta=0.01)
    (omega_squared,) = sgmpi.static(case, output=tmp_path / "state.h5")["omega_squared"]
    case |= {"initial": {"from": "state.h5", "v": 0.01}, "time": {"dt": 0.05, "end": 1000}}
    sgmpi.run(case | {"output": {"series_every": 0.25}, "solver": {"method": "auto"}}, "run.h5")
    peak = json.loads(cli("spectrum", "run.h5", "--from", 0, "--json").stdout)["peak"]
    assert peak == approx(omega_squared**0.5, abs=1e-3)
