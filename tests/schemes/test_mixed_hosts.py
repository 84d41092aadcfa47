"""Ranks on processors that round differently still compute one solution."""

import json
from pathlib import Path

from support import run_python


def test_ghosts_stay_copies_of_their_owners():
    result = run_python(Path(__file__).with_name("mixed_hosts.py"), ranks=2)
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)
    assert len(found) == 3
    for scheme, (error, by_batches, parted) in found.items():
        assert error < 1e-8, scheme
        assert by_batches == parted == 0, scheme
