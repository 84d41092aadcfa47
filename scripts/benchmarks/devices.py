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
    ways = [
        (ring(512, 1, "auto"), 32),
        (ring(1024, 1, "auto"), 10),
        (ring(512, 0.25, "auto") | {"scheme.kind": "explicit"}, 200),
    ]
    costs = []
    for plain, steps in ways:
        entries = (ours("ring", plain | more, steps) for more in ({}, *FEATURES.values()))
        first, *rest = race(*entries, rounds=5)
        costs.append([result["ns"] / first["ns"] for result in rest])
    rows = [list(row) for row in zip(FEATURES, *costs, strict=True)]
    large = ring(2048, 1, "auto")
    plain, disc = race(*(ours("ring", large | f, 4) for f in ({}, DISC)), rounds=3)
    rows.append(
        ["set-up of a disc at 2048², in plain steps", 4 * disc["set_up"] / plain["seconds"], "", ""]
    )
    heading = ["Feature", "`auto`, 512²", "`auto`, 1024²", "`explicit`, 512²"]
    table("Devices: the cost of a step of the ring, over that without", heading, rows)
