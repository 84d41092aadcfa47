"""The physics of model/ as OpenCL C. The loops call these functions, and know no term."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from sgmpi.backends.opencl.launch import source_of
from sgmpi.backends.opencl.tracer import Emitter, Traced
from sgmpi.jit.sine import sine
from sgmpi.model import terms
from sgmpi.model.noise import force_variance, thermal_moves
from sgmpi.model.philox import KEY_STEPS, MULTIPLIERS, ROUNDS, normal
from sgmpi.model.potential import mean_restoring_force, potential_energy, restoring_force

AT_NODE = "const Arguments *a, int j, int i"
"""The parameters through which a function reads the coefficients of a node."""


class Physics:
    """The C for one kernel. It always has `sine`, and the functions of model/terms.py."""

    def __init__(self) -> None:
        self.emitter = emitter = Emitter()
        emitter.define("sine", emitter.traceable(sine), "u")
        for function in (
            terms.force,
            terms.energy_densities,
            terms.step_diagonal,
            terms.step_product,
            terms.step_known,
            terms.step_residual,
        ):
            names = function.__code__.co_varnames[: function.__code__.co_argcount]
            emitter.define(function.__name__, function, *names)
        self._has_noise = False

    @property
    def source(self) -> str:
        return "\n".join(
            [source_of("primitives"), self.emitter.source, _philox() * self._has_noise]
        )

    def read(self, text: str) -> Traced:
        """Return a leaf for `add_potential`: a C expression of its parameters `before`."""
        return Traced(self.emitter, text)

    def add_potential(self, term: Any, prefix: str = "", before: str = AT_NODE) -> None:
        """Add the functions of model/potential.py, for a Term whose leaves come from `read`.

        They are `potential_energy(…, u)`, `restoring_force(…, u)`, `mean_restoring_force(…, u, d)`,
        and `mean_and_change(…, u, d)`, which gives a double2.
        """
        emitter = self.emitter
        energy, force, mean = map(
            emitter.traceable, (potential_energy, restoring_force, mean_restoring_force)
        )
        functions: dict[str, tuple[Callable[..., Any], str]] = {
            "potential_energy": (lambda u: energy(term, u), "u"),
            "restoring_force": (lambda u: force(term, u), "u"),
            "mean_restoring_force": (lambda u, d: mean(term, u, d, False)[0], "ud"),
            "mean_and_change": (lambda u, d: mean(term, u, d, True), "ud"),
        }
        for name, (function, names) in functions.items():
            emitter.define(prefix + name, function, *names, before=before)

    def add_noise(self) -> None:
        """Add `philox(seed, node, step)`, whose four words make a double4, and what takes them.

        That is `normal(variance, radius, angle)`, `force_variance(beta, theta, weight, dt)` and
        `thermal_moves(heat, travel, left, dt, w0, w1, w2, w3)`, which gives a double2.
        """
        emitter, self._has_noise = self.emitter, True
        draw, moves = emitter.traceable(normal), emitter.traceable(thermal_moves)
        emitter.define("normal", lambda *given: draw(*given, 0.0), "variance", "radius", "angle")
        variance = emitter.traceable(force_variance)
        emitter.define("force_variance", variance, "beta", "theta", "weight", "dt")
        names = ("heat", "travel", "left", "dt", "w0", "w1", "w2", "w3")
        emitter.define("thermal_moves", lambda *given: moves(*given[:4], given[4:]), *names)


def with_leaves(node: Any, kind: Any, converted: Any) -> Any:
    """Return the tree with each leaf of this kind converted."""
    if isinstance(node, tuple):
        return type(node)(*(with_leaves(child, kind, converted) for child in node))
    return converted(node) if isinstance(node, kind) else node


@cache
def _philox() -> str:
    constants = {"ROUNDS": ROUNDS}
    constants |= {f"MULTIPLIER_{k}": value for k, value in enumerate(MULTIPLIERS)}
    constants |= {f"KEY_STEP_{k}": value for k, value in enumerate(KEY_STEPS)}
    macros = (f"#define PHILOX_{name} {value}u" for name, value in constants.items())
    return "\n".join([*macros, source_of("philox")])
