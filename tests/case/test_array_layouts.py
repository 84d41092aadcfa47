"""Lists of points, and matrices with labels round them."""

import h5py
import numpy as np
import pytest
from solving import box

import sgmpi
from sgmpi.case import ArrayFile, Axis, load_case, read_block
from sgmpi.errors import CaseError

X, Y, ROW = Axis(-1, 2, 6, False), Axis(0, 2, 4, False), Axis(0, 1, 1, True)
XS, YS = X.coordinates(), Y.coordinates()
FINE = Axis(-1, 2, 12, False)
CORNERS = [[-1, 0], [2, 0], [-1, 2], [2, 2]]


def plane(x, y):
    return 0.125 + 0.25 * x + 2 * y


def on(x, y):
    return plane(x.coordinates(), y.coordinates()[:, None])


U = on(X, Y)


def lines(rows, separator=",", form="{}"):
    return "".join(separator.join(form.format(cell) for cell in row) + "\n" for row in rows)


def triplets(x=XS, y=YS):
    return with_values(np.reshape(np.meshgrid(x, y), (2, -1)).T)


def with_values(places):
    return np.column_stack([places, plane(*np.transpose(places))])


def scattered(count=40):
    inner = np.random.default_rng(0).uniform([-1, 0], [2, 2], (count, 2))
    return with_values([*inner, *CORNERS])


def matrix(corner, header, index, values=U, separator=","):
    rows = ([label, *row] for label, row in zip(index, values, strict=True))
    return lines([[corner, *header], *rows], separator)


@pytest.fixture
def read(tmp_path, read_on):
    def read(text, x=X, y=Y, **options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_on(tmp_path / "a.csv", x, y, **options)

    return read


SHUFFLED = np.random.default_rng(1).permutation(triplets())
LISTS = {
    "bare": lines(SHUFFLED),
    "exported": "x,y,u\n" + lines(triplets()),
    "comsol": "% Model: a.mph\n% Nodes: 35\n% x      y      es.normE (V/m) @ t=1\n"
    + lines(SHUFFLED, "   "),
    "gnuplot": "# Surface 0 of 1 surfaces\n\n# x y z type\n"
    + lines(triplets(), " ").replace("\n", "  i\n\n"),
    "scanner": "Scan 4\nY [mm];X [mm];Z [µm]\n"
    + lines(SHUFFLED[:, [1, 0, 2]], ";").replace(".", ","),
    "pandas": ",u,x,y\n" + lines([k, u, x, y] for k, (x, y, u) in enumerate(SHUFFLED)),
    "slice": "x\ty\tz\tT\n" + lines(([x, y, 0, u] for x, y, u in SHUFFLED), "\t"),
    "notes": "id,x,y,u,state\n" + lines([f"p{k}", *row, "good"] for k, row in enumerate(SHUFFLED)),
    "repeated": lines([*SHUFFLED, *SHUFFLED[:3]]),
    "rows": lines(triplets().T),
}
MATRICES = {
    "pandas": matrix("", range(7), range(5)),
    "coordinates": matrix("", XS, YS),
    "falling": matrix("y\\x", XS, YS[::-1], U[::-1], "\t"),
    "turned": matrix("x", YS, XS, U.T),
    "turned, unnamed": matrix("", YS, XS, U.T),
    "unsorted": matrix("y", XS, YS[[1, 0, 2, 4, 3]], U[[1, 0, 2, 4, 3]]),
    "words": matrix("", "abcdefg", range(5)),
    "words over y": matrix("y", [f"c{i}" for i in range(7)], YS[::-1], U[::-1]),
    "words all round": matrix("", "abcdefg", [f"row {j}" for j in range(5)]),
    "equations": matrix("", [f"x={x}" for x in XS], [f"y={y}" for y in YS[::-1]], U[::-1]),
    "gnuplot": matrix(7, XS, YS, separator=" "),
    "nan": matrix("nan", XS, YS, separator=" "),
    "no corner": matrix("", XS, YS, separator=" "),
    "spreadsheet": "Map 3;;\n" + matrix("", XS, YS, separator=";").replace(".", ","),
}


@pytest.mark.parametrize("text", [*LISTS.values(), *MATRICES.values()], ids=[*LISTS, *MATRICES])
def test_each_layout_gives_the_values_alone(read, text):
    assert np.array_equal(read(text), U)
    np.testing.assert_allclose(read(text, FINE, resample=True), on(FINE, Y), atol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        lines(zip(XS, U[0], strict=True)),
        "x,u\n" + lines(zip(XS[::-1], U[0, ::-1], strict=True)),
        "x y\n" + lines(zip(np.roll(XS, 2), np.roll(U[0], 2), strict=True), " "),
        "x,y,u\n" + lines(triplets(y=[0])),
        ",0\n" + lines(enumerate(U[0])),
        lines([XS, U[0]]),
        lines([["x", *XS], ["u", *U[0]]]),
    ],
)
def test_pairs_in_1d(read, text):
    assert np.array_equal(read(text, y=ROW), U[:1])
    np.testing.assert_allclose(read(text, FINE, ROW, resample=True), on(FINE, ROW), atol=1e-14)


