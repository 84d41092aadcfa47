import csv
import json

import pytest
import tomli_w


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


@pytest.fixture
def case_file(tmp_path):
    """Saves tables as a case file, with the solver that suits small cases."""

    def save(**tables):
        (tmp_path / "my.toml").write_text(tomli_w.dumps({"solver": {"method": "auto"}, **tables}))
        return "my.toml"

    return save
