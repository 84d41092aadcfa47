"""Seeded random input gives a value or a CaseError, and nothing else."""

import math
import random
import re
from collections import Counter

import numpy as np
import pytest
import scipy.io

from sgmpi.case import (
    Axis,
    case_from_toml,
    case_to_toml,
    differences,
    example_names,
    example_text,
    has_callables,
    load_case,
)
from sgmpi.case.formulas.operations import COMPOSED, FUNCTIONS
from sgmpi.case.schema import known_keys
from sgmpi.errors import CaseError

pytestmark = pytest.mark.filterwarnings("error")

X, Y = np.linspace(-1, 1, 3)[None, :], np.linspace(0, 1, 2)[:, None]
PIECES = [*"xyte()(),+-*/^<>=. 0129π²⁻−_'\"[\\\n#", "**", "1e308", "and", "not", "np.", "٣", "½"]
PIECES += ["d", "D-", "^2", "^-1", "hx", "cot("]
ARITIES = {name: function.arity for name, function in FUNCTIONS.items()} | COMPOSED
VALUES = [0, -1, 1, 2.5, 1e-320, 1e308, 10**30, np.nan, True, "", "x", "t", "1/0", "periodic", "u"]
VALUES += ["a.npy", "٣", [], [0], [0, 1], [[0, 0]], [[[0]]], [{}], {}, {"u": 0}, {"file": "a.npy"}]
VALUES += [{"python": "f"}, {1: 2}, None, 1j, b"a", max, np.zeros(2), np.zeros((2, 2, 2)), "\0"]


def outcome(function, *arguments):
    try:
        function(*arguments)
    except CaseError as error:
        assert "\n" not in str(error)
        return "refused"
    return "read"


def mutated(rng, text, pieces):
    for _ in range(rng.randint(0, 2)):
        i = rng.randrange(len(text) + 1)
        text = text[:i] + rng.choice(pieces) + text[i + rng.randint(0, 2) :]
    return text


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "t", "0", "1", "2", "0.5", "1000", "pi", "hx", "1.5d-1"])
    parts = [random_formula(rng, rng.randrange(depth)) for _ in range(3)]
    if rng.random() < 0.6:
        operator = rng.choice([*"+-*/^<", "==", " and ", " or ", "*-"])
        return f"({parts[0]}{operator}{parts[1]})"
    name = rng.choice(list(ARITIES))
    return f"{name}({', '.join(parts[: ARITIES[name]])})"


def test_formulas(formula):
    def evaluate(text):
        value = formula(text).bind(X, Y)(0.5)
        assert np.isfinite(np.broadcast_to(value, (2, 3))).all()
        assert np.asarray(value).dtype == np.float64

    rng = random.Random(1)
    texts = (mutated(rng, random_formula(rng, 4), PIECES) for _ in range(2000))
    counts = Counter(outcome(evaluate, text) for text in texts)
    assert min(counts["read"], counts["refused"]) > 300


def test_folding_changes_no_value(formula):
    """With t or with x in its place, a formula takes different paths to the same value."""
    rng = random.Random(2)
    compared = 0
    for _ in range(400):
        # A random field depends on x without naming it.
        text = re.sub(r"\bx\b", "y", re.sub("normal|uniform", "cos", random_formula(rng, 3)))
        try:
            split = formula(text).bind(X, Y)(0.5)
        except CaseError:
            continue
        whole = formula(re.sub(r"\bt\b", "x", text)).bind(np.full((1, 1), 0.5), Y)(0)
        np.testing.assert_allclose(split + 0 * Y, whole + 0 * Y, rtol=1e-9, atol=1e-12)
        compared += 1
    assert compared > 200


def load_and_store(*arguments):
    case = load_case(*arguments)
    again = case_from_toml(case_to_toml(case), "again")
    assert has_callables(case) or differences(again, case) == []


def test_case_files(tmp_path):
    rng = random.Random(3)
    path = tmp_path / "case.toml"
    counts = Counter()
    for _ in range(800):
        text = mutated(rng, example_text(rng.choice(example_names())), PIECES)
        path.write_text(text, encoding="utf-8")
        counts[outcome(load_and_store, path)] += 1
    assert min(counts["read"], counts["refused"]) > 100


