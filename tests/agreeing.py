"""Holding the rows of batches against those of single runs."""

from unittest import mock

import pytest

from sgmpi.studies.sweep.pool import Pool

POINT = {
    "parameters": {"gamma": 0.5, "beta": 0.5, "theta": 0.0},
    "equation": {"beta": "beta", "forcing": "gamma", "temperature": "theta"},
    "time": {"dt": 0.1, "end": 10},
    "solver": {"method": "auto"},
}
LINE = POINT | {"domain": {"x": [0, 2], "cells": 6}, "boundary": {"all": {"du_dn": 0}}}


def changed(case, **tables):
    return case | {name: case.get(name, {}) | table for name, table in tables.items()}


def assert_close(found, expected):
    for row, other in zip(found, expected, strict=True):
        assert row == {
            name: pytest.approx(value, rel=1e-8, abs=1e-9) if isinstance(value, float) else value
            for name, value in other.items()
        }


def agreed(study, *arguments, **options):
    """Return the rows of a study in batches, which must be those of single runs."""
    with mock.patch.object(Pool, "admit", autospec=True, side_effect=Pool.admit) as admit:
        rows = study(*arguments, **options)
    assert admit.called
    assert_close(rows, study(*arguments, **options, batch=1))
    return rows
