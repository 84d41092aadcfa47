"""PNG and TIFF images as arrays: upright as they are viewed, with black 0 and white 1.

A TIFF of floats, or of signed or long integers, holds measured values, which have no white.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.case.arrays.data import (
    MAX_VALUES,
    Lattice,
    Reading,
    Request,
    as_rows,
    limit_size,
    read_as,
)
from sgmpi.case.arrays.layers import as_values, each_layer
from sgmpi.case.basics import Array
from sgmpi.case.messages import show
from sgmpi.errors import CaseError

_LUMA = np.array([299, 587, 114])
"""How bright red, green and blue look, in thousandths (ITU-R BT.601)."""
_BITS, _COMPRESSION, _PHOTOMETRIC, _SAMPLE_FORMAT, _NO_DATA = 258, 259, 262, 339, 42113
"""TIFF's tags. The last is GDAL's."""
_NUMBER_KINDS = {1: "u", 2: "i", 3: "f"}
"""NumPy's letter for each sample format."""


def read_image(request: Request) -> Reading:
    """Return an image's values. A stack's layers are its pages, or in 1D its rows."""
    from PIL import Image

    kind, cure = "PNG or TIFF image", "Save it as one, with at most 32 bits a pixel."
    with read_as(kind, cure), request.array.path.open("rb") as file:
        try:
            image: Any = Image.open(file, formats=("PNG", "TIFF"))
        except Image.DecompressionBombError:
            raise CaseError(
                f"it unpacks to more than the limit of {MAX_VALUES:,} values. Save fewer pixels."
            ) from None
        except Image.UnidentifiedImageError:
            raise ValueError("its format, or its type of pixel, is not known") from None
        limit_size(image.width * image.height)
        if not getattr(image, "is_animated", False):
            picture = _page(image, request)
            found = as_values(picture.values, request)
            return picture._replace(values=found.values) if isinstance(found, Lattice) else found
        if not request.array.layers:
            raise CaseError("it holds several images. Save the one that you mean by itself.")

        def read(k: int) -> Lattice:
            image.seek(k)
            limit_size(image.width * image.height * request.array.layers)
            return Lattice(as_rows(_page(image, request).values, request))

        return each_layer(read, image.n_frames, request)


def _page(image: Any, request: Request) -> Lattice:
    from PIL import ImageOps

    tags = dict(getattr(image, "tag_v2", {}))
    # Pillow turns a TIFF upright as it loads it, but not a PNG.
    image.load()
    upright = ImageOps.exif_transpose(image) if image.format == "PNG" else image
    measured = _measured_type(tags)
    if request.array.is_as_released:
        is_raw = measured is not None and image.mode != "L"
        return Lattice(np.asarray(image)[::-1] if is_raw else _brightness(upright, tags))
    values = _brightness(upright, tags) if measured is None else _values(image, tags, measured)
    if _NO_DATA in tags:
        stored = np.asarray(image)[::-1] if measured is None else values
        values = np.where(_is_no_data(stored, tags[_NO_DATA]), np.nan, values[:, :])
    return Lattice(values, is_brightness=measured is None)


def _measured_type(tags: dict[int, Any]) -> Any:
    """Return the NumPy type of a TIFF that holds measured values, and None for a picture."""
    bits, sample_format = (int(np.ravel(tags.get(tag, 1))[0]) for tag in (_BITS, _SAMPLE_FORMAT))
    is_picture = bits <= 16 and sample_format == 1
    return None if is_picture else np.dtype(f"{_NUMBER_KINDS[sample_format]}{bits // 8}")


def _values(image: Any, tags: dict[int, Any], dtype: Any) -> Any:
    # Pillow swaps the bytes of such a file, which libtiff has already put in order.
    if image.tag_v2.prefix == b"MM" and tags.get(_COMPRESSION, 1) != 1 and dtype.itemsize > 1:
        raise CaseError(
            f"this TIFF of {dtype} is both big-endian and compressed, which cannot be read. "
            "Save it without compression, or little-endian."
        )
    # Pillow has no int8 and no uint32, and gives their bits as the type of the other sign.
    return np.asarray(image)[::-1].astype(dtype, copy=False)


def _is_no_data(stored: Any, tag: Any) -> Any:
    """Return which pixels hold the number of GDAL's tag in all their channels."""
    try:
        mark = np.float64(tag)
    except ValueError:
        raise CaseError(f"its no-data tag {show(tag)} is not a number. Correct it.") from None
    if stored.dtype.kind != "f":
        return (np.atleast_3d(stored) == mark).all(axis=-1)
    largest = np.finfo(stored.dtype).max
    if np.isclose(
        abs(mark), largest, rtol=1e-5
    ):  # Programs print this one with as few as 6 digits.
        return np.isclose(stored, np.copysign(largest, mark), rtol=1e-5)
    return stored == stored.dtype.type(mark)


def _brightness(image: Any, tags: dict[int, Any]) -> Any:
    if not image.mode.startswith("I"):
        pixels = np.asarray(image.convert("RGBA"))[::-1]
        is_dark = (pixels[..., :3] < 255).any(axis=-1) & (pixels[..., 3] > 0)
        return _Colours(pixels, paper=1.0 if is_dark.any() else 0.0)
    pixels = np.asarray(image)[::-1]
    shades = pixels / (2 ** int(np.ravel(tags.get(_BITS, 16))[0]) - 1)
    if "transparency" in image.info:
        is_clear = pixels == image.info["transparency"]
        shades[is_clear] = (shades[~is_clear] < 1).any()
    return 1 - shades if tags.get(_PHOTOMETRIC) == 0 else shades


@dataclass(frozen=True)
class _Colours:
    """Red, green, blue and opacity, which become a brightness as they are sliced."""

    pixels: Any
    paper: float
    """What shows through: white, unless all that is drawn is white too."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape[:2])

    def __getitem__(self, index: Any) -> Array:
        pixels = self.pixels[index]
        opacity = pixels[..., 3] / 255
        return opacity * (pixels[..., :3] @ _LUMA / 255_000) + (1 - opacity) * self.paper