def test_rounded_coordinates_still_name_the_nodes(read):
    x, y = Axis(0, np.pi, 7, False), Axis(0, 1, 3, False)
    rows = triplets(x.coordinates(), y.coordinates())
    text = lines([f"{a:.4g}", f"{b:.4g}", u] for a, b, u in rows)
    assert np.array_equal(read(text, x, y), on(x, y))


@pytest.mark.parametrize("header", ["", "x,y,u\n"])
@pytest.mark.parametrize(
    "rows", [scattered(), scattered(1), triplets([-3, 0.1, 0.3, 2], [-1, 2.2]), triplets()[1:-1]]
)
def test_other_points_are_interpolated_and_must_cover_the_domain(read, header, rows):
    whole = header + lines([*rows, *with_values(CORNERS)])
    np.testing.assert_allclose(read(whole, resample=True), U, atol=1e-13)
    with pytest.raises(CaseError, match=r"not cover"):
        read("x,y,u\n" + lines(rows), Axis(-1, 2.2, 6, False), resample=True)


def test_binary_triplets_are_placed_too(tmp_path, read_on):
    np.save(tmp_path / "a.npy", scattered())
    np.testing.assert_allclose(read_on(tmp_path / "a.npy", X, Y, resample=True), U, atol=1e-13)


@pytest.mark.parametrize("rows", [scattered(), triplets()[np.arange(35) != 17]])
def test_blocks_of_scattered_points_join_up_to_the_last_bit(tmp_path, rows):
    np.save(tmp_path / "a.npy", np.column_stack([rows[:, :2], np.sin(rows[:, 2])]))
    array, x = ArrayFile("equation.phi", tmp_path / "a.npy", resample=True), Axis(-1, 2, 18, False)
    y = Axis(0, 2, 12, False)
    parts = [read_block(array, x, y, slice(None), slice(i, i + 1)) for i in range(x.nodes)]
    assert np.array_equal(np.hstack(parts), read_block(array, x, y, slice(None), slice(None)))


@pytest.mark.parametrize(
    "rows",
    [
        triplets(),
        triplets(XS[:-1]),
        triplets([-0.8, 0, 1, 1.7]),
        np.vstack([scattered()[:-4], with_values([[-0.9, 0], [-0.9, 2], [1.9, 0], [1.9, 2]])]),
    ],
)
def test_a_periodic_seam_is_bridged_with_its_jump(read, rows):
    ring = Axis(-1, 2, 24, True, jump=0.75)
    values = read("x,y,u\n" + lines(rows), ring, key="initial.u", resample=True)
    np.testing.assert_allclose(values, on(ring, Y), atol=1e-13)


def test_a_periodic_axis_may_have_its_repeated_end_but_no_wide_gap(read):
    ring = Axis(-1, 2, 6, True)
    assert np.array_equal(read(LISTS["bare"], ring), U[:, :-1])
    with pytest.raises(CaseError, match="does not cover"):
        read(lines(triplets(XS[:4])), ring, resample=True)


