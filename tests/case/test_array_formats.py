"""Binary formats, as their own programs write them."""

import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import PIL
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
from PIL import Image

from sgmpi.case import Axis
from sgmpi.errors import CaseError

X, Y, ROW = Axis(-1, 2, 6, False), Axis(0, 2, 4, False), Axis(0, 1, 1, True)
XS, YS = X.coordinates(), Y.coordinates()
NETCDF = [("a.nc", "h5netcdf"), ("a.h5", "h5netcdf"), ("a.nc", "scipy")]


def field(x, y):
    """Bilinear, so that interpolation keeps it."""
    return 1 + 0.25 * x + 2 * y[:, None] + 0.5 * x * y[:, None]


U = field(XS, YS)


def labelled(x=XS, y=YS):
    return xr.DataArray(field(x, y), {"y": y, "x": x}, ("y", "x"), name="phi")


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.array([[104], [105]], np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_h5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


CONTAINERS = {
    "a.npz": np.savez_compressed,
    "a.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v73.mat": save_v73,
    "v73.h5": save_v73,
    "a.h5": save_h5,
}


@pytest.fixture(params=CONTAINERS)
def saved(request, tmp_path):
    def save(**arrays):
        CONTAINERS[request.param](tmp_path / request.param, **arrays)
        return tmp_path / request.param

    return save


def test_rows_are_y(saved, read_on):
    assert np.array_equal(read_on(saved(phi=U), X, Y), U)
    assert np.array_equal(read_on(saved(phi=U[:, :5]), Y, Y), U[:, :5])
    assert np.array_equal(read_on(saved(phi=U[0]), X, ROW), U[:1])


def test_a_frame_with_its_coordinates_needs_no_key(saved, read_on):
    assert np.array_equal(read_on(saved(x=XS, y=YS, t=3.0, u=U), X, Y), U)
    for row in (U[0], U[:1]):
        assert np.array_equal(read_on(saved(x=XS, y=[0.0], t=3.0, v=row), X, ROW), U[:1])
    ring = Axis(-1, 2.5, 7, True, jump=6)
    assert np.array_equal(read_on(saved(x=XS, y=YS, u=U), ring, Y, key="initial.u"), U)


def test_arrays_x_and_y_turn_and_place_the_values(saved, read_on):
    for arrays in (
        {"x": XS, "y": YS[::-1], "u": U[::-1].T},
        dict(zip("XY", np.meshgrid(XS[::-1], YS, indexing="ij"), strict=True), u=U[:, ::-1].T),
        dict(zip("xy", np.reshape(np.meshgrid(XS, YS), (2, -1)), strict=True), u=U.ravel()),
    ):
        assert np.array_equal(read_on(saved(**arrays), X, Y), U)
    x, y = np.array([-3, -0.2, 0.1, 2.5]), np.array([5, 0.3, -1])
    path = saved(x=x, y=y, u=field(x, y))
    np.testing.assert_allclose(read_on(path, X, Y, resample=True), U, rtol=1e-14)
    np.testing.assert_allclose(read_on(saved(x=x, y=x + 2), X, ROW, resample=True), [XS + 2])


def test_dataset_chooses_among_several(saved, read_on):
    path = saved(x=XS, y=YS, u=U, v=-U)
    assert np.array_equal(read_on(path, X, Y, dataset="v"), -U)
    with pytest.raises(CaseError, match=r"Set dataset to one of: u, v\."):
        read_on(path, X, Y)


@pytest.mark.parametrize("kept", [0, 10, 200, -20])
def test_a_file_that_is_cut_short(saved, read_on, kept):
    path = saved(u=U)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(CaseError, match="not a whole"):
        read_on(path, X, Y)


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_matlab_file_with_zeroed_bytes_does_not_crash(tmp_path, read_on, is_compressed):
    scipy.io.savemat(path := tmp_path / "a.mat", {"u": U}, do_compression=is_compressed)
    data = path.read_bytes()
    for start in range(128, 184, 8):
        path.write_bytes(data[:start] + bytes(16) + data[start + 16 :])
        with pytest.raises(CaseError, match=r"not a whole MATLAB file|holds no numbers"):
            read_on(path, X, Y)


def test_matlabs_other_classes(tmp_path, read_on):
    others = {"about": {"a": 1}, "note": "text", "n": 3}
    for values in (U > 3, scipy.sparse.csc_matrix((U > 3) * 1.0)):
        scipy.io.savemat(tmp_path / "a.mat", {"mask": values, **others})
        assert np.array_equal(read_on(tmp_path / "a.mat", X, Y), U > 3)


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_field_of_a_matlab_struct_is_named_with_dots(tmp_path, read_on, is_compressed):
    def save(**variables):
        scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=is_compressed)
        return tmp_path / "a.mat"

    fields = {"u0": U[::-1].T, "x": XS, "y": YS[::-1], "note": "text", "list": [{"a": 1}, "b"]}
    path = save(s=fields | {"more": {"mask": scipy.sparse.csc_matrix(U * (U > 3))}}, dt=0.1)
    assert np.array_equal(read_on(path, X, Y, dataset="s.u0"), U)
    assert read_on(path, X, Y, dataset="s.more.mask").sum() == U[U > 3].sum()
    with pytest.raises(CaseError, match=r"one of: s\.u0, s\.more\.mask\."):
        read_on(path, X, Y)
    with pytest.raises(CaseError, match=r"one of: s\.u0\."):
        read_on(save(s={"u0": U}), X, Y)
    assert np.array_equal(read_on(save(s=fields, u=-U), X, Y), -U)


