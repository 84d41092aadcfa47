"""An example that has changed gives way to its released text, but for nothing else."""

import pytest

import sgmpi
from sgmpi.case import differences
from sgmpi.case.catalog import example_text
from sgmpi.case.released import as_released

RELEASED = {"initial.u": "H*(x - 1/2)"}


@pytest.mark.parametrize(
    ("stored", "given", "changes"),
    [
        (RELEASED, {}, 0),
        ({}, {}, 0),
        (RELEASED | {"parameters.beta": 2}, {"parameters.beta": 2}, 0),
        (RELEASED | {"parameters.beta": 2}, {}, 1),
        (RELEASED, {"initial.u": "x"}, 1),
        ({"initial.u": "x"}, {}, 1),
    ],
)
def test_only_the_released_text_is_taken_over(stored, given, changes):
    stored, given = (sgmpi.load_case("fraunhofer", overrides) for overrides in (stored, given))
    assert len(differences(stored, as_released(given, stored))) == changes


def test_a_file_of_the_same_name_is_the_users_own(tmp_path):
    (tmp_path / "fraunhofer.toml").write_text(example_text("fraunhofer"))
    case = sgmpi.load_case(tmp_path / "fraunhofer.toml")
    assert as_released(case, sgmpi.load_case("fraunhofer", RELEASED)) is case
