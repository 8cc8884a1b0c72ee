"""TIFF, in any layout, depth and byte order."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ti_betasurf.io.images.colour import Unsupported
from ti_betasurf.io.images.plain import read_with_pillow
from ti_betasurf.io.images.raster import (
    ORIENTATION,
    Raster,
    exif_tags,
    full_range,
    orientation_in,
    require_size,
)

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _MOSAIC = 0, 1, 2, 32803
_UNSPECIFIED, _ASSOCIATED_ALPHA = 0, 1
_JPEG = (6, 7)
_ICC_PROFILE, _DNG_VERSION = 34675, 50706

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # its remarks on odd tags


def is_raw(path: Path) -> bool:
    """Whether a TIFF holds a sensor's mosaic, so that its first image is only a preview."""
    from tifffile import TiffFile

    with TiffFile(path) as file:
        pages = _pages(file)
        return _DNG_VERSION in pages[0].tags or any(x.photometric == _MOSAIC for x in pages)


def read_tiff(path: Path) -> Raster:
    from tifffile import TiffFile

    with TiffFile(path) as file:
        pages = _pages(file)
        page = next((page for page in pages if not page.is_reduced), pages[0])
        require_size(page.imagewidth, page.imagelength, path)
        orientation = orientation_in({ORIENTATION: page.tags.valueof(ORIENTATION)})
        format = "JPEG in TIFF" if page.compression in _JPEG else "TIFF"
        if page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
            raster = replace(
                _samples(page), format=format, orientation=orientation, exif=read_exif(path)
            )
            return raster.with_profile(page.tags.valueof(_ICC_PROFILE))
        if page.bitspersample > 8:
            raise Unsupported(f"a deep TIFF in {getattr(page.photometric, 'name', 'odd')} colours")
    return replace(read_with_pillow(path), format=format).stored(orientation)


def read_exif(path: Path) -> dict[int, Any]:
    """The tags of any file that is built like a TIFF, or none."""
    from PIL import Image

    with suppress(Exception), path.open("rb") as file:  # no photograph is lost over its metadata
        exif = Image.Exif()
        exif.load_from_fp(file)
        return exif_tags(exif)
    return {}


def tags_in(path: Path, codes: Iterable[int]) -> dict[int, Any]:
    """Those that a DNG has, in any of its directories. Other files have none."""
    from tifffile import TiffFile

    with suppress(Exception), TiffFile(path) as file:
        pages = _pages(file)
        if _DNG_VERSION in pages[0].tags:
            return {x: page.tags[x].value for page in pages for x in codes if x in page.tags}
    return {}


def _pages(file: Any) -> list[Any]:
    if not file.pages:
        raise ValueError("its directory is missing")
    return [file.pages.first, *(file.pages.first.pages or ()), *file.pages[1:4]]


def _samples(page: Any) -> Raster:
    if page.dtype is not None and page.dtype.kind not in "buf":
        raise Unsupported("a TIFF of signed or complex numbers")
    layers = page.imagedepth * page.samplesperpixel / 4  # counted in images of four channels
    require_size(page.imagewidth, int(page.imagelength * layers), page.parent.filename)
    # Its axes are separate samples, depth, rows, columns and interleaved samples.
    stored = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    planes = [plane for separate in stored for plane in np.moveaxis(separate, -1, 0)]
    if stored.dtype.kind != "f":
        planes = [
            full_range(x.view("u1") if x.dtype == bool else x, 2**page.bitspersample - 1)
            for x in planes
        ]
    count = 3 if page.photometric == _RGB else 1
    if len(planes) < count:
        raise ValueError("it lacks a colour channel")
    channels = planes[:count]
    if page.photometric == _WHITE_IS_ZERO:
        channels = [1 - x if x.dtype.kind == "f" else ~x for x in channels]
    kinds = page.extrasamples or (None,)  # some writers leave the tag out
    extras = zip(planes[count:], kinds, strict=False)
    alpha, kind = next((pair for pair in extras if pair[1] != _UNSPECIFIED), (None, None))
    return Raster(tuple(channels), alpha, "TIFF", premultiplied=kind == _ASSOCIATED_ALPHA)