def all_keys(parent=()):
    for key in known_keys(parent):
        yield ".".join((*parent, key))
        yield from all_keys((*parent, key))


def test_every_key_with_every_kind_of_value(tables):
    tables["parameters"] = {"a": 1}
    keys = [*all_keys(), "parameters.a"]
    counts = Counter(outcome(load_and_store, tables, {k: v}) for k in keys for v in VALUES)
    assert min(counts["read"], counts["refused"]) > 300


TABLES = [
    *("a,b\n1.5,2\n3,4e1\n", "1,5;2\n3;4\n", "1 2\n3 4\n", "0,5\n0,25\n1\n", '"1"\t2\n'),
    *("x,u\n0,1\n1,2\n", "0 1.5\n1 2\n", ",0\n0,1.5\n1,2\n", "x,0,1\nu,3,4\n"),
    "x,y,u\n0,0,1\n1,0,2\n0,1,3\n1,1,4\n",
    "% x y T (K)\n0 0 1\n1 0 2\n0 1 3\n1 1 4\n.3 .6 nan\n",
    "0 0 1 i\n1 0 2 i\n\n0 1 3 i\n1 1 4 i\n0.5 0.2 1 i\n",
    ",x,y,u,v\n0,0,0,1,1\n1,1,0,2,1\n2,0,1,3,1\n3,1,1,4,1\n",
    *(",0,1\n0,1.5,2\n1,3,4\n", "y\\x;0;1\n1;1,5;2\n0;3;4\n", ",a,b\nr,1,2\ns,3,4\n"),
    *("0 1\n0 1.5 2\n1 3 4\n", "3 0 .5 1\n0 1 2 3\n.5 2 3 4\n1 3 4 5\n"),
]


def read_somehow(rng, read_on, path, keys):
    """On a grid of 2 by 2 nodes, or of 2, with some of these keys set."""
    x = rng.choice([Axis(0, 1, 1, False), Axis(0, 1, 2, True)])
    y = rng.choice([Axis(0, 1, 1, False), Axis(0, 1, 1, False), Axis(0, 1, 1, True)])
    options = {key: rng.random() < 0.5 for key in keys if rng.random() < 0.15}
    gaps = rng.random() < 0.2
    values = read_on(path, x, y, gaps, resample=rng.random() < 0.7, **options)
    assert values.shape == (y.nodes, 2) and np.isfinite(values[~(gaps & np.isnan(values))]).all()


@pytest.mark.timeout(120)
def test_tables(tmp_path, read_on):
    rng = random.Random(4)
    path, keys = tmp_path / "table.csv", ("coordinates", "header", "index")
    pieces = [*PIECES, *";\t|d%,\n", "nan", "-1e308", "1e-320", "y", ""]
    counts = Counter()
    for _ in range(4000):
        path.write_text(mutated(rng, rng.choice(TABLES), pieces), encoding="utf-8")
        counts[outcome(read_somehow, rng, read_on, path, keys)] += 1
    assert min(counts["read"], counts["refused"]) > 800


@pytest.mark.timeout(120)
@pytest.mark.parametrize("save", [np.savez, scipy.io.savemat])
def test_named_arrays_of_any_shape(tmp_path, read_on, save):
    rng = random.Random(5)
    path = tmp_path / ("a.npz" if save is np.savez else "a.mat")
    shapes = [(), (0,), (1,), (2,), (2,), (4,), (1, 2), (2, 2), (2, 2), (4, 3), (2, 2, 2), (2, 0)]
    numbers = [0, 1] * 20 + [0.5, 2, np.nan, np.inf, 1e308, -1e308]

    def array():
        shape = rng.choice(shapes)
        return np.reshape(rng.choices(numbers, k=math.prod(shape)), shape)

    counts = Counter()
    for _ in range(600):
        arrays = {name: array() for name in "uxyt" if name == "u" or rng.random() < 0.5}
        save(path, **arrays) if save is np.savez else save(path, arrays)
        counts[outcome(read_somehow, rng, read_on, path, ["coordinates"])] += 1
    assert min(counts["read"], counts["refused"]) > 50
