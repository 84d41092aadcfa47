import pytest

from sgmpi.case import ArrayFile, load_case, read_block


@pytest.fixture
def tables():
    """A small 2D case of 7 × 5 nodes."""
    return {
        "domain": {"x": [-3, 3], "y": [0, 2], "cells": [6, 4]},
        "boundary": {"all": {"du_dn": 0}},
        "time": {"dt": 0.1, "end": 1},
    }


@pytest.fixture
def formula(tables):
    """Makes the Expression of a formula or a function, given its parameters."""

    def make(given, /, **parameters):
        case = load_case({**tables, "parameters": parameters}, {"equation.forcing": given})
        return case.equation.forcing

    return make


@pytest.fixture
def read_on():
    """Reads a file on a grid, as equation.phi unless `key` says otherwise."""

    def read(path, x, y, gaps=False, key="equation.phi", **options):
        return read_block(ArrayFile(key, path, **options), x, y, slice(None), slice(None), gaps)

    return read
