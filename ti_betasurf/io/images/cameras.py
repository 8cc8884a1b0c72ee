"""What cameras and phones write: raw files, through LibRaw, and HEIF."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ti_betasurf.io.images.colour import LINEAR, Unsupported, from_code_points
from ti_betasurf.io.images.dng_opcodes import apply_opcodes
from ti_betasurf.io.images.raster import (
    F_NUMBER,
    FOCAL_LENGTH,
    SENSITIVITY,
    SHUTTER,
    Raster,
    exif_tags,
    orientation_in,
    require_size,
)
from ti_betasurf.io.images.tiff import read_exif

_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # by LibRaw's `flip`
_UNCORRECTED = (
    "The raw files ask for a correction of {} (a DNG opcode), which is not applied. If the mesh "
    "is poor, develop them to 16-bit TIFF first."
)


def read_raw(path: Path, white_balance: tuple[float, ...] | None = None) -> Raster:
    """Linear light, with the sensor's clipping at the top code whatever the picture shows."""
    import rawpy

    with rawpy.RawPy() as raw, path.open("rb") as file:
        try:
            raw.open_buffer(file)
            sizes = raw.sizes
            require_size(sizes.raw_width, sizes.raw_height, path)
            raw.unpack()
        except rawpy.LibRawFileUnsupportedError:
            raise Unsupported("a raw file that LibRaw does not know") from None
        unapplied = apply_opcodes(path, raw)
        as_shot = raw.camera_whitebalance
        balance = white_balance or (as_shot if min(as_shot[:3]) > 0 else raw.daylight_whitebalance)
        pixels = raw.postprocess(
            gamma=(1, 1),
            output_bps=16,
            user_flip=0,
            user_wb=list(balance),
            no_auto_bright=True,
            adjust_maximum_thr=0,
        )
        shot = raw.other
    exif = {
        SHUTTER: shot.shutter_speed,
        F_NUMBER: shot.aperture,
        SENSITIVITY: shot.iso_speed,
        FOCAL_LENGTH: shot.focal_length,
    }
    top, left = sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin
    has_inset = sizes.crop_width > 0 and 0 <= top < sizes.height and 0 <= left < sizes.width
    return Raster.of(
        pixels,
        "raw",
        orientation=_ORIENTATIONS[sizes.flip % 8],
        encoding=LINEAR,
        exif=read_exif(path) | {tag: value for tag, value in exif.items() if value},
        warnings=(_UNCORRECTED.format(" and ".join(sorted(unapplied))),) * bool(unapplied),
        white_balance=tuple(balance),
        inset=np.s_[top : top + sizes.crop_height, left : left + sizes.crop_width]
        if has_inset
        else None,
    )


def read_heif(path: Path) -> Raster:
    from PIL import Image
    from pillow_heif import open_heif

    image = open_heif(path, convert_hdr_to_8bit=False)
    require_size(image.size[0], image.size[1], path)
    exif = Image.Exif()
    exif.load(image.info.get("exif") or b"")
    tags = exif_tags(exif)
    raster = Raster.of(np.array(image), "HEIF", premultiplied=image.premultiplied_alpha, exif=tags)
    if nclx := image.info.get("nclx_profile"):
        points = nclx["color_primaries"], nclx["transfer_characteristics"]
        raster = replace(raster, encoding=from_code_points(*points))
    return raster.with_profile(image.info.get("icc_profile")).stored(orientation_in(tags))
