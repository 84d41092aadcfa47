"""Devices through files, checkpoints, studies and plots; and what is refused."""

import json

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from output.runs import assert_same, contents, stopping_at
from solving import box, solve
from support import assert_one_error

import sgmpi
from sgmpi.machine.parallel import idle_barrier

DEVICE = """
parameters = {gamma = 0.1}
domain = {x = [0, 3], y = [0, 2], h = 0.25, region = "(x - 1.5)^2 + (y - 1)^2 > 0.3 and y < 1.6"}
initial = {u = "sin(x + y + t)"}
time = {start = -1, dt = 0.125, end = 0}
solver = {method = "auto"}
output = {times = [-0.5], probes = [[0.3, 0.3]]}
[equation]
potential = "(1 - u^2)^2/16"
inertia = "1 + x/3"
alpha = "1 + y/4"
phi = "1 + t/9"
forcing = "gamma"
[boundary]
x = {resistance = 2, capacitance = 1}
bottom = {resistance = 1, capacitance = 3, stiffness = 1}
edge = {gradient = [0, "0.1*t"]}
"""


@pytest.fixture
def device(shared_path, comm):
    if comm.rank == 0:
        (shared_path / "device.toml").write_text(DEVICE)
    comm.barrier()
    return shared_path / "device.toml"


@pytest.mark.mpi
def test_resuming_on_any_rank_count(device, shared_path, comm):
    same, other, unbroken = (shared_path / f"{name}.h5" for name in ("same", "other", "unbroken"))
    with stopping_at(3):
        sgmpi.run(device, same)
        if comm.rank == 0:
            sgmpi.run(device, other, comm=MPI.COMM_SELF)
    idle_barrier(comm)
    for path in (same, other, unbroken):
        summary = sgmpi.run(device, path, resume=True)
    assert_same(same, unbroken)
    assert_same(other, unbroken, 1e-8)
    found = contents(same)
    assert found["time"].tolist() == [-1, -0.5, 0] and summary["energy"]["budget_error"] <= 1e-10
    assert np.isnan(found["u"][:, 4, 6]).all() and np.isfinite(found["u"][:, 0]).all()
    assert 0 < found["series/load_heat"][-1] == found["series/dissipated"][-1]


def test_a_later_run_and_a_carried_point_go_on_with_the_charges(device, cli, tmp_path):
    whole = sgmpi.run(sgmpi.load_case(device, {"time.end": 1}))["energy"]["final"]
    sgmpi.run(device, tmp_path / "a.h5")
    later = {"initial.from": str(tmp_path / "a.h5"), "time": {"start": 0, "end": 1}, "output": None}
    assert sgmpi.run(sgmpi.load_case(device, later))["energy"]["final"] == pytest.approx(
        whole, 1e-9
    )
    finer = sgmpi.run(sgmpi.load_case(device, later | {"domain.h": 0.125}))
    assert finer["energy"]["final"] == pytest.approx(whole, rel=0.1)
    with pytest.raises(sgmpi.CaseError, match=r"initial\.from \(u\) is nan"):
        sgmpi.run(sgmpi.load_case(device, later | {"domain.region": "y < 1.6"}))
    (tmp_path / "a.checkpoint.h5").unlink()
    with pytest.raises(sgmpi.CaseError, match="charges"):
        sgmpi.run(sgmpi.load_case(device, later))

    steady = [
        "--set",
        "equation.phi=1",
        "--set",
        "boundary.edge={du_dn = 0}",
        "--json",
        "--no-output",
    ]
    rows = json.loads(cli("sweep", device, "--vary", "gamma=0.1,0.1", "--carry", *steady).stdout)[
        "rows"
    ]
    once = json.loads(cli("run", device, "--set", "time.end=1", *steady).stdout)
    assert rows[1]["energy"] == pytest.approx(once["energy"]["final"], rel=1e-9)


def test_the_other_commands(device, cli, tmp_path):
    for command in (["run", device, "--dry-run"], ["run", device, "-o", "a.h5"], ["info", "a.h5"]):
        assert cli(*command).returncode == 0
    rows = json.loads(cli("converge", device, "--refine", "time", "--json").stdout)["rows"]
    assert (rows[-1]["time"], rows[-1]["order_u"]) == (0, pytest.approx(2, abs=0.2))
    rows = json.loads(cli("converge", device, "--json").stdout)["rows"]
    assert rows[-1]["order_u"] > 0.5  # The initial u does not meet the edge's condition.
    for kind in ("overview", "surface", "energy", "gradient", "series"):
        result = cli("plot", "a.h5", "--kind", kind, "-o", f"{kind}.png")
        assert result.returncode == 0 and "warning" not in result.stderr.lower(), result.stderr
    assert '<Time Value="-0.5"' in (tmp_path / "a.xdmf").read_text()
    for setting in (
        "boundary.x.capacitance=2",
        "boundary.edge.du_dn=1",
        "equation.potential=u^2",
        "time.start=-2",
        "domain.region=y<1.5",
    ):
        refused = cli("run", device, "-o", "a.h5", "--resume", "--set", setting)
        assert_one_error(refused, 2, "has changed", setting.partition(".")[0])


