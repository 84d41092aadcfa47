import pytest

from sgmpi.case import ArrayFile, Axis
from sgmpi.case.arrays.data import Request
from sgmpi.case.arrays.layouts import read_table
from sgmpi.errors import CaseError


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", flat=False):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        array = ArrayFile("equation.phi", tmp_path / "table.csv", resample=True)
        request = Request(array, Axis(0, 2, 9, False), Axis(0, 1, 1 if flat else 9, flat))
        return read_table(request).values[:, :].tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,3\n4,5,0.25",
        "1.5, -2, 3\r\n4, 5, .25\r\n",
        "1,5;-2;3\n4;5;0,25\n",
        "sep=;\n1.5;-2;3;\n4;5;0.25;\n;;;\n",
        "1.5\t-2\t3\t\n4\t5\t0.25\t\n",
        "1,5\t-2\t3\n4\t5\t0,25\n",
        "  1.5  -2.   3\n  4    +5    0.25\n",
        "1,5 -2 3\n4 5 0,25\n",
        "1.5D+00 -2.0d0 3E0\n4.0D+00 5 2.5D-01\n",
        '"1,5","-2","3"\n"4","5","0,25"\n',
        "# a, b\n% 1 2 3\n1.5,-2,3  # first\n\n,,\n! note\n4,5,0.25\n// end\n",
        "Critical current; run 3\nSample 12,,\n\nx0,x1,x2\n-,-,-\n1.5,-2,3\n4,5,0.25\n",
        "Map of 2 by 3 nodes\n1.5 -2 3\n4 5 0.25\n",
        ",title,,\n,1.5,-2,3\n,4,5,0.25\n",
        "１.５,−2,3\n4,5,\u00a00.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ordinary_tables(read, text, encoding):
    assert read(text, encoding) == [[1.5, -2, 3], [4, 5, 0.25]]


def test_a_column_with_decimal_commas_is_not_mistaken_for_pairs(read):
    assert read("phi\n0,5\n0,75\n1,25\n", flat=True) == [[0.5, 0.75, 1.25]]
    assert read("0,5\n1\n2,5\n", flat=True) == [[0.5, 1, 2.5]]
    assert read("x,phi\n0,5\n1,7\n2,2\n", flat=True) == [[5, 7, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 values, but line 1 has 3"),
        ("1, 2, 3\n4, 5, 6\n7\n", "line 3 has 1 values"),
        ("1,2,3\n4,5,\n", "line 2 has 2 values"),
        ("1,,3\n4,5,6\n", "line 1, column 2: the cell is empty"),
        ("1\t2\t3\n\t5\t6\n", "line 2, column 1: the cell is empty"),
        ('phi\n1\n""\n2\n', "line 3, column 1: the cell is empty"),
        ("1 2 3\n4\t5\t6\n7\t8\t9.0\n", "line 1, column 1"),
        ("1,2,3,note\n4,5,6\n", 'line 1, column 4: "note"'),
        ("oops,2,3\n4,5,6\n", 'line 1, column 1: "oops"'),
        ("nan,nan\n1,2\n", 'line 1, column 1: "nan"'),
        ("#N/A,2\n3,4\n", 'line 1, column 1: "#N/A"'),
        ("1 1.#INF\n3 4\n", 'line 1, column 2: "1.#INF"'),
        ("about 0.5\n1\n2\n", 'line 1, column 1: "about"'),
        ("1,2\n3,1e999\n", "line 2, column 2"),
        ("1,2\n3,1_0\n", "line 2, column 2"),
        ("1,2\ntotal,2\n", "line 2, column 1"),
        ("1,500\t2\n3\t4\n", "may be 1.500 or 1500"),
        ("1.500;2,5\n3;4\n", "one decimal mark"),
        ("0,1,2\n0.5,0.5,0.5\n", "may be a header"),
        ("a,b\n", "no line is a row of numbers"),
        ("# nothing\n", "no numbers"),
    ],
)
def test_a_bad_or_doubtful_table_is_explained(read, text, message):
    with pytest.raises(CaseError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phi\n1\n\n2\n3\n", "line 3 is empty"),
        (",1\n,2\n,\n,3\n", "line 3 is empty"),
        ("0,5;\n;\n0,25;\n1;\n", "line 2 is empty"),
        ("1,2\n1,\n1,3\n", "line 2 has 1 values"),
        ("x,phi\n0,5\n1\n2,2\n", "line 3 has 1 values"),
        ("x,phi\n0,5\n1,7\n2,\n", "line 4 has 1 values"),
        ("x,phi\n0,\n1,\n2,\n", "line 2, column 2: the cell is empty"),
        ("0,5\n1,5\n3,5\n", "coordinates = true"),
        ("2,5\n0,5\n1,5\n", "coordinates = true"),
    ],
)
def test_a_column_is_not_stretched_over_an_empty_cell_or_guessed_at(read, text, message):
    with pytest.raises(CaseError, match=message):
        read(text, flat=True)


@pytest.mark.parametrize("text", ["1\n\n2\n\n3\n", "\n1\n# note\n2\n3\n\n"])
def test_a_column_may_be_double_spaced_or_have_comments(read, text):
    assert read(text, flat=True) == [[1, 2, 3]]
