"""What to solve: reading, checking and writing cases. Nothing here starts MPI."""

from sgmpi.case.arrays.files import read_block
from sgmpi.case.arrays.resample import resample_block
from sgmpi.case.basics import (
    Array,
    ArrayFile,
    Axis,
    Expression,
    Material,
    Side,
    SideName,
    constant,
    uses,
)
from sgmpi.case.catalog import example_names, example_text
from sgmpi.case.checked import Case
from sgmpi.case.compare import differences, used_parameters
from sgmpi.case.load import case_from_toml, load_at_rest, load_case
from sgmpi.case.overrides import parse_setting
from sgmpi.case.sections import Output, Solver
from sgmpi.case.write import case_to_toml, has_callables

__all__ = [
    "Array",
    "ArrayFile",
    "Axis",
    "Case",
    "Expression",
    "Material",
    "Output",
    "Side",
    "SideName",
    "Solver",
    "case_from_toml",
    "case_to_toml",
    "constant",
    "differences",
    "example_names",
    "example_text",
    "has_callables",
    "load_at_rest",
    "load_case",
    "parse_setting",
    "read_block",
    "resample_block",
    "used_parameters",
    "uses",
]