@pytest.mark.mpi
@pytest.mark.parametrize("resample", [False, True])
def test_a_region_and_materials_from_arrays_with_nan_outside(shared_path, comm, resample):
    x, y = np.meshgrid(*[np.linspace(-1.2, 1.2, 193 if resample else 13)] * 2)
    inside = x**2 + y**2 < 1
    if comm.rank == 0:
        with h5py.File(shared_path / "a.h5", "w") as file:
            file["mask"], file["alpha"] = inside, np.where(inside, 2.0, np.nan)
    comm.barrier()
    array = {"file": str(shared_path / "a.h5"), "resample": resample}
    case = box((12, 12), 0.1, 0.2, {"edge": {"du_dn": 0}}, initial={"u": "pi"})
    case["domain"] |= {"x": [-1.2, 1.2], "y": [-1.2, 1.2], "region": array | {"dataset": "mask"}}
    area = np.pi if resample else inside.sum() * 0.04
    assert solve(case, "auto").last["energy"] == pytest.approx(
        2 * area, 0.01 if resample else 1e-12
    )
    disc = {"domain.region": "x^2 + y^2 < 1", "initial.u": "x"}
    found, expected = (
        solve(case, "auto", disc | {"equation.alpha": a}) for a in (array | {"dataset": "alpha"}, 2)
    )
    np.testing.assert_allclose(found.u, expected.u, atol=1e-10)
    with pytest.raises(sgmpi.CaseError, match=r"equation\.alpha is nan at x"):
        solve(
            case,
            "auto",
            {"domain.region": "x^2 + y^2 < 1.4", "equation.alpha": array | {"dataset": "alpha"}},
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("ring equation.inertia=0", ["equation.inertia", "positive"]),
        ("ring equation.inertia=abs(x)", ["equation.inertia is 0 at x = 0", "positive"]),
        ("ring equation.alpha=x", ["equation.alpha is -4", "negative"]),
        ("ring equation.temperature=y", ["equation.temperature is -4"]),
        ("ring domain.region=x>9", ["domain.region is empty"]),
        ("ring domain.region=x>1", ["output.probes", "outside domain.region"]),
        ("ring domain.width=1", ["domain.width", "1D"]),
        ("ring boundary.edge.du_dn=1", ["boundary.edge", "domain.region"]),
        ("ring boundary.all.resistance=-1", ["resistance", "at least 0"]),
        ("ring boundary.all.resistance=0", ["resistance", "positive"]),
        ("ring boundary.all={u=0,stiffness=1}", ["a load goes with a derivative"]),
        ("ring boundary.all.gradient=[1]", ["gradient", "list"]),
        ("ring equation.potential=log(u-1)", ["equation.potential is not finite at u ="]),
        ("ring equation.potential=u*t", ["depends on t", "equation.phi"]),
        ("ring equation.potential=u/x", ["equation.potential", "not finite at u =", "x = 0"]),
        ("ring equation.potential=u*log(x)", ["equation.potential", "not finite", "x = -"]),
        ("ring equation.potential=__import__(u)", ["unknown function"]),
        ("ring equation.potential=" + "+".join(f"u^{k}" for k in range(1, 60)), ["too long"]),
        ("ring time.start=60", ["time.end", "time.start"]),
        ("ring domain.h=hx", ["domain.h", "hx"]),
        ("ring initial.u=np.sinc(x)", ["sinc(pi*z)"]),
        ("ring initial.u=normal(x)", ["whole number"]),
        ("breather domain.region=x>0", ["domain.region", "2D"]),
        ("breather domain.width=x", ["domain.width is -", "positive"]),
        ("breather domain.width=abs(x)", ["domain.width is 0 at x = 0", "only at an end"]),
        ("disc-junction parameters.R=0.6", ["boundary.left", "no condition"]),
        ("disc-junction scheme.space_order=4", ["domain.region", "implicit-2-2"]),
        ("disc-junction scheme.kind=explicit", ["stability limit"]),
        ("flux-flow-oscillator scheme.kind=explicit", ["capacitance", "implicit-2-2"]),
        ("absorbed-kink scheme.time_order=4", ["resistance", "implicit-2-2"]),
    ],
)
@pytest.mark.parametrize("dry", [[], ["--dry-run"]])
def test_bad_input_is_refused_with_its_cause(cli, tmp_path, options, words, dry):
    example, setting = options.split()
    assert_one_error(cli("run", example, "--set", setting, *dry), 2, *words)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["implicit", "explicit"])
@pytest.mark.parametrize(
    ("setting", "word"),
    [
        ("equation.potential=-u^4", "no lower bound"),
        ("equation.beta=1-t", "must not be negative, as it is by t ="),
        ("equation.phi=exp(9*t)", "time.dt"),
    ],
)
def test_a_run_that_goes_wrong_later_ends_with_a_readable_file(cli, tmp_path, setting, word, kind):
    result = cli(
        "run",
        "phi-junction",
        "--scheme",
        kind,
        "--set",
        setting,
        "--set",
        "output.every=0.1",
        "-o",
        "a.h5",
    )
    assert_one_error(result, 1, word)
    found = contents(tmp_path / "a.h5")
    assert len(found["time"]) > 3 and np.isfinite(found["u"]).all()
