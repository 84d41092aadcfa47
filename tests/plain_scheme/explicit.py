"""The explicit scheme, on the state of a PlainScheme."""

import numpy as np

from plain_scheme.local_terms import mean_over_unit_interval
from plain_scheme.noise import Draw
from plain_scheme.shape import ratio

B = [0.0829844064174052, 0.396309801498368, -0.0390563049223486]
A = [0.245298957184271, 0.604872665711080, 0.5 - 0.245298957184271 - 0.604872665711080]
# By time order, as fractions of a step.
KICKS = {2: [0.5, 0.5], 4: [*B, 1 - 2 * sum(B), *B[::-1]]}
DRIFTS = {2: [1], 4: [*A, *A[::-1]]}


def take_step(state):
    order, dt = state.case.scheme.time_order, state.case.dt
    kick(state, KICKS[order][0] * dt)
    for a, b in zip(DRIFTS[order], KICKS[order][1:], strict=True):
        drift(state, a * dt)
        kick(state, b * dt)


def kick(state, dt):
    u, t = state.u, state.t
    force = state.laplacian(u, t) + state.at(state.equation.forcing, t)
    for coefficient, potential in state.local_terms:
        force -= state.at(coefficient, t) * potential.slope(u)
    for load in state.loads:
        force -= load.per_area * load.stiffness * u
    state.v = state.v + dt * state.free * force / state.inertia
    # No drift damps a Dirichlet node, so the kicks count its loss.
    state.dissipated += (
        dt * (state.w * state.at(state.equation.beta, t) * state.v**2)[~state.free].sum()
    )


def drift(state, dt):
    resistors = sum((ratio(load.per_area, load.resistance) for load in state.loads), 0 * state.w)

    def rate_at(t):
        return (state.at(state.equation.beta, t) + resistors) / state.inertia

    # A β that changes is taken at the middle. At order 4 it is taken at Gauss's two points,
    # and their difference gives the travel the second term of Magnus's series.
    spread = dt / 12**0.5 if state.case.scheme.time_order == 4 else 0
    early, late = (rate_at(state.t + dt / 2 + offset) for offset in (-spread, spread))
    rate = (early + late) / 2
    decay = np.exp(-rate * dt)
    carried = travel(rate, dt) + (late - early) * dt**2 / 48**0.5 * np.sqrt(decay)

    loss = state.free * state.w * state.inertia * state.v**2 * (1 - decay**2) / 2
    if any(load.resistance.any() for load in state.loads):
        half_z = np.maximum(rate_at(state.case.time.start) * dt / 2, 1e-100)
        loss *= np.tanh(half_z) / half_z
    in_loads = ratio(resistors, rate * state.inertia)
    state.dissipated += (loss * (1 - in_loads)).sum()
    state.load_heat += (loss * in_loads).sum()

    noise_in_u, noise_in_v = thermal_flow(state, rate, dt)
    state.u = state.u + state.free * (carried * state.v + noise_in_u)
    state.v = decay * state.v + noise_in_v
    state.t += dt
    state.impose_walls()


def thermal_flow(state, rate, dt):
    """Return what noise adds to u and v in the exact flow of u' = v, v' = -rate v + η/m.

    An impulse that came a time s before the end has moved u by travel(s), and left
    exp(-rate s) in v. The integrals of their products are the variances and the covariance.
    """
    theta = state.at(state.equation.temperature, state.t + dt / 2)
    if not theta.any():
        return 0, 0
    strength = dt * ratio(2 * rate * theta, state.w * state.inertia)
    of_v, of_u, of_both = (
        strength * mean_over_unit_interval(product)
        for product in (
            lambda s: np.exp(-2 * rate * s * dt),
            lambda s: travel(rate, s * dt) ** 2,
            lambda s: travel(rate, s * dt) * np.exp(-rate * s * dt),
        )
    )
    draw, slope = Draw(state.case, state.step), ratio(of_both, of_v)
    in_v = np.sqrt(of_v) * draw.first()
    return slope * in_v + np.sqrt(of_u - slope * of_both) * draw.second(), in_v


def travel(rate, time):
    """Return how far a unit of v carries u while it decays at this rate."""
    rate = np.maximum(rate, 1e-200)
    return -np.expm1(-rate * time) / rate