def test_points_need_cover_only_a_region(read):
    is_inside = np.hypot(XS - 0.5, YS[:, None] - 1) < 1.05
    expected = np.where(is_inside, U, np.nan)
    inside = "x,y,u\n" + lines(triplets()[is_inside.ravel()])
    marked = "x,y,u\n" + lines(np.column_stack([triplets()[:, :2], expected.ravel()]))
    for text in (inside, marked, lines(expected)):
        for resample in (False, True):
            np.testing.assert_array_equal(read(text, gaps=True, resample=resample), expected)
    with pytest.raises(CaseError, match='line 2, column 3: "nan"'):
        read(marked)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (lines(scattered()), {}, "scattered. Add resample = true"),
        (lines(triplets()[:-1]), {}, "x = 2, y = 2 is missing"),
        (lines(triplets()[:-1]), {"resample": True}, "x = 2, y = 2 lies outside"),
        (lines(triplets(XS / 2)), {"resample": True}, "x runs from -0.5 to 1"),
        (lines([*triplets(), [0, 0, 9]]), {}, "x = 0, y = 0 has two values"),
        ("x,y,u\n0,0,1\n1,1,1\n2,2,1\n", {"resample": True}, "do not span an area"),
        ("x,y,u,v\n" + lines(triplets()[:, [0, 1, 2, 2]]), {}, "dataset to one of: u, v"),
        ("x,y\n" + lines(triplets()[:, :2]), {"resample": True}, "none of values"),
        ("a,b,c\n1,2,\n3,4,\n", {"resample": True}, "line 2, column 3: the cell is empty"),
        ("a,b,\n5,2,0\n3,7,1\n", {"resample": True}, "column 3 has no name and counts"),
        (",9,-9,0\n-9,1,1,1\n9,1,1,1\n", {"resample": True}, "line 1, column 1: the cell is"),
        (matrix("", XS, [2, 1.5, "n/a", 0.5, 0]), {}, 'first column has "n/a"'),
        (matrix("", "abcdefg", np.arange(5.0)), {"resample": True}, "may only count"),
        ("x,u\nabout 1,2\n-1,1\n2,1\n", {"y": ROW, "resample": True}, "line 2, column 1"),
        (lines(U), {"dataset": "u"}, "this table has none"),
        (matrix("", XS + 1, YS), {"resample": True}, "does not cover"),
        (matrix("", XS, YS).replace("\n2.0", ",\n2.0")[:-6], {}, "line 6 has 7 values"),
        (lines([XS[:-1], *U]), {"resample": True}, "line 2 has 7 values, but line 1 has 6"),
    ],
)
def test_a_table_that_does_not_fit_is_explained(read, text, options, message):
    with pytest.raises(CaseError, match=message):
        read(text, **options)


def test_dataset_picks_a_column(read):
    text = "x,y,u,v (m/s)\n" + lines([x, y, u, -u] for x, y, u in triplets())
    assert np.array_equal(read(text, dataset="v"), -U)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (lines([range(7), *U]), {"header": True}),
        (lines([XS, *U]), {"header": True}),
        (lines([j, *row] for j, row in enumerate(U)), {"index": True}),
        (matrix("scan", "abcdefg", range(1, 6)), {"index": True, "coordinates": False}),
        (matrix("height", "abcdefg", YS), {"index": True}),
        (matrix(0, range(7), range(5)), {"header": True, "index": True}),
    ],
)
def test_labels_in_doubt_are_settled_by_the_shape_or_by_a_key(read, text, keys):
    with pytest.raises(CaseError, match=f"{next(iter(keys))} = true"):
        read(text, FINE, resample=True)
    np.testing.assert_allclose(read(text, FINE, resample=True, **keys), on(FINE, Y), atol=1e-14)
    assert np.array_equal(read(text), U)


def test_counting_labels_that_could_be_coordinates_need_a_key(read):
    text, x, y = MATRICES["pandas"], Axis(0, 5, 5, False), Axis(0, 4, 4, False)
    with pytest.raises(CaseError, match="coordinates = true"):
        read(text, x, y, resample=True)
    assert np.array_equal(read(text, x, y, resample=True, coordinates=True), U[:, :6])
    assert np.array_equal(read(text, x, y, resample=True, coordinates=False)[:, -1], U[:, -1])


@pytest.mark.parametrize(
    "values",
    [
        XS + YS[:, None],
        XS + 0 * YS[:, None],
        np.add.outer(range(5), range(7)),
        np.random.default_rng(2).random((5, 3)),
        np.outer(np.sin(np.arange(30)), [1, 2, 3]),
        np.random.default_rng(3).integers(2, size=(30, 3)),
        np.random.default_rng(4).random((3, 30)),
    ],
)
def test_values_that_resemble_labels_or_points_stay_values(read, values):
    x, y = Axis(-1, 2, 2 * values.shape[1] - 2, False), Axis(0, 2, len(values) - 1, False)
    header = lines([[f"c{i}" for i in range(values.shape[1])]])
    for text in (lines(values), header + lines(values)):
        assert np.array_equal(read(text, x, y, resample=True)[:, ::2], values)