def test_so_is_one_of_version_7_3(tmp_path, read_on):
    save_v73(path := tmp_path / "a.mat", **{"s/u0": U, "s/v0": -U})
    for name in ("s.u0", "s/u0"):
        assert np.array_equal(read_on(path, X, Y, dataset=name), U)
    with pytest.raises(CaseError, match=r"one of: s\.u0, s\.v0\."):
        read_on(path, X, Y)


def test_a_struct_with_zeroed_bytes_does_not_crash(tmp_path, read_on):
    scipy.io.savemat(path := tmp_path / "a.mat", {"s": {"u": U}})
    data = path.read_bytes()
    for start in range(128, len(data) - U.nbytes, 8):
        path.write_bytes(data[:start] + bytes(16) + data[start + 16 :])
        with pytest.raises(CaseError):
            read_on(path, X, Y, dataset="s.u")


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("something was unpickled",)


def test_nothing_is_unpickled(tmp_path, read_on):
    np.savez(tmp_path / "a.npz", u=U, about=np.array([Tripwire()]))
    assert np.array_equal(read_on(tmp_path / "a.npz", X, Y), U)
    with pytest.raises(CaseError, match="of type object"):
        read_on(tmp_path / "a.npz", X, Y, dataset="about")


@pytest.mark.parametrize(("name", "engine"), NETCDF)
def test_netcdf_is_turned_by_its_names_and_coordinates(tmp_path, read_on, name, engine):
    plain = labelled()
    for array in (
        plain.T,
        labelled(XS[::-1], YS[::-1]).T,
        labelled(y=YS[[2, 0, 4, 1, 3]]),
        plain.T.drop_vars(["x", "y"]),
        plain.T.rename(x="X_um", y="north"),
        labelled(y=YS[::-1]).rename(x="a", y="b"),
        plain.expand_dims(time=[4.0]),
        plain.assign_coords(x=XS.astype("f4"), t=1.0),
        labelled(np.linspace(-2, 3, 21)),
    ):
        array.to_netcdf(tmp_path / name, engine=engine)
        assert np.array_equal(read_on(tmp_path / name, X, Y), U)
    labelled(YS).T.to_netcdf(tmp_path / name, engine=engine)
    assert np.array_equal(read_on(tmp_path / name, Y, Y), field(YS, YS))
    for row in (plain[0], plain[:1], plain[:1].T):
        row.to_netcdf(tmp_path / name, engine=engine)
        assert np.array_equal(read_on(tmp_path / name, X, ROW), U[:1])


@pytest.mark.parametrize(("name", "engine"), NETCDF)
def test_packed_values_are_unpacked_and_fill_values_are_missing(tmp_path, read_on, name, engine):
    array = labelled(np.linspace(-2, 2, 9))
    array[3, 0] = np.nan
    array.encoding = {"dtype": "i2", "scale_factor": 0.0025, "add_offset": 2, "_FillValue": -99}
    array.to_netcdf(path := tmp_path / name, engine=engine)
    np.testing.assert_allclose(read_on(path, X, Y), U, rtol=1e-14)
    wide = Axis(-2, 2, 8, False)
    with pytest.raises(CaseError, match=r"x = -2, y = 1\.5 is missing, NaN or a fill value"):
        read_on(path, wide, Y)
    np.testing.assert_allclose(read_on(path, wide, Y, gaps=True), array, rtol=1e-14)


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.int16([1000, 0]), {"scale_factor": np.float32(0.001)}, [1, 0]),
        (np.int16([1, -32767]), {"add_offset": [0.5]}, [1.5, np.nan]),
        (np.int16([1, -32767]), {}, [1, -32767]),
        (np.int8([-2, -1]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [254, np.nan]),
        (np.float32([1, -999.9]), {"missing_value": -999.9}, [1, np.nan]),
        (np.float32([1, 9.969209968386869e36]), {}, [1, np.nan]),
        (np.float64([1, 9]), {"valid_range": [0, 5]}, [1, np.nan]),
    ],
)
def test_the_attributes_of_packing(tmp_path, read_on, stored, attributes, expected):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("phi", data=stored).attrs.update(attributes)
    values = read_on(tmp_path / "a.h5", Axis(0, 1, 1, False), ROW, gaps=True)
    np.testing.assert_array_equal(values, [expected])


