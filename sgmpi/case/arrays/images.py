"""PNG and TIFF images as arrays: upright as they are viewed, with black 0 and white 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.case.arrays.data import MAX_VALUES, Lattice, Request, as_rows, limit_size, read_as
from sgmpi.case.basics import Array
from sgmpi.errors import CaseError

_LUMA = np.array([299, 587, 114])
"""How bright red, green and blue look, in thousandths (ITU-R BT.601)."""
_BITS, _PHOTOMETRIC, _SAMPLE_FORMAT = 258, 262, 339  # TIFF's tags


def read_image(request: Request) -> Lattice:
    from PIL import Image, ImageOps

    kind, cure = "PNG or TIFF image", "Save it as one, with at most 32 bits a pixel."
    with read_as(kind, cure), request.array.path.open("rb") as file:
        try:
            image: Any = Image.open(file, formats=("PNG", "TIFF"))
        except Image.DecompressionBombError:
            raise CaseError(
                f"it unpacks to more than the limit of {MAX_VALUES:,} values. Save fewer pixels."
            ) from None
        except Image.UnidentifiedImageError:
            raise ValueError("its format is not known") from None
        limit_size(image.width * image.height)
        if getattr(image, "is_animated", False):
            raise CaseError("it holds several images. Save the one that you mean by itself.")
        tags = dict(getattr(image, "tag_v2", {}))
        # Pillow turns a TIFF upright as it loads it, but not a PNG.
        image.load()
        upright = ImageOps.exif_transpose(image) if image.format == "PNG" else image
        shades = _shades(upright, tags)
    return Lattice(as_rows(shades, request))


def _shades(image: Any, tags: dict[int, Any]) -> Any:
    if not image.mode.startswith(("I", "F")):
        pixels = np.asarray(image.convert("RGBA"))[::-1]
        is_dark = (pixels[..., :3] < 255).any(axis=-1) & (pixels[..., 3] > 0)
        return _Colours(pixels, paper=1.0 if is_dark.any() else 0.0)
    pixels = np.asarray(image)[::-1]
    bits = int(np.ravel(tags.get(_BITS, 16))[0])
    if bits > 16 or np.ravel(tags.get(_SAMPLE_FORMAT, 1))[0] != 1:
        return pixels  # Measured values: floats and signed or long integers have no white.
    shades = pixels / (2**bits - 1)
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
