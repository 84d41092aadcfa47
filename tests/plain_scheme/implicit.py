"""The paper's scheme, on the state of a PlainScheme."""

import itertools

import numpy as np

from plain_scheme.noise import Draw
from plain_scheme.shape import ratio

GAMMA = 1 / (4 - 4 ** (1 / 3))
# By time order, as fractions of a step.
STAGES = {2: [1], 4: [GAMMA, GAMMA, 1 - 4 * GAMMA, GAMMA, GAMMA]}


def take_step(state):
    for length in STAGES[state.case.scheme.time_order]:
        papers_step(state, length * state.case.dt)


def noise(state, dt):
    """Return η, and the thermal voltage of each load."""
    theta, beta = (
        state.at(f, state.t + dt / 2) for f in (state.equation.temperature, state.equation.beta)
    )
    if not theta.any():
        return 0, [0] * len(state.loads)
    draw = Draw(state.case, state.step)
    eta = np.sqrt(ratio(2 * beta * theta, state.w * dt)) * draw.first()
    if state.equation.sigma != 0:
        assert state.case.scheme.space_order == 2, "the method has no rule for this edge noise"
        for edges, sigma in zip(state.shape.edges, state.sigma.at_edges, strict=True):
            variance = ratio(sigma * (theta + edges.ahead(theta)), edges.weight * dt)
            flux = np.sqrt(variance) * draw.second(edges.direction)
            eta += ratio(edges.net_outflow(flux), state.w)
    return eta, [load.thermal_voltage(state.step, theta, dt) for load in state.loads]


def iterates(state, dt):
    """Yield u⁺ after each round of the paper's linear iteration, with exact solves."""
    u, v, t = state.u, state.v, state.t
    alpha, sigma, (eta, voltages) = state.alpha, state.sigma, noise(state, dt)
    beta = state.at(state.equation.beta, t + dt / 2)
    terms = [((state.at(c, t) + state.at(c, t + dt)) / 2, V) for c, V in state.local_terms]
    source = state.at(state.equation.forcing, t + dt / 2) + eta
    source += (alpha.inflow(t) + alpha.inflow(t + dt)) / 2
    source += (sigma.inflow(t + dt) - sigma.inflow(t)) / dt
    held = np.where(state.fixed > 0, state.wall_values(t + dt), u)

    def residual(new):
        d = new - u
        force = source - beta * d / dt + alpha.divergence(u + d / 2)
        force += (sigma.divergence(new) - sigma.divergence(u)) / dt
        for coefficient, potential in terms:
            force -= coefficient * potential.quotient(u, d)
        for load, voltage in zip(state.loads, voltages, strict=True):
            force -= load.per_area * (load.current(d, dt, voltage) + load.stiffness * (u + d / 2))
        return np.where(state.free, force - state.inertia * (2 * d / dt - 2 * v) / dt, held - new)

    diagonal = 2 * state.inertia / dt**2 + beta / dt
    for load in state.loads:
        diagonal += load.per_area * (load.admittance(dt) / dt + load.stiffness / 2)
    matrix = np.diag(diagonal.ravel()) - state.matrices[0] / 2 - state.matrices[1] / dt
    state.inverse = np.linalg.inv(np.where(state.free.reshape(-1, 1), matrix, np.eye(u.size)))
    new = u
    while True:
        new = new + (state.inverse @ residual(new).ravel()).reshape(u.shape)
        yield new


def papers_step(state, dt):
    for count, (last, new) in enumerate(itertools.pairwise(iterates(state, dt))):
        assert count < 200
        if np.abs(new - last).max() < 1e-14 * max(1, np.abs(new).max()):
            break
    d = new - state.u
    beta = state.at(state.equation.beta, state.t + dt / 2)
    state.dissipated += (state.w * beta * d**2).sum() / dt + surface_loss(state, d) / dt
    for load, voltage in zip(state.loads, noise(state, dt)[1], strict=True):
        current = load.current(d, dt, voltage)
        load.charge = load.charge + dt * current
        state.load_heat += (load.length * load.resistance * current**2).sum() * dt
    state.u, state.v, state.t = new, 2 * d / dt - state.v, state.t + dt


def surface_loss(state, d):
    """Return Σ w_e σ (difference of d/h)². This second difference leaves out periodic jumps."""
    return state.sigma.energy(d) + state.sigma.energy(-d) - 2 * state.sigma.energy(0 * d)
