"""The tests marked `mpi`, under a real launcher."""

import re

import pytest
from support import ROOT, run_python


@pytest.mark.timeout(930)
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_marked_tests_pass(ranks):
    options = ["--with-mpi", "-m", "mpi", "-q", "-p", "no:cacheprovider", "-n0"]
    # Every rank collects what it is given, which takes seconds for the whole suite.
    files = [p for p in sorted(ROOT.glob("tests/**/test_*.py")) if b"mark.mpi" in p.read_bytes()]
    result = run_python("-m", "pytest", *options, *files, ranks=ranks, cwd=ROOT, timeout=900)
    assert result.returncode == 0, result.stdout + result.stderr
    assert len(re.findall(r"\d+ passed", result.stdout)) == ranks
