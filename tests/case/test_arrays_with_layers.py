"""A stack's arrays, from every kind of file that can hold them."""

import h5py
import numpy as np
import pytest
import scipy.io
from PIL import Image
from solving import box

import sgmpi
from sgmpi.case import read_block

X, Y = np.linspace(0, 2, 7), np.linspace(0, 1, 5)
WALLS = {"all": {"du_dn": 0}}


def values(layers, flat, x=X, y=Y):
    """Bilinear, so that resampling is exact, and rising along x, as coordinates do."""
    layer = np.arange(layers)[:, None, None]
    whole = (1 + layer) * x + (0 if flat else y[:, None] * (2 + x)) + 8 * layer
    return whole[:, 0] if flat else whole


def read(given, layers, flat, key="equation.phi", cells=(6, 4), boundary=WALLS, **options):
    given = {"file": given if isinstance(given, np.ndarray) else str(given), **options}
    tables = box(cells[: 2 - flat], boundary=boundary, stack={"layers": layers})
    case = sgmpi.load_case(tables, {key: given})
    found = read_block(case.array_files[0], case.x, case.y, slice(None), slice(None))
    return found[..., 0, :] if flat else found


def with_dimensions(path, stored, **scales):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("a", data=stored)
        for dimension, (name, scale) in zip(dataset.dims, scales.items(), strict=True):
            file.create_dataset(name, data=scale).make_scale(name)
            dimension.attach_scale(file[name])


def axes_of(a):
    return {"layer": np.arange(len(a)), **({"y": Y} if a.ndim == 3 else {}), "x": X}


def bare_hdf5(path, a):
    with h5py.File(path, "w") as file:
        file["a"] = a


def matlab_73(path, a):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=a.T).attrs["MATLAB_class"] = np.bytes_("double")


def turned_and_falling(path, a):
    axes = {name: scale[::-1] for name, scale in reversed(axes_of(a).items())}
    with_dimensions(path, np.flip(a).T[None], time=[5.0], **axes)


def classic_netcdf(path, a):
    with scipy.io.netcdf_file(path, "w") as file:
        axes = {name.replace("layer", "z"): scale for name, scale in axes_of(a).items()}
        for name, scale in axes.items():
            file.createDimension(name, len(scale))
            file.createVariable(name, "d", (name,))[:] = scale
        file.createVariable("a", "d", tuple(axes))[:] = a


def meshes(a):
    return dict(zip(axes_of(a), np.meshgrid(*axes_of(a).values(), indexing="ij"), strict=True))


def listed(path, a):
    columns = meshes(a) | {"a": a}
    rows = np.random.default_rng(0).permutation(
        np.stack([*columns.values()], -1).reshape(a.size, -1)
    )
    np.savetxt(path, rows, delimiter=",", header=",".join(columns), comments="")


def tiff(path, a):
    first, *others = (
        Image.fromarray(np.float32(page[::-1])) for page in a.reshape(-1, *a.shape[-2:])
    )
    first.save(path, save_all=True, append_images=others)


