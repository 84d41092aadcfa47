"""Cases with states at rest, and finding those with a grid that is split among all ranks."""

from types import SimpleNamespace

import pytest

import sgmpi
from sgmpi.case import load_at_rest
from sgmpi.machine.parallel import world
from sgmpi.output.claim import Target
from sgmpi.studies.at_rest.state import state_at_rest

on_two_ranks_at_most = pytest.mark.skipif(
    world().size > 2, reason="it sends thousands of messages, which crawl on shared cores"
)
DOUBLE_WELL = "(1 - u^2)^2/4"
LOBES = (0, "4*atan(exp(x - 5))", "4*atan(exp(x - 3)) + 4*atan(exp(x - 7))")
"""Starts with no, one and two fluxons in the `long_junction`."""


def point_junction(gamma=0.5, u=0, **equation):
    tables = {"initial": {"u": u}, "equation": {"forcing": "gamma", **equation}}
    return tables | {"parameters": {"gamma": gamma}}


def line(ends, cells, u=0, sides=None, parameters=None, **equation):
    return {
        "parameters": parameters or {},
        "domain": {"x": list(ends), "cells": cells},
        "equation": equation,
        "initial": {"u": u},
        "boundary": {"x": sides or {"du_dn": 0}},
    }


def long_junction(u=0, field=1, gamma=0):
    parameters = {"H": field, "gamma": gamma}
    return line((0, 10), 100, u, {"du_dx": "H"}, parameters, forcing="gamma")


def fractional_vortex(kappa="pi"):
    equation = {"potential": "1 - cos(u + kappa*(x > 0))", "forcing": "gamma"}
    parameters = {"kappa": kappa, "gamma": 0}
    return line((-20, 20), 801, "-kappa*(1 + tanh(x))/2", None, parameters, **equation)


def split_state(case, folder, stable=False, modes=1):
    """Return the summary of `static`, with the state and its modes as the file has them."""
    comm, target = world(), Target(folder / "state.h5", overwrite=True)
    summary = state_at_rest(load_at_rest(case), comm, target, stable, modes, grain=1)
    with sgmpi.open_results(target.path) as results:
        state = SimpleNamespace(**summary, u=results.u[0], modes=results.modes[:])
    comm.barrier()
    return state
