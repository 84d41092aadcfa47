from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import assert_one_error, run_sgmpi

from sgmpi.case import ArrayFile, Axis, read_block, resample_block
from sgmpi.errors import CaseError

X, Y, ROW = Axis(0, 6, 6, False), Axis(0, 2, 4, False), Axis(0, 1, 1, True)
ALL = slice(None)


def plane(x, y):
    return x.coordinates()[None, :] + 100 * y.coordinates()[:, None]


@pytest.fixture
def saved(tmp_path):
    def save(values, suffix=".npy", key="equation.phi", **options):
        path = tmp_path / f"données 1{suffix}"
        if suffix == ".npy":
            np.save(path, values)
        elif suffix == ".h5":
            with h5py.File(path, "w") as file:
                file["maps/phi"] = values
        else:
            np.savetxt(path, values)
        return ArrayFile(key, path, **options)

    return save


@pytest.mark.parametrize("suffix", [".npy", ".h5", ".txt"])
@pytest.mark.parametrize("dtype", ["f8", ">f4", "i2"])
def test_a_block_is_in_y_x_order(saved, suffix, dtype):
    array = saved(np.asfortranarray(plane(X, Y).astype(dtype)), suffix)
    block = read_block(array, X, Y, slice(1, 4), slice(2, 7))
    assert np.array_equal(block, plane(X, Y)[1:4, 2:7])
    assert type(block) is np.ndarray and block.dtype == np.float64
    assert block.flags.c_contiguous and block.flags.writeable


@pytest.mark.parametrize("suffix", [".npy", ".h5", ".txt"])
@pytest.mark.parametrize("shape", [(7,), (1, 7), (7, 1)])
def test_a_1d_problem_takes_a_row_or_a_column(saved, suffix, shape):
    array = saved(np.arange(7).reshape(shape), suffix)
    assert read_block(array, X, ROW, ALL, slice(2, 5)).tolist() == [[2, 3, 4]]


@pytest.mark.parametrize("suffix", [".npy", ".h5"])
def test_a_rank_reads_only_its_part(saved, suffix):
    values = plane(X, Y)
    values[3, 5] = np.nan
    array = saved(values, suffix)
    assert np.array_equal(read_block(array, X, Y, slice(0, 3), ALL), values[:3])
    with pytest.raises(CaseError, match=r"equation\.phi: .*données 1.*\[y, x\] = \[3, 5\]"):
        read_block(array, X, Y, slice(3, 5), slice(4, 7))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros((7, 5)), r"\(7, 5\).*\(5, 7\).*transpose"),
        (np.zeros((3, 3)), r"\(3, 3\).*\(5, 7\).*resample = true"),
        (np.zeros(7), "2D array"),
        (np.zeros((1, 5, 7)), "2D array"),
        (np.zeros((0, 7)), "2D array"),
        (np.zeros((5, 7), complex), "complex"),
        (np.full((5, 7), "a"), "real numbers"),
        (np.full((5, 7), None), "numpy.save"),
    ],
)
def test_a_wrong_array_is_explained(saved, values, message):
    with pytest.raises(CaseError, match=message):
        read_block(saved(values), X, Y, ALL, ALL)


def test_a_repeated_periodic_node_and_a_second_column_are_pointed_out(saved):
    with pytest.raises(CaseError, match="repeated end node"):
        read_block(saved(plane(X, Y)), replace(X, periodic=True), Y, ALL, ALL)
    with pytest.raises(CaseError, match="one row or one column"):
        read_block(saved(np.ones((7, 2)), resample=True), X, ROW, ALL, ALL)


@pytest.mark.parametrize("suffix", [".npy", ".h5"])
@pytest.mark.parametrize("kept", [0, 20, -20, None])
def test_a_damaged_or_missing_file(saved, suffix, kept):
    array = saved(plane(X, Y), suffix)
    if kept is None:
        array.path.unlink()
    else:
        array.path.write_bytes(array.path.read_bytes()[:kept])
    with pytest.raises(CaseError, match="no such file" if kept is None else "whole"):
        read_block(array, X, Y, ALL, ALL)


@pytest.mark.parametrize("name", ["phi", "maps"])
def test_a_wrong_dataset_lists_the_right_ones(saved, name):
    with pytest.raises(CaseError, match="one of: maps/phi"):
        read_block(saved(plane(X, Y), ".h5", dataset=name), X, Y, ALL, ALL)


