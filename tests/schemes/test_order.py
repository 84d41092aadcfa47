"""Second order in h and dt (the paper's Theorem 4.2), on manufactured solutions."""

import itertools

import numpy as np
import pytest
from solving import box, solve

ALPHA, SIGMA, JUMP = 0.7, 0.05, 1.5
KINDS = ("periodic", "jump", "DD", "NN", "DN", "ND")


def manufactured(along_x, along_y, cells):
    """u = cos(t + 0.4) sin(πx + 0.3) cos(2πy + 0.5) + slopes, on [0, 2] x [0, 1].

    With damping, surface loss, a varying φ and moving data on every side that has any.
    """
    slope_x, slope_y = JUMP / 2 * (along_x != "periodic"), JUMP * (along_y != "periodic")
    parameters = {
        "shape": "sin(pi*x + 0.3)*cos(2*pi*y + 0.5)",
        "U": f"cos(t + 0.4)*shape + {slope_x}*x + {slope_y}*y",
        "V": "-sin(t + 0.4)*shape",
        "Ux": f"pi*cos(t + 0.4)*cos(pi*x + 0.3)*cos(2*pi*y + 0.5) + {slope_x}",
        "Uy": f"-2*pi*cos(t + 0.4)*sin(pi*x + 0.3)*sin(2*pi*y + 0.5) + {slope_y}",
        "loss": "0.3 + 0.2*cos(pi*x)*sin(2*pi*y)",
        "current": "0.5 + sin(x + 2*y)",
    }
    forcing = (
        f"({ALPHA}*5*pi^2 - 1)*cos(t + 0.4)*shape + (loss + {SIGMA}*5*pi^2)*V + current*sin(U)"
    )
    boundary = {}
    for axis, kind, sides in (("x", along_x, ("left", "right")), ("y", along_y, ("bottom", "top"))):
        if kind in ("periodic", "jump"):
            boundary[axis] = {"periodic_jump": JUMP} if kind == "jump" else kind
            continue
        for side, letter in zip(sides, kind, strict=True):
            boundary[side] = {"u": "U"} if letter == "D" else {f"du_d{axis}": f"U{axis}"}
    return box(
        (3 * cells // 2, cells),
        dt=0.8 / cells,
        end=0.8,
        boundary=boundary,
        parameters=parameters,
        equation={
            "alpha": ALPHA,
            "sigma": SIGMA,
            "beta": "loss",
            "phi": "current",
            "forcing": forcing,
        },
        initial={"u": "U", "v": "V"},
        exact={"u": "U", "v": "V"},
    )


def errors(case, solver):
    """In u, v and ∇_h u."""
    result = solve(case, solver, times=[0.8])
    assert result.budget_error <= 1e-10
    x, y = result.case.x, result.case.y
    error = result.u - result.case.exact.u.bind(x.coordinates()[None], y.coordinates()[:, None])(
        0.8
    )
    squares = ((np.diff(error, axis=1) / x.h) ** 2).sum() + (
        (np.diff(error, axis=0) / y.h) ** 2
    ).sum()
    return np.array([result.last["error_u"], result.last["error_v"], np.sqrt(x.h * y.h * squares)])


@pytest.mark.parametrize(("along_x", "along_y"), list(itertools.product(KINDS, KINDS)))
def test_every_kind_of_side_and_corner(along_x, along_y, solver):
    coarse, fine = (errors(manufactured(along_x, along_y, cells), solver) for cells in (24, 48))
    assert np.log2(coarse / fine) == pytest.approx([2, 2, 2], abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_in_dt_alone(kind):
    case = manufactured(kind, kind, 8)
    a, b, c = (solve(case, "auto", {"time.dt": 0.02 / n}, times=[0.8]).u for n in (1, 2, 4))
    assert np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) == pytest.approx(2, abs=0.05)
