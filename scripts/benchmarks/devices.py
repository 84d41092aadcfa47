"""What shapes, materials, loads and potentials cost, against the plain equation."""

from __future__ import annotations

import argparse

from benchmarks.launch import ours, race, ring, table

DISC = {"domain.region": "x^2 + y^2 < 15"}
FEATURES = {
    "φ⁴": {"equation.potential": "(1 - (u/4)^2)^2*4"},
    "a second harmonic": {"equation.potential": "-cos(u) - 0.1*cos(2*u)"},
    "varying α and inertia": {
        "equation.alpha": "1 + 0.2*sin(pi*x/4)*cos(pi*y/4)",
        "equation.inertia": "1 + 0.2*cos(pi*(x + y)/4)",
    },
    "a disc": DISC,
    "absorbing sides": {"boundary.all": "absorbing"},
}


def devices(args: argparse.Namespace) -> None:
    ways = {"auto": ({}, 48), "explicit": ({"scheme.kind": "explicit", "time.dt": 2 / 512}, 300)}
    costs = []
    for more, steps in ways.values():
        plain = ring(512, 1, "auto") | more
        first, *rest = race(
            *(ours("ring", plain | f, steps) for f in ({}, *FEATURES.values())), rounds=7
        )
        costs.append([result["ns"] / first["ns"] for result in rest])
    rows = [list(row) for row in zip(FEATURES, *costs, strict=True)]
    large = ring(2048, 1, "auto")
    plain, disc = race(*(ours("ring", large | f, 4) for f in ({}, DISC)), rounds=3)
    rows.append(
        ["set-up of a disc at 2048², in plain steps", 4 * disc["set_up"] / plain["seconds"], ""]
    )
    heading = ["Feature", "`auto` at dt = h", "`explicit`"]
    table("Devices: the cost of a step of the ring at 512², over that without", heading, rows)
