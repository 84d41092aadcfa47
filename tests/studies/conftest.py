import csv
import json

import pytest


@pytest.fixture
def rows(cli):
    """The rows of a study that must end with `code`."""

    def run(*arguments, code=0):
        result = cli(*arguments, "--json")
        assert result.returncode == code, result.stderr
        return json.loads(result.stdout)["rows"]

    return run


@pytest.fixture
def read_table(tmp_path):
    def read(name):
        with (tmp_path / name).open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return read
