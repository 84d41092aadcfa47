"""Running a case in this process, and looking at the outcome on every rank."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

import sgmpi
from sgmpi.machine.parallel import world
from sgmpi.machine.stopping import Stop
from sgmpi.output.budget import Budget
from sgmpi.running.integrator import Integrator


class StopAfter(Stop):
    """Asks for a stop once it has been polled so often."""

    def __init__(self, polls):
        super().__init__()
        self._polls = polls

    def is_due(self, needed=0.0):
        self._polls -= 1
        return self._polls < 0


def whole(integrator, name):
    return integrator.comm.bcast(integrator.grid.gather(integrator.state.shown(name)))


def bits(integrator):
    state = integrator.state.snapshot()
    return [
        field.tobytes() for field in (*state.fields.values(), *state.history.values())
    ], state.budget


def assert_batches_change_no_bit(case, comm):
    """Six steps at once, against the same in batches, and resumed after each of those."""
    with Integrator(case, comm) as at_once, Integrator(case, comm) as pieces:
        at_once.scheme.advance(6)
        for steps in (1, 3, 2):
            pieces.scheme.advance(steps)
            with Integrator(case, comm, lambda block: pieces.state.snapshot()) as resumed:
                resumed.scheme.advance(6 - resumed.step)
                assert bits(resumed) == bits(at_once)


def solve(case, solver, overrides=None, comm=None, times=None):
    """u and v at the end, and the rows at `times`, by default after every step."""
    case = sgmpi.load_case(case, {"solver.method": solver, **(overrides or {})})
    steps = (
        range(case.steps + 1)
        if times is None
        else [round((t - case.time.start) / case.dt) for t in (case.time.start, *times)]
    )
    budget, rows = Budget(), []
    with Integrator(case, comm or world()) as integrator:
        for step in steps:
            integrator.advance_to(step)
            rows.append(integrator.row())
            budget.add(rows[-1])
        return SimpleNamespace(
            case=case,
            u=whole(integrator, "u"),
            v=whole(integrator, "v"),
            rows=rows,
            last=rows[-1],
            budget_error=budget.summary(0)["budget_error"],
            outer=integrator.grid.costs.outer / max(1, integrator.step),
            inner=integrator.grid.costs.inner / max(1, integrator.step),
            warnings=integrator.warnings,
        )


def box(cells=(6, 5), dt=0.1, end=1.0, boundary=None, size=(2, 1), **tables):
    """A case on a small rectangle, periodic unless told otherwise. One entry in `cells` is 1D."""
    domain = dict(zip("xy", ([0, length] for length in size[: len(cells)]), strict=False))
    return {
        "domain": {**domain, "cells": list(cells) if len(cells) > 1 else cells[0]},
        "time": {"dt": dt, "end": end},
        "boundary": boundary or {"all": "periodic"},
        **tables,
    }


def random_case(seed, fewest_cells=1, noise=False):
    random = np.random.default_rng(seed)

    def formula(variables):
        """A constant, or a wave in some of the variables."""
        terms = [f"{random.uniform(-2, 2)}*{name}" for name in variables if random.random() < 0.6]
        return f"{random.uniform(-1.5, 1.5)}*sin({' + '.join([str(random.random()), *terms])})"

    def sometimes(value, otherwise=0):
        return value if random.random() < 0.6 else otherwise

    axes = "xy" if random.random() < 0.8 else "x"
    cells = [int(random.integers(1, 10)) for _ in axes]
    longer = random.integers(len(axes))
    cells[longer] = max(cells[longer], fewest_cells)
    boundary = {}
    for axis, sides in zip(axes, (("left", "right"), ("bottom", "top")), strict=False):
        if random.random() < 0.35:
            boundary[axis] = sometimes({"periodic_jump": random.uniform(-7, 7)}, "periodic")
            continue
        for side in sides:
            kind = ("u", "u", "du_dn", f"du_d{axis}")[random.integers(4)]
            boundary[side] = {kind: sometimes(formula(axes + "t"))}
    dt = float(random.choice([0.02, 0.1, 0.4]))
    return {
        "domain": {
            **{axis: [-1, random.uniform(0, 3)] for axis in axes},
            "cells": cells if len(cells) > 1 else cells[0],
        },
        "equation": {
            "alpha": random.uniform(0.1, 2) * (random.random() < 0.9),
            "beta": sometimes(f"abs({formula(axes)})"),
            "phi": sometimes(formula(axes), 1),
            "forcing": sometimes(formula(axes + "t")),
            "sigma": sometimes(random.uniform(0, 0.3)),
            "temperature": sometimes(random.uniform(0, 0.1)) * noise,
            "seed": seed,
        },
        "initial": {"u": f"2*{formula(axes)}", "v": formula(axes)},
        "boundary": boundary,
        "time": {"dt": dt, "end": 6 * dt},
    }


def random_case_for(scheme, seed, ranks=1, noise=False):
    """A random case that this scheme takes, with blocks barely wide enough on so many ranks."""
    kind, space, time = scheme.split("-")
    case, reach = random_case(seed, noise=noise and time == "2"), int(space) // 2
    cells = reach + np.atleast_1d(case["domain"]["cells"]) % 4
    cells[seed % cells.size] += reach * (ranks - 1)
    case["domain"]["cells"] = cells.tolist()
    case["scheme"] = {"kind": kind, "space_order": int(space), "time_order": int(time)}
    if kind == "explicit" or time == "4":
        case["equation"]["sigma"] = 0
    if kind == "explicit":
        dt = min(case["time"]["dt"], 0.25 / cells.max())
        case["time"] = {"dt": dt, "end": 6 * dt}
    return case


def random_device(seed, kind="implicit", noise=True):
    """A random mixture of shapes, materials, loads and potentials, for that kind of scheme."""
    case, random = random_case(seed, 5, noise), np.random.default_rng([seed, 1])
    axes = "xy" if "y" in case["domain"] else "x"

    def wave(variables):
        phase = " + ".join(f"{random.uniform(-2, 2)}*{name}" for name in variables)
        return f"(1 + 0.6*sin({phase} + {random.random()}))"

    def maybe(table, key, *values):
        if random.random() < 0.55:
            table[key] = values[random.integers(len(values))]

    domain, equation, boundary = case["domain"], case["equation"], case["boundary"]
    maybe(equation, "inertia", 2.5, wave(axes), {"average": "where(x > -0.4, 2, 0.7)"})
    maybe(equation, "alpha", wave(axes), {"average": wave("x")})
    maybe(equation, "sigma", f"0.1*{wave(axes)}", 0)
    maybe(equation, "beta", wave("t"), f"{wave(axes)}*{wave('t')}")
    maybe(equation, "phi", wave("t"), wave(axes + "t"), "uniform(3)")
    maybe(equation, "temperature", f"0.05*{wave(axes + 't')}" if noise else 0)
    maybe(equation, "potential", "(1 - u^2)^2/16")
    if axes == "x":
        maybe(domain, "width", wave("x"), "x + 1.5" if "x" in boundary else "x + 1")
    else:
        maybe(domain, "region", "x + y/3 < 0.1", "(x + 0.6)^2 + (y + 0.5)^2 > 0.1")
    if "region" in domain:
        maybe(boundary, "edge", {"gradient": [0.3, wave("xt")]}, {"du_dn": wave("y")})
    for name, side in boundary.items():
        if name != "edge" and isinstance(side, dict) and not {"u", "periodic_jump"} & set(side):
            maybe(side, "resistance", 0.5, 3)
            maybe(side, "stiffness", 2)
            maybe(side, "capacitance", *[0.7] if kind == "implicit" else [None])
            if random.random() < 0.2:
                boundary[name] = "absorbing"
    dt, start = (
        min(case["time"]["dt"], 0.2 if kind == "implicit" else 0.005),
        random.choice([0, -3]),
    )
    case["time"] = {"dt": dt, "start": start, "end": start + 6 * dt}
    equation["sigma"] = equation["sigma"] if kind == "implicit" else 0
    if {"width", "region"} & set(domain):  # These share their kernels, which saves compiling.
        varying = f"(u^2 - {wave(axes)})^2/16" if "potential" in equation else None
        maybe(equation, "potential", varying or f"1 - cos(u + 3*(x > -0.4) + {wave(axes)})")
    return case | {"scheme": {"kind": kind}}


def as_random_stack(case, seed):
    """Turn a random case into a stack, in which some of the values differ from layer to layer."""
    random = np.random.default_rng([seed, 2])

    def vary(table, key):
        if not isinstance(table.get(key, {}), dict) and table[key] and random.random() < 0.6:
            table[key] = f"({table[key]})*(1 + 0.5*sin({random.uniform(1, 3)}*layer + layers))"

    equation = case["equation"]
    for key in ("inertia", "beta", "phi", "forcing", "temperature"):
        vary(equation, key)
    if "uniform" in str(equation["phi"]):
        equation["phi"] = "cos(x + 2*layer)"
    if "^2" in equation.get("potential", ""):  # Under a negative φ, such a u would run away.
        equation["phi"] = f"abs({equation['phi']})"
    if "x" in equation.get("potential", ""):
        equation["potential"] = equation["potential"].replace("(1 + 0.6", "(layer/4 + 0.6")
    if equation["sigma"]:
        equation["temperature"] = 0
    case["initial"]["u"] += " + sin(x + 2*layer)"
    for name, side in case["boundary"].items():
        case["boundary"][name] = side = {"resistance": 1} if side == "absorbing" else side
        for key in side if isinstance(side, dict) and "gradient" not in side else ():
            vary(side, key)
    limit = 0.45 if case["scheme"]["kind"] == "implicit" else 0.3
    layers, periodic = int(random.integers(1, 6)), bool(random.random() < 0.4)
    stack = {"layers": layers, "coupling": random.uniform(-limit, limit), "periodic": periodic}
    return case | {"stack": stack}


def random_stack(seed, kind="implicit", noise=True):
    return as_random_stack(random_device(seed, kind, noise), seed)


def changing_materials(scheme):
    """Return a case, without its [time], whose materials change and that order 4 takes."""
    kind, space, time = scheme.split("-")
    return {
        "domain": {"x": [0, 4], "cells": 8},
        "equation": {
            "inertia": "1 + x/4",
            "beta": "1 + sin(3*t + x)",
            "phi": "1 + cos(2*t)*x/5",
            "potential": "(1 - u^2)^2/16",
        },
        "initial": {"u": "cos(x)"},
        "boundary": {"left": {"u": "1 - sin(t)/2"}, "right": {"du_dn": 0}},
        "scheme": {"kind": kind, "space_order": space, "time_order": time},
    }


@contextmanager
def petsc_options(**options):
    database = PETSc.Options()
    for key, value in options.items():
        database.setValue(key, value)
    try:
        yield
    finally:
        for key in options:
            database.delValue(key)