@pytest.mark.parametrize("cells", [(1, 1), (5, 3), (31, 17)])
def test_resampling_keeps_a_bilinear_function(saved, cells):
    def function(x, y):
        return plane(x, y) + x.coordinates() * y.coordinates()[:, None]

    array = saved(function(replace(X, cells=cells[0]), replace(Y, cells=cells[1])), resample=True)
    np.testing.assert_allclose(read_block(array, X, Y, ALL, ALL), function(X, Y), rtol=1e-14)


@pytest.mark.parametrize(("key", "last"), [("initial.u", 7), ("initial.v", 2)])
def test_only_u_jumps_across_the_seam(saved, key, last):
    array = saved([0, 4], key=key, resample=True)
    ring = Axis(0, 1, 4, True, jump=10)
    assert read_block(array, ring, ROW, ALL, ALL).tolist() == [[0, 2, 4, last]]


class Watched:
    """An array that counts the values read from it."""

    def __init__(self, values):
        self.values, self.shape, self.read = values, values.shape, 0

    def __getitem__(self, window):
        self.read += self.values[window].size
        return self.values[window]


@pytest.mark.parametrize("periodic", [True, False])
def test_blocks_join_up_across_both_seams_and_read_only_their_windows(periodic):
    old_x, old_y = Axis(0, 6, 30, True, jump=6), Axis(0, 2, 20, True, jump=200)
    x, y = Axis(0, 6, 47, periodic), Axis(0, 2, 33, periodic)
    source = Watched(plane(old_x, old_y))
    whole = resample_block(source, old_x, old_y, x, y, ALL, ALL)
    np.testing.assert_allclose(whole, plane(x, y), rtol=1e-14)
    for rows, cols in [(slice(-5, None),) * 2, (slice(-1, None),) * 2, (slice(3, 3), ALL)]:
        source.read = 0
        block = resample_block(source, old_x, old_y, x, y, rows, cols)
        assert np.array_equal(block, whole[rows, cols])
        assert source.read <= 30


def test_shared_nodes_are_copied_exactly():
    values = np.random.default_rng(0).normal(size=(5, 7))
    assert np.array_equal(resample_block(values, X, Y, X, Y, ALL, ALL), values)
    part = resample_block(values, X, Y, Axis(1, 5, 2, False), Y, ALL, ALL)
    assert np.array_equal(part, values[:, 1:6:2])


def test_a_domain_beyond_the_source_is_refused():
    with pytest.raises(CaseError, match=r"domain\.x = \[0, 7\] reaches outside the \[0, 6\]"):
        resample_block(plane(X, Y), X, Y, Axis(0, 7, 7, False), Y, slice(0, 1), slice(0, 1))


@pytest.mark.parametrize("locking", [None, False])
def test_a_file_that_the_program_has_open_can_be_read(saved, locking):
    array = saved(plane(X, Y), ".h5")
    with h5py.File(array.path, locking=locking):
        assert np.array_equal(read_block(array, X, Y, ALL, ALL), plane(X, Y))


@pytest.mark.parametrize("locking", [None, False, True])
def test_so_can_one_that_it_is_writing(tmp_path, locking):
    with h5py.File(tmp_path / "a.h5", "w", locking=locking) as file:
        dataset = file.create_dataset("phi", data=plane(X, Y))
        array = ArrayFile("equation.phi", tmp_path / "a.h5")
        assert np.array_equal(read_block(array, X, Y, ALL, ALL), dataset[...])


def test_a_damaged_heap_of_text_attributes_does_not_hang(tmp_path):
    with h5py.File(tmp_path / "phi.h5", "w") as file:
        file["phi"] = np.ones(5)
        file["phi"].dims[0].label = "x" * 600
        file["phi"].attrs["more"] = ["text"] * 40
    data = bytearray((tmp_path / "phi.h5").read_bytes())
    start = data.index(b"GCOL") + 512
    data[start : start + 512] = bytes(512)
    (tmp_path / "phi.h5").write_bytes(data)
    command = ["run", "hysteresis", "--dry-run", "--set", "equation.phi.file=phi.h5"]
    assert_one_error(run_sgmpi(*command, cwd=tmp_path, timeout=60), 2, "phi.h5", "whole")
