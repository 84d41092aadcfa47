import re
import tomllib
from pathlib import Path

from sgmpi.case import load_case
from sgmpi.case.formulas.operations import FUNCTIONS
from sgmpi.case.schema import ARRAY_OPTIONS, CONDITIONS, SECTIONS

PAGE = (Path(__file__).parents[2] / "docs" / "case-file.md").read_text(encoding="utf-8")


def test_the_page_names_every_key_and_function():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", PAGE, re.DOTALL))))
    keys = {key for keys in SECTIONS.values() for key in keys}
    assert {*SECTIONS, *keys, *CONDITIONS, *ARRAY_OPTIONS, *FUNCTIONS} <= words


def test_its_cases_load():
    whole, arrays = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
    assert load_case(whole).steps == 126
    assert load_case(whole, arrays).equation.forcing.resample