def test_options_belong_to_their_formats(tables):
    case = load_case(tables, {"equation.phi": {"file": "a.csv", "header": True, "dataset": "u"}})
    assert load_case(case, {"equation.phi.file": "b.txt"}).equation.phi.dataset == "u"
    assert load_case(case, {"equation.phi.file": "b.npy"}).equation.phi.header is None
    with pytest.raises(CaseError, match="only a text table"):
        load_case(tables, {"equation.phi": {"file": "a.npy", "index": True}})


@pytest.mark.mpi
def test_a_run_on_placed_arrays_equals_one_on_formulas_and_resumes(shared_path, comm):
    def run(name, end, region, u, phi, **options):
        keys = {"domain.region": region, "initial.u": u, "equation.phi": phi, "time.end": end}
        case = load_case(box((8, 6), boundary={"all": {"du_dn": 0}}), keys)
        sgmpi.run(case, shared_path / name, **options)
        with h5py.File(shared_path / name) as file:
            values = file["u"][-1]
        comm.barrier()
        return values

    if comm.rank == 0:
        x, y = np.array([-1, 1.5, 1.75, 3]), np.array([2.0, -1])
        np.savez(shared_path / "region.npz", x=x, y=y, inside=[x < 1.6] * 2)
        (shared_path / "u.txt").write_text(lines(scattered()))
        (shared_path / "phi.csv").write_text(MATRICES["falling"])
    comm.barrier()
    names = ("region.npz", "u.txt", "phi.csv")
    files = [{"file": shared_path / name, "resample": True} for name in names]
    formula = "0.125 + 0.25*x + 2*y"
    expected = run("formulas.h5", 0.4, "x < 1.625", formula, formula)
    run("files.h5", 0.2, *files)
    np.testing.assert_allclose(run("files.h5", 0.4, *files, resume=True), expected, rtol=1e-9)
    assert np.isnan(expected[:, -2:]).all() and np.isfinite(expected[:, :-2]).all()


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "notes", [[""] * 7, ["", "", "see p. 3", "", "", "", ""], ["", "4", "", "", "", "", "4"]]
)
def test_a_last_column_with_empty_cells_is_left_unread(read, notes, separator):
    rows = [("x", "u", "note"), *zip(XS, U[0], notes, strict=True)]
    assert np.array_equal(read(lines(rows, separator), y=ROW, dataset="u"), U[:1])
    rows = [
        ("x", "y", "u", "a", "b"),
        *([*row, "", notes[k % 7]] for k, row in enumerate(SHUFFLED)),
    ]
    assert np.array_equal(read(lines(rows, separator), dataset="u"), U)


def test_an_empty_column_does_not_let_another_pass_for_it(read):
    short = [("x", "u", "v"), *([x, 1, 2][: 3 - (x == 0)] for x in XS)]
    with pytest.raises(CaseError, match="line 4"):
        read(lines(short), y=ROW, dataset="u")
    with pytest.raises(CaseError, match="no column is v"):
        read(lines([("x", "u", "v"), *([x, 1, ""] for x in XS)]), y=ROW, dataset="v")


def test_a_frame_whose_stride_does_not_divide_the_cells_names_it(cli, read_on, tmp_path):
    case = box((7, 4), boundary={"all": {"du_dn": 0}}, end=0.1, output={"stride": 2})
    case = load_case(case, {"solver.method": "matrix-free"})
    sgmpi.run(case, tmp_path / "run.h5")
    for suffix in (".csv", ".npz", ".mat", ".nc"):
        cli("export", "run.h5", "--field", "u", "-o", f"u{suffix}")
        for resample in (False, True):
            with pytest.raises(CaseError, match=r"output\.stride does not divide the cells"):
                read_on(tmp_path / f"u{suffix}", case.x, case.y, resample=resample)
    assert "output.stride = 2" in cli("export", "run.h5", "--field", "u", "-o", "u.npy").stderr
