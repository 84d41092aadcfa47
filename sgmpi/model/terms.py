"""The equation at one node. This is the only place where its terms are put together:

    m u_tt + β u_t = tension - restoring + source

    tension   = div(α ∇u) + div(σ ∇u_t)    from operator.py
    restoring = Σ c V'(u)                  from potential.py, for the terms of potential_terms.py
    source    = F + η + the sides' data    from source.py

Each function is plain arithmetic that knows no loop and no index. So it takes numbers, NumPy arrays
and the Vectors of the compiled loops alike. None of them calls another.
"""

from __future__ import annotations

from typing import Any

RIPPLE = 3e-9
"""The energy of a ripple this small, relative to the phase, is lost in the rounding of u."""


def force(tension: Any, restoring: Any, source: Any) -> Any:
    return (tension - restoring) + source


def energy_densities(mass: Any, v: Any, gradient_squared: Any, potential: Any) -> Any:
    """Return the kinetic, the gradient and the potential energy density, which add up to E's.

    `gradient_squared` is α |∇u|², and `potential` is Σ c V(u).
    """
    return 0.5 * (mass * v) * v, 0.5 * gradient_squared, potential


# The paper's step, written for d = u⁺ - u, is A d = b - Σ c (V(u + d) - V(u))/d.


def step_diagonal(mass: Any, beta: Any, dt: float) -> Any:
    """Return the diagonal of A, without the parts of the stencil and the loads."""
    return 2 / dt**2 * mass + beta / dt


def step_product(diagonal: Any, d: Any, coupling: Any) -> Any:
    """Return A d, where `coupling` is div((α/2 + σ/dt) ∇d)."""
    return diagonal * d - coupling


def step_known(mass: Any, v: Any, dt: float, tension: Any, source: Any) -> Any:
    """Return b, which holds the terms without d. Its `tension` is div(α ∇u)."""
    return ((2 / dt) * (mass * v) + tension) + source


def step_residual(known: Any, product: Any, mean_restoring: Any) -> Any:
    """Return what is left of the paper's (2.8), from b, A d and Σ c (V(u + d) - V(u))/d."""
    return (known - product) - mean_restoring