WRITERS = {
    "a.npy": np.save,
    "bare.npz": np.savez,
    "axes.npz": lambda path, a: np.savez(path, a=a[..., ::-1], **axes_of(a) | {"x": X[::-1]}),
    "meshes.npz": lambda path, a: np.savez(path, a=a, **meshes(a)),
    "a.mat": lambda path, a: scipy.io.savemat(path, {"a": a, **axes_of(a)}),
    "new.mat": matlab_73,
    "bare.h5": bare_hdf5,
    "a.nc": lambda path, a: with_dimensions(path, a, **axes_of(a)),
    "turned.nc": turned_and_falling,
    "classic.nc": classic_netcdf,
    "listed.csv": listed,
    "a.tif": tiff,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("flat", [True, False])
def test_every_format_gives_its_layers_on_any_grid_and_to_no_other_stack(name, flat, tmp_path):
    for layers in (2, 3, 7):
        path, a = tmp_path / f"{layers}{name}", values(layers, flat)
        WRITERS[name](path, a)
        assert read(path, layers, flat) == pytest.approx(a, abs=1e-5)
        finer = values(layers, flat, np.linspace(0, 2, 12), np.linspace(0, 1, 4))
        assert read(path, layers, flat, cells=(11, 3), resample=True) == pytest.approx(
            finer, abs=1e-5
        )
        with pytest.raises(
            sgmpi.CaseError, match=rf"phi: .*{layers} layers, but stack.layers is 4"
        ):
            read(path, 4, flat, resample=True)
        for key in ["equation.alpha", "equation.sigma", "domain.region"][: 3 - flat]:
            with pytest.raises(
                sgmpi.CaseError, match=rf"{key}: .*share this value. Give one array"
            ):
                read(path, layers, flat, key)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1 2 3\n4 5 6\n", {}),
        ("layer,left,middle,right\n0,1,2,3\n1,4,5,6\n", {"resample": True}),
        (",0,1,2\n0,1,2,3\n1,4,5,6\n", {}),
        ("layer,2.0,1.0,0.0\n1,6,5,4\n0,3,2,1\n", {}),
        ("layer\\x;0;1;2\n1;1;2;3\n2;4;5;6\n", {}),
        ("2.0,1.0,0.0\n3,2,1\n6,5,4\n", {"header": True}),
        (",0,1,2\nbottom,1,2,3\ntop,4,5,6\n", {}),
    ],
)
def test_the_rows_of_a_matrix_are_the_layers_in_1d(text, options, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    found = read(tmp_path / "a.csv", 2, True, cells=(2,), **options)
    assert found.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("layer,0,1,2\n0,1,2,3\nn/a,4,5,6\n1,1,1,1\n", 'the first column has "n/a"'),
        ("x,layer\n0,0\n1,0\n2,0\n", "none of values"),
        ("0,1,2\n" * 4, "header = true"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(sgmpi.CaseError, match=cause):
        read(tmp_path / "a.csv", 3, True, cells=(2,))


@pytest.mark.parametrize("layers", [1, 2, 7])
@pytest.mark.parametrize("key", ["equation.phi", "equation.alpha"])
def test_an_array_without_layers_serves_all(layers, key, tmp_path):
    line, plane = values(1, True)[0] + 1, values(1, False)[0]
    for given in (line, line[None], line[:, None], np.c_[X, line]):
        assert np.array_equal(read(given, layers, True, key), line)
        np.savez(tmp_path / "a.npz", a=given)
        assert np.array_equal(read(tmp_path / "a.npz", layers, True, key), line)
    assert np.array_equal(read(np.array([X, line]), layers, True, key, coordinates=True), line)
    assert np.array_equal(read(plane, layers, False, key), plane)
    for first in ("time", "band"):
        with_dimensions(tmp_path / "a.nc", plane[None], **{first: [1]}, y=Y, x=X)
        assert np.array_equal(read(tmp_path / "a.nc", layers, False, key), plane)


def test_what_gather_gives_in_1d_and_one_value_for_each_layer():
    a = values(3, True)
    assert np.array_equal(read(a[:, None], 3, True), a)
    assert np.array_equal(read(a[:, :1], 3, True, resample=True), a[:, [0] * 7])


def test_doubts_and_faults_are_named(tmp_path):
    ends = values(3, True)[:, [0, -1]]
    with pytest.raises(sgmpi.CaseError, match=r"may be the layers.*coordinates = false"):
        read(ends, 3, True, resample=True)
    assert read(ends, 3, True, resample=True, coordinates=False) == pytest.approx(values(3, True))
    a = values(3, False)
    with_dimensions(tmp_path / "frames.nc", a, time=[0, 1, 2], y=Y, x=X)
    with pytest.raises(sgmpi.CaseError, match=r"shape \(3, 5, 7\)"):
        read(tmp_path / "frames.nc", 3, False)
    with_dimensions(tmp_path / "gap.nc", a, layer=[0, 1, 5], y=Y, x=X)
    with pytest.raises(sgmpi.CaseError, match="not numbered from 0 to 2"):
        read(tmp_path / "gap.nc", 3, False)
    a[2, 1, 4] = np.nan
    with pytest.raises(sgmpi.CaseError, match=r"layer 2: the value at \[y, x\] = \[1, 4\]"):
        read(a, 3, False)


def test_each_layer_is_resampled_across_its_own_jump():
    ring, slope = {"x": {"periodic_jump": "2*layer"}}, np.arange(3.0)[:, None]
    options = {"key": "initial.u", "cells": (8,), "boundary": ring, "resample": True}
    coarse, fine = np.arange(4) / 2, np.arange(8) / 4
    assert read(slope * coarse, 3, True, **options) == pytest.approx(slope * fine)
    assert read(np.zeros(4), 3, True, **options)[:, -1].tolist() == [0, 1, 2]
    assert not read(np.zeros((3, 4)), 3, True, **options | {"key": "initial.v"}).any()