UNWRITTEN = {"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806}
UNWRITTEN |= {"u2": 65535, "u4": 4294967295, "u8": 18446744073709551614}


@pytest.mark.parametrize("code", [*UNWRITTEN, "u1", "i1"])
def test_netcdfs_default_fill_values_are_missing_except_among_bytes(tmp_path, read_on, code):
    stored = np.array([1, (UNWRITTEN | {"u1": 255, "i1": -127})[code]], code)
    engines = NETCDF if code in ("i1", "i2", "i4") else NETCDF[:2]
    for name, engine in engines:
        xr.DataArray(stored, name="phi").to_netcdf(tmp_path / name, engine=engine)
        values = read_on(tmp_path / name, Axis(0, 1, 1, False), ROW, gaps=True)
        np.testing.assert_array_equal(values, [[1, np.nan if code in UNWRITTEN else stored[1]]])


def test_hdf5_labels_name_the_dimensions(tmp_path, read_on):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["maps/phi"], file["link"] = U[:, :5].T, h5py.SoftLink("/maps/phi")
        file["link"].dims[0].label, file["link"].dims[1].label = "x", "y"
    assert np.array_equal(read_on(tmp_path / "a.h5", Y, Y, dataset="/link"), U[:, :5])


def test_coordinates_must_cover_the_domain_unless_they_are_set_aside(tmp_path, read_on, caplog):
    small = labelled().assign_coords(x=XS * 1e-6)[::-1]
    small.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    for resample in (False, True):
        with pytest.raises(CaseError, match=r"does not cover domain\.x.*coordinates = false"):
            read_on(tmp_path / "a.nc", X, Y, resample=resample)
    assert np.array_equal(read_on(tmp_path / "a.nc", X, Y, coordinates=False), U)
    small.to_netcdf(tmp_path / "a.h5", engine="h5netcdf")
    for _ in range(2):
        assert np.array_equal(read_on(tmp_path / "a.h5", X, Y), U)
    assert caplog.text.count("taken node for node") == 1


def test_other_nodes_are_interpolated_only_on_request(tmp_path, read_on):
    labelled(np.linspace(-1, 2, 5)).to_netcdf(tmp_path / "a.nc", engine="scipy")
    with pytest.raises(CaseError, match=r"node x = -0\.5.*resample = true"):
        read_on(tmp_path / "a.nc", X, Y)
    np.save(tmp_path / "a.npy", field(np.linspace(-1, 2, 5), YS))
    bare, placed = (read_on(tmp_path / name, X, Y, resample=True) for name in ("a.npy", "a.nc"))
    assert np.array_equal(bare, placed)


SHADES = np.arange(35).reshape(5, 7) * 7
"""From the top row down."""


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_an_image_is_upright_with_black_0_and_white_1(tmp_path, read_on, suffix):
    grey = Image.fromarray(SHADES.astype(np.uint8))
    palette = Image.frombytes("P", (7, 5), bytes(range(35))[::-1])
    palette.putpalette(np.repeat(SHADES.ravel()[::-1], 3).tolist())
    deep = Image.fromarray((SHADES * 257).astype(np.uint16))
    for image in (grey, palette, deep, *(grey.convert(mode) for mode in ("RGB", "RGBA", "LA"))):
        image.save(path := tmp_path / f"a{suffix}")
        np.testing.assert_allclose(read_on(path, X, Y), SHADES[::-1] / 255, rtol=1e-15)
    Image.fromarray(SHADES > 60).save(path)
    assert np.array_equal(read_on(path, X, Y), SHADES[::-1] > 60)
    grey.crop((0, 0, 7, 1)).save(path)
    assert np.array_equal(read_on(path, X, ROW), SHADES[:1] / 255)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize(
    ("orientation", "stored"),
    [(2, SHADES[:, ::-1]), (3, SHADES[::-1, ::-1]), (5, SHADES.T), (6, np.rot90(SHADES))],
)
def test_an_image_is_turned_as_its_tag_says(tmp_path, read_on, suffix, orientation, stored):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(stored.astype(np.uint8)).save(tmp_path / f"a{suffix}", exif=exif)
    assert np.array_equal(read_on(tmp_path / f"a{suffix}", X, Y), SHADES[::-1] / 255)


@pytest.mark.parametrize("ink", [0, 255])
def test_a_shape_on_a_clear_ground_stays_visible(tmp_path, read_on, ink):
    pixels = np.full((5, 7, 4), ink, np.uint8)
    pixels[..., 3] = 255 * (SHADES > 60)
    Image.fromarray(pixels).save(tmp_path / "a.png")
    assert np.array_equal(read_on(tmp_path / "a.png", X, Y), (SHADES[::-1] > 60) == (ink > 0))


def test_a_tiff_of_floats_keeps_its_values_and_a_stack_is_refused(tmp_path, read_on):
    image = Image.fromarray(U[::-1].astype(np.float32))
    image.save(tmp_path / "a.tif")
    assert np.array_equal(read_on(tmp_path / "a.tif", X, Y), U)
    image.save(tmp_path / "a.tif", save_all=True, append_images=[image])
    with pytest.raises(CaseError, match="several images"):
        read_on(tmp_path / "a.tif", X, Y)


def save_tiff(path, values, is_compressed):
    """One strip in the byte order of `values`, which Pillow cannot write."""
    order, data = values.dtype.str[0].replace("|", "<"), values.tobytes()
    data = zlib.compress(data) if is_compressed else data
    tags = {256: values.shape[1], 257: len(values), 258: 8 * values.itemsize}
    tags |= {259: 8 if is_compressed else 1, 262: 1, 273: 8 + 2 + 12 * 9 + 4, 278: len(values)}
    tags |= {279: len(data), 339: "uif".index(values.dtype.kind) + 1}
    head = {"<": b"II", ">": b"MM"}[order] + struct.pack(f"{order}HIH", 42, 8, len(tags))
    entries = (struct.pack(f"{order}HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    path.write_bytes(head + b"".join(entries) + bytes(4) + data)


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize("code", ["i1", "<i2", ">i2", "<i4", ">i4", "<u4", "<f4", ">f4"])
def test_a_tiff_of_measured_values_keeps_them_or_is_refused(tmp_path, read_on, code, is_compressed):
    values = SHADES * 18_000_000 if code == "<u4" else SHADES - 120
    save_tiff(path := tmp_path / "a.tif", values.astype(code), is_compressed)
    if is_compressed and code[0] == ">":
        with pytest.raises(CaseError, match="both big-endian and compressed"):
            read_on(path, X, Y)
    elif code == "i1" and PIL.__version__.startswith("9."):
        with pytest.raises(CaseError, match="type of pixel"):
            read_on(path, X, Y)
    else:
        assert np.array_equal(read_on(path, X, Y), values[::-1])


@pytest.mark.parametrize(
    ("code", "mark", "tag"),
    [
        ("f4", -9999, "-9999"),
        ("f4", -999.9, "-999.9 "),
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", np.nan, "nan"),
        ("i4", -9999, "-9999.0"),
        ("u1", 255, "255"),
        ("u2", 65535, "65535"),
    ],
)
def test_gdals_no_data_is_missing(tmp_path, read_on, code, mark, tag):
    pixels = np.where(SHADES > 60, SHADES, mark).astype(code)
    Image.fromarray(pixels).save(path := tmp_path / "a.tif", tiffinfo={42113: tag})
    expected = np.where(SHADES > 60, SHADES, np.nan)[::-1] / (mark if code[0] == "u" else 1)
    np.testing.assert_allclose(read_on(path, X, Y, gaps=True), expected, rtol=1e-15)
    with pytest.raises(CaseError, match="NaN or a fill value"):
        read_on(path, X, Y)


def huge_png(path, side):
    Image.new("1", (1, 1)).save(path)
    data = path.read_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    path.write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])


def huge_npz(path, side):
    header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("u.npy", member.getvalue())


def huge_mat(path, side):
    scipy.io.savemat(path, {"u": scipy.sparse.csc_matrix((side, side))}, do_compression=True)


def huge_h5(path, side):
    with h5py.File(path, "w") as file:
        file.create_dataset("u", (side, side), "f8", compression="gzip")


@pytest.mark.parametrize("make", [huge_png, huge_npz, huge_mat, huge_h5])
@pytest.mark.parametrize("side", [7100, 100_000])
def test_a_small_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, read_on, make, side):
    make(path := tmp_path / make.__name__.replace("_", "."), side)
    with pytest.raises(CaseError, match=r"unpacks to .*limit"):
        read_on(path, X, Y, resample=True)
